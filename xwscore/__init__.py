"""Weighted proper scoring rules for ensemble and parametric forecasts, on xarray and dask."""

import importlib
import pkgutil
from typing import Any

from xwscore.options import set_options
from xwscore.version import __version__

__all__ = ["__version__", "set_options"]


def __getattr__(name: str) -> Any:
    """Find a public name in the ``__all__`` of the module that defines it."""
    if name in ("weights", "dist", "plot", "tutorial"):
        return importlib.import_module(f"xwscore.{name}")
    if not name.startswith("_") and name not in {m.name for m in pkgutil.iter_modules(__path__)}:
        for package in ("scores", "labels", "verify", "archive"):
            for found in pkgutil.iter_modules([f"{__path__[0]}/{package}"]):
                with open(f"{__path__[0]}/{package}/{found.name}.py", encoding="utf-8") as source:
                    exported = source.read().partition("__all__ = [")[2].partition("]")[0]
                if f'"{name}"' in exported:
                    module = importlib.import_module(f"xwscore.{package}.{found.name}")
                    return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module 'xwscore' has no attribute {name!r}")
