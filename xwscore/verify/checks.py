"""Checks of the settings that several of the diagnostics and tests take."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np


def require_integer(name: str, value: object, least: int) -> None:
    """Raise unless ``value`` is an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}; give an integer of at least {least}.")


def fractions(name: str, values: Any, *, closed: bool) -> np.ndarray:
    """Ascending numbers between 0 and 1. They may be 0 or 1 themselves only if ``closed``."""
    array = np.atleast_1d(values)
    if array.ndim == 1 and array.size and array.dtype.kind in "iuf":
        inside = (array >= 0) & (array <= 1) if closed else (array > 0) & (array < 1)
        if inside.all() and (np.diff(array) > 0).all():
            return array.astype(np.float64)
    limits = "from 0 to 1" if closed else "above 0 and below 1"
    raise ValueError(f"{name} is {values!r}; give a list of ascending numbers {limits}.")
