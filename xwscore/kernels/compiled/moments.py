"""The twin of `xwscore.kernels.ensemble.moments.error_and_variance`, with one case in each lane."""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import clip, fetch, fma, like, load, stage, store
from xwscore.kernels.compiled.jit import kernel
from xwscore.kernels.compiled.tiles import WIDTH, padded, scratch
from xwscore.kernels.ensemble.cases import Cases


def moments_of_equals(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """The mean's error and the variance, where the members have no weights of their own."""
    count, members = cases.x.shape
    moments = np.empty((2, padded(count)))
    _moments(cases.x, cases.y[:, None], scratch((members, WIDTH), cases.x.dtype), moments)
    return moments[0, :count], moments[1, :count]


@kernel
def _moments(x: Any, y: Any, tile: Any, moments: Any) -> None:
    members, zero = x.shape[1], like(moments, 0.0)
    for start in range(0, len(x), WIDTH):
        stage(x, start, tile, 0, 4 * WIDTH, 0)
        # Measured from the first member, equal members have a variance of exactly 0.
        origin, summed, squares = like(moments, load(tile, 0, 0)), zero, zero
        for i in range(members):
            offset = like(moments, load(tile, i, 0)) - origin
            summed += offset
            squares = fma(offset, offset, squares)
        mean = summed / members
        store(moments, 0, start, origin - like(moments, fetch(y, start, 0)) + mean)
        store(moments, 1, start, clip(squares / members - mean * mean, 0.0, np.inf))
