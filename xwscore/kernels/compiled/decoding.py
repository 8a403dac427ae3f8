"""Kernels that turn the bytes of a file into values. All their arrays are C-contiguous."""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.jit import kernel
from xwscore.kernels.compiled.memory import contiguous


@kernel
def interleave(planes: Any, rows: tuple[int, ...], out: Any) -> None:
    """The twin of `xwscore.kernels.shuffle.interleave`.

    ``rows`` counts the planes. As a tuple its length is compiled in, which unrolls the loop.
    """
    planes, out = contiguous(planes), contiguous(out)
    for i in range(len(out)):
        value = np.uint64(0)
        for row in range(len(rows)):
            value |= np.uint64(planes[row, i]) << np.uint64(8 * row)
        out[i] = value


@kernel
def look_up(table: Any, codes: Any, out: Any) -> None:
    """``table[codes]``, without the copy of the codes as 64-bit integers that NumPy makes."""
    table, codes, out = contiguous(table), contiguous(codes), contiguous(out)
    for i in range(len(out)):
        out[i] = table[codes[i]]
