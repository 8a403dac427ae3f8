"""What errors and warnings have in common."""

from __future__ import annotations

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Warn at the line of the user's own code."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence with the nearest of the known names, or with all of them."""
    names = [str(one) for one in known]
    lower = {one.lower(): one for one in names}
    if close := difflib.get_close_matches(str(name).lower(), lower, n=1, cutoff=0.7):
        return f"Did you mean {lower[close[0]]!r}?"
    return f"Choose among {', '.join(map(repr, names))}." if names else "There is none to choose."
