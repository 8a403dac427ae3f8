"""The twin of the counts in `xwscore.kernels.diagnostics.calibration`, with one case in each lane.

NumPy reads the members three times: for NaN, to compare them, and to count. This reads them once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import (
    address_of,
    fetch,
    like,
    load,
    prefetch,
    stage,
    store,
    where,
)
from xwscore.kernels.compiled.jit import kernel
from xwscore.kernels.compiled.tiles import WIDTH, padded, scratch
from xwscore.kernels.weights.base import Bounds
from xwscore.kernels.weights.intervals import closed_bounds

_AHEAD = 8 * WIDTH  # Cases. The processor's own prefetching cannot follow so many members at once.


def count_members(x: np.ndarray, intervals: list[Bounds]) -> tuple[np.ndarray, np.ndarray]:
    """For each row of members, how many lie in the intervals, and how many are not NaN."""
    count, members = x.shape
    ends = np.broadcast_arrays(
        *(end for pair in intervals for end in closed_bounds(*pair, x.dtype))
    )
    first, last = (
        np.broadcast_to(np.hstack(ends[side::2]), (count, len(intervals))) for side in (0, 1)
    )
    counts = np.empty((2, padded(count)), x.dtype)
    _count(x, first, last, scratch((members, WIDTH), x.dtype), counts)
    return counts[0, :count].astype(np.int64), counts[1, :count]


@kernel
def _count(x: Any, first: Any, last: Any, tile: Any, counts: Any) -> None:
    zero, one = like(tile, 0.0), like(tile, 1.0)
    # Where the cases lie side by side, a copy into the tile would take as long as the counting.
    in_place = x.strides[0] == x.itemsize
    for start in range(0, len(x), WIDTH):
        if not in_place:
            stage(x, start, tile, 0, 4 * WIDTH, 0)
        inside, present = zero, zero
        for interval in range(first.shape[1]):
            low, high = fetch(first, start, interval), fetch(last, start, interval)
            present = zero
            for i in range(x.shape[1]):
                if in_place:
                    prefetch(address_of(x, start + _AHEAD, i))
                    value = fetch(x, start, i)
                else:
                    value = load(tile, i, 0)
                present += where(value == value, one, 0)
                inside += where((value >= low) & (value <= high), one, 0)
        store(counts, 0, start, inside)
        store(counts, 1, start, present)
