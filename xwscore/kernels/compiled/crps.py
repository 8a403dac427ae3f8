"""The twin of `xwscore.kernels.ensemble.crps`, with one case in each lane."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import (
    address_of,
    clip,
    every,
    fetch,
    fma,
    like,
    load,
    positive_part,
    prefetch,
    sort,
    stage,
    store,
    where,
)
from xwscore.kernels.compiled.jit import inline, kernel
from xwscore.kernels.compiled.machine_code import MachineCode, address
from xwscore.kernels.compiled.tiles import WIDTH, padded, scratch
from xwscore.kernels.ensemble.cases import Cases

# How many cases ahead to prefetch. A quarter as many took a sixth longer.
AHEAD = 16 * WIDTH


def crps_on_intervals(
    cases: Cases, lower: np.ndarray, upper: np.ndarray, fair: bool, restrict: bool
) -> np.ndarray:
    """See `xwscore.kernels.ensemble.crps.Crps.on_intervals`."""
    (count, members), weighted = cases.x.shape, cases.q is not None
    dtype = np.dtype(np.float64) if weighted else cases.dtype
    # Bounds, or an observation finer than the members, cost two more steps for each member.
    clipped = bool(cases.y.itemsize > dtype.itemsize or np.isfinite([lower, upper]).any())
    lower, upper = (np.broadcast_to(b.astype(float), (count, b.shape[1])) for b in (lower, upper))
    scores = np.empty((lower.shape[1], padded(count)), dtype)
    _crps(
        cases.x,
        cases.y[:, None],
        None if cases.q is None else np.broadcast_to(cases.q, cases.x.shape),
        *(lower, upper, clipped, fair, restrict, cases.skipna),
        _slopes(members, bool(fair), dtype),
        network(members, dtype, weighted),
        scratch((members * (1 + weighted), WIDTH), dtype),
        scores,
    )
    return scores[:, :count].T


@functools.cache
def network(members: int, dtype: np.dtype, weighted: bool) -> int:
    """The address of the function that sorts a tile of so many members."""

    def build() -> MachineCode:
        from xwscore.kernels.compiled.intrinsics.network import compile_network

        return compile_network(members, 8 * dtype.itemsize, weighted)

    return address(("network", members, dtype.str, weighted), build)


@functools.cache
def _slopes(members: int, fair: bool, dtype: np.dtype) -> np.ndarray:
    """What multiplies the error of each rank of equal members: if it is above 0, and if below."""
    before = 2 * np.arange(members)
    return np.stack([2 * members - (1 + fair) - before, fair - 1 - before], axis=1).astype(dtype)


@inline
def _summed(tile: Any, slopes: Any, head: Any, bounds: Any) -> Any:
    """The errors of the sorted members, each times its slope."""
    over = under = like(tile, 0.0)  # Two sums, so that neither waits for the other.
    for i in range(len(slopes)):
        error = load(tile, i, 0) - head
        if bounds is not None:
            tail, floor, ceiling = bounds
            error = clip(error - tail, floor, ceiling)
        excess = positive_part(error)
        over, under = fma(excess, slopes[i, 0], over), fma(error - excess, slopes[i, 1], under)
    return over + under


@inline
def _columns_between_prefetches(x: Any) -> int:
    """Where each case's members lie side by side, a tile's values are one run of memory."""
    return WIDTH if x.strides[1] == x.itemsize else 1


@inline
def _about(centre: Any, low: Any, high: Any, tile: Any) -> Any:
    """The terms with which clip(x) - centre is clip(x - head - tail, floor, ceiling)."""
    # The centre is split in two, so that float32 members keep its float64 digits.
    head = like(tile, centre)
    tail = like(tile, centre - like(centre, head))
    return head, tail, like(tile, low - centre), like(tile, high - centre)


@inline
def _ends_suffice(x: Any, start: int, tile: Any, observed: Any, lower: Any, upper: Any) -> bool:
    """Whether every case is missing, or has all its members clipped to one value in each column.

    If so, the tile gets the first and the last row that sorting would give it.
    """
    least = most = load(tile, 0, 0)
    gaps = least != least
    for i in range(len(tile)):
        # The network would have done that.
        prefetch(address_of(x, start + AHEAD, i * _columns_between_prefetches(x)))
        value = load(tile, i, 0)
        least, most = where(value < least, value, least), where(value > most, value, most)
        gaps = gaps | (value != value)
    missing = gaps | (observed != observed)
    for column in range(lower.shape[1]):
        low, high = fetch(lower, start, column), fetch(upper, start, column)
        head, tail, floor, ceiling = _about(clip(observed, low, high), low, high, tile)
        same = clip(least - head - tail, floor, ceiling)
        if not every(missing | (same == clip(most - head - tail, floor, ceiling))):
            return False
    store(tile, len(tile) - 1, 0, most)
    store(tile, 0, 0, where(gaps, np.nan, least))
    return True


@kernel
def _crps(
    x: Any,
    y: Any,
    q: Any,
    lower: Any,
    upper: Any,
    clipped: bool,
    fair: bool,
    restrict: bool,
    skipna: bool,
    slopes: Any,
    sorter: int,
    tile: Any,
    scores: Any,
) -> None:
    members = x.shape[1]
    zero, infinity = like(tile, 0.0), like(lower, np.inf)
    step = x.strides[1] * _columns_between_prefetches(x)
    # Far from a rare event, or over a masked sea, no tile needs the order of its members. Finding
    # that out costs a tenth of a sort, so it is tried only after a tile that did not need it.
    needed_order = True
    for start in range(0, len(x), WIDTH):
        stage(x, start, tile, 0, None, 0)
        if q is not None:
            stage(q, start, tile[members:], 0, AHEAD, 0)
        observed = like(lower, fetch(y, start, 0))
        if needed_order or not _ends_suffice(x, start, tile, observed, lower, upper):
            sort(sorter, tile, address_of(x, start + AHEAD, 0), step)
        needed_order = q is not None or restrict or skipna

        # The members that are not NaN, and whether any that has weight is.
        if q is None:
            # The network sorts NaN to one end or the other.
            ends = load(tile, 0, 0), load(tile, members - 1, 0)
            gaps = (ends[0] != ends[0]) | (ends[1] != ends[1])
        else:
            # False in every lane.
            gaps = zero > zero
            for i in range(members):
                value = load(tile, i, 0)
                gaps = gaps | ((value != value) & (load(tile, members + i, 0) != zero))
        missing = (observed != observed) | (gaps & (not skipna))

        # The sum of the plain CRPS, in the lanes for which some column has already found it.
        plain, has_plain = zero, zero > zero
        for column in range(lower.shape[1]):
            low, high = fetch(lower, start, column), fetch(upper, start, column)
            unknown = missing | (low != low) | (high != high)
            least, most = like(tile, -np.inf), like(tile, np.inf)
            if restrict:
                least, most = like(tile, low), like(tile, high)
                low, high = infinity * -1, infinity

            centre = clip(observed, low, high)
            head, tail, floor, ceiling = _about(centre, low, high, tile)

            summed, before = zero, zero
            # The formula is that of the NumPy kernel.
            if q is None and not (restrict or skipna):
                weight = like(tile, members)
                mass = weight * (weight - fair)
                # Most ensembles lie wholly to one side of a threshold, as do their neighbours.
                # Beyond it all errors are the same, and within it the score is the plain one.
                lowest = load(tile, 0, 0) - head - tail
                highest = load(tile, members - 1, 0) - head - tail
                same = clip(lowest, floor, ceiling)
                flat = same == clip(highest, floor, ceiling)
                uncut = (centre == observed) & (lowest >= floor) & (highest <= ceiling)
                if every(unknown | flat | (uncut & has_plain)):
                    summed = plain
                else:
                    needed_order = True
                    if clipped:
                        summed = _summed(tile, slopes, head, (tail, floor, ceiling))
                    else:
                        summed = _summed(tile, slopes, head, None)
                    plain, has_plain = where(uncut, summed, plain), has_plain | uncut
                # Chosen lane by lane, so that no digit depends on a case's neighbours.
                score = where(flat, abs(same), summed / mass)
            else:
                # A first pass finds the weight that counts, and the mass of its distinct pairs.
                weight, mass = zero, zero
                for i in range(members):
                    value = load(tile, i, 0)
                    own = zero + 1 if q is None else load(tile, members + i, 0)
                    own = where((value >= least) & (value <= most), own, zero)
                    mass = fma(own, weight, mass)
                    weight += own
                mass = 2 * mass if fair else weight * weight
                # An error's slope starts by its sign, and drops by twice the weight before it.
                rising, falling = weight + mass / weight, weight - mass / weight
                for i in range(members):
                    value = load(tile, i, 0)
                    own = zero + 1 if q is None else load(tile, members + i, 0)
                    counts = (value >= least) & (value <= most) & (own > zero)
                    error = clip(value - head - tail, floor, ceiling)
                    slope = where(error > zero, rising, falling) - fma(before, 2, own)
                    summed = where(counts, fma(error * own, slope, summed), summed)
                    before = where(counts, before + own, before)
                score = summed / mass

            # NaN without missing input comes from infinite values.
            score = clip(score, -np.inf if fair else 0.0, np.inf)
            score = where(abs(score) < np.inf, score, np.inf)
            store(scores, column, start, where(unknown, np.nan, where(mass > zero, score, np.nan)))
