"""The size of a vector, and the small buffers in which kernels keep theirs."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

# One AVX-512 register of float32. Narrower processors take several for each vector, and work on
# them side by side.
WIDTH = 16

# In bytes. A vector that straddles two lines takes two loads.
CACHE_LINE = 64


def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(count: int) -> int:
    """The next whole number of vectors."""
    return -(-count // WIDTH) * WIDTH
