"""Weighted proper scoring rules for ensemble and parametric forecasts, on xarray and dask."""

import lazy_loader

# The names are listed in __init__.pyi, where editors and type checkers find them too.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# These two need matplotlib, which "from xwscore import *" must not.
__all__ = [name for name in _names if name not in ("plot", "report")]
