"""Memory for blocks of values."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array for a block of values, like `numpy.empty`."""
    return np.empty(shape, dtype)
