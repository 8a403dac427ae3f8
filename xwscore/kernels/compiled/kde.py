"""The twins of the means over members in `ensemble.kde`, with one case in each lane."""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import (
    exp,
    fetch,
    fma,
    like,
    load,
    normal_tail,
    stage,
    store,
    where,
)
from xwscore.kernels.compiled.jit import inline, kernel
from xwscore.kernels.compiled.tiles import WIDTH, padded, scratch
from xwscore.kernels.ensemble.cases import Cases


def mean_gaussian(cases: Cases) -> np.ndarray:
    """The mean of exp(-u^2 / 2), where the observation is u bandwidths from a member."""
    return _mean(cases, cases.y, cases.y, True)


def mean_mass(cases: Cases, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The density's mass between two bounds."""
    return _mean(cases, lower, upper, False)


def _mean(cases: Cases, lower: np.ndarray, upper: np.ndarray, gaussian: bool) -> np.ndarray:
    count, members = cases.x.shape
    assert cases.own is not None
    columns = (lower, upper, 1 / cases.own)
    means = np.empty((1, padded(count)))
    _means(
        cases.x,
        np.broadcast_to(cases.probabilities(), cases.x.shape),
        *(np.broadcast_to(np.asarray(column, float)[:, None], (count, 1)) for column in columns),
        *(gaussian, not np.all(lower == -np.inf), not np.all(upper == np.inf)),
        scratch((2 * members, WIDTH), np.float64),
        means,
    )
    return means[0, :count]


@inline
def _standard(z: Any, member: Any, inverse: Any) -> Any:
    """An infinite z lies beyond an equally infinite member."""
    return where((z == member) & (abs(z) == np.inf), z, (z - member) * inverse)


@kernel
def _means(
    x: Any,
    q: Any,
    lower: Any,
    upper: Any,
    inverses: Any,
    gaussian: bool,
    has_lower: bool,
    has_upper: bool,
    tile: Any,
    means: Any,
) -> None:
    members = x.shape[1]
    zero = like(tile, 0.0)
    for start in range(0, len(x), WIDTH):
        stage(x, start, tile, 0, 2 * WIDTH, 0)
        # Weights that all cases share are copied once.
        if start == 0 or q.strides[0] != 0:
            stage(q, start, tile[members:], 0, 2 * WIDTH, 0)
        low, high = fetch(lower, start, 0), fetch(upper, start, 0)
        inverse, mean = fetch(inverses, start, 0), zero
        for i in range(members):
            member, weight = load(tile, i, 0), load(tile, members + i, 0)
            a = _standard(low, member, inverse)
            if gaussian:
                term = exp(a * a * -0.5)
            else:
                b = _standard(high, member, inverse)
                tail_a = normal_tail(a) if has_lower else zero
                tail_b = normal_tail(b) if has_upper else zero
                # From the tails on the interval's own side of the member, which have the digits.
                term = where(b < 0, tail_b, 1 - tail_b) - tail_a
                term = where(a > 0, tail_a - tail_b, term)
            mean = where(weight == 0, mean, fma(weight, term, mean))
        store(means, 0, start, mean)
