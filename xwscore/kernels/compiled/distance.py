"""The twin of the sums in `xwscore.kernels.ensemble.distance`.

Short vectors put one case in each lane. Long vectors, or few cases, put one member in each lane.
Both take differences directly, so that nearly equal members lose nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import (
    exp_of_product,
    fetch,
    first,
    fma,
    like,
    load,
    sqrt,
    stage,
    store,
    total,
    where,
)
from xwscore.kernels.compiled.jit import inline, kernel, routine
from xwscore.kernels.compiled.tiles import WIDTH, padded, scratch
from xwscore.kernels.ensemble.cases import Cases
from xwscore.kernels.threads import STEPS_IN_A_CALL, run_all

# Up to this length the loop over components is unrolled, and each length is compiled for itself.
_SHORT_VECTOR = 8
GROUP = 4 * WIDTH
"""Members meet a group at a time, in slices of so many components, whatever M and d are.

The tile and the squared distances of two groups then stay in the fastest caches.
"""
SLICE = 64
OTHER = GROUP + WIDTH
"""A tile's lanes hold one group, then the observation, and from here a second group."""


def distance_sums(
    cases: Cases,
    q: np.ndarray,
    weights: np.ndarray | None,
    radial: tuple[float | None, float | None],
) -> tuple[np.ndarray, np.ndarray]:
    """See `Sums` and `Radial` in `xwscore.kernels.ensemble.distance`."""
    count, members, size = cases.x.shape
    q = np.broadcast_to(q, (count, members))
    # Without weights there are no roots. None in their place would compile each kernel twice.
    roots = (
        np.empty((0, 0)) if weights is None else np.broadcast_to(np.sqrt(weights), (count, size))
    )
    shared = cases.x, cases.y, q, roots, *radial
    steps = members * members * size // 2
    # A case in each lane takes WIDTH cases in one go, however long that is.
    if size <= _SHORT_VECTOR and count >= WIDTH // 2 and WIDTH * steps <= STEPS_IN_A_CALL:
        sums = np.empty((2, padded(count)))
        tile = scratch((members + 1, (size + 1) * WIDTH), cases.dtype)
        _across_cases(*shared, sums, tile, (0,) * size)
        return sums[0, :count], sums[1, :count]

    # A large ensemble takes several calls, each for some groups against all those before them.
    stride = GROUP * max(1, STEPS_IN_A_CALL // (count * GROUP * members * size))
    firsts = range(0, members, stride)
    parts = np.empty((len(firsts), 2, count))

    def add_groups(index: int) -> None:
        tiles = scratch((SLICE, OTHER + GROUP), cases.dtype), scratch((OTHER, GROUP), np.float64)
        _across_members(*shared, parts[index], *tiles, firsts[index], firsts[index] + stride)

    run_all(add_groups, range(len(firsts)), cases.threads)
    near, pairs = parts.sum(axis=0)
    return near, pairs


@inline
def _kernel(square: Any, gaussian: Any, multiquadric: Any) -> Any:
    if multiquadric is not None:
        return 1.0 / sqrt(fma(square, multiquadric, 1.0))
    return sqrt(square) if gaussian is None else exp_of_product(square, gaussian)


@inline
def _scaled(values: Any, observed: Any, root: Any) -> Any:
    """Weight a component. Taking the observation off first keeps the digits that matter."""
    centre = where(abs(observed) < np.inf, observed, 0.0)
    return where(root == 0, 0.0, (values - centre) * root)


@kernel
def _across_cases(
    x: Any,
    y: Any,
    q: Any,
    roots: Any,
    gaussian: Any,
    multiquadric: Any,
    sums: Any,
    tile: Any,
    components: Any,
) -> None:
    """A row of the tile is a member: its components, then its weight. The last row is y.

    The length of the tuple ``components`` is known when compiling, so loops over it unroll.
    """
    members, size = x.shape[1], len(components)
    zero = like(tile, 0.0)
    for start in range(0, len(x), WIDTH):
        for k in range(size):
            stage(x[:, :, k], start, tile, k * WIDTH, WIDTH, 0)
            observed = like(tile, fetch(y, start, k))
            store(tile, members, k * WIDTH, observed)
            if len(roots):
                root = like(tile, fetch(roots, start, k))
                for i in range(members + 1):
                    store(tile, i, k * WIDTH, _scaled(load(tile, i, k * WIDTH), observed, root))
        for i in range(members):
            weight = like(tile, fetch(q, start, i))
            store(tile, i, size * WIDTH, weight)
            for k in range(size):
                store(tile, i, k * WIDTH, where(weight == 0, zero, load(tile, i, k * WIDTH)))

        # A row is summed in the tile's precision, and the rows in float64.
        pairs = like(sums, 0.0)
        for i in range(1, members + 1):
            row = zero
            for j in range(i):
                square = zero
                for k in range(size):
                    difference = load(tile, i, k * WIDTH) - load(tile, j, k * WIDTH)
                    square = fma(difference, difference, square)
                row = fma(_kernel(square, gaussian, multiquadric), load(tile, j, size * WIDTH), row)
            if i < members:
                pairs += like(sums, row * load(tile, i, size * WIDTH))
            else:
                store(sums, 0, start, row)
        store(sums, 1, start, pairs)


@kernel
def _across_members(
    x: Any,
    y: Any,
    q: Any,
    roots: Any,
    gaussian: Any,
    multiquadric: Any,
    sums: Any,
    tile: Any,
    squares: Any,
    begin: int,
    end: int,
) -> None:
    """The sums over the members from ``begin`` to ``end``, each with the members before it."""
    members, size = x.shape[1:]
    for case in range(len(x)):
        near, pairs = like(sums, 0.0), like(sums, 0.0)
        for ours in range(begin, min(end, members), GROUP):
            count = min(GROUP, members - ours)
            for theirs in range(0, ours + 1, GROUP):
                same = theirs == ours
                for start in range(0, size, SLICE):
                    part = x[case, :, start : start + SLICE]
                    for lane in range(0, count, WIDTH):
                        stage(part, ours + lane, tile, lane, 0, SLICE)
                    if not same:
                        for lane in range(0, GROUP, WIDTH):
                            stage(part, theirs + lane, tile, OTHER + lane, 0, SLICE)
                    for k in range(part.shape[1]):
                        tile[k, count] = y[case, start + k]
                        if len(roots):
                            observed = like(tile, y[case, start + k])
                            root = like(tile, roots[case, start + k])
                            for lane in range(0, count + 1 if same else OTHER + GROUP, WIDTH):
                                store(tile, k, lane, _scaled(load(tile, k, lane), observed, root))
                    _add_squares(tile, part.shape[1], count, same, start == 0, squares)

                for lane in range(0, count if same else GROUP, WIDTH):
                    weight = fetch(q.T, theirs + lane, case)
                    counts = first(members - theirs - lane) & (weight != 0)
                    column = like(sums, 0.0)
                    for i in range(lane + 1 if same else 0, count):
                        if q[case, ours + i] != 0:
                            value = _kernel(
                                like(tile, load(squares, i, lane)), gaussian, multiquadric
                            )
                            value = where(first(i - lane if same else WIDTH), value, 0.0)
                            column = fma(like(sums, value), q[case, ours + i], column)
                    pairs += where(counts, column * weight, 0.0)
                    if same:
                        value = _kernel(
                            like(tile, load(squares, count, lane)), gaussian, multiquadric
                        )
                        near += where(counts, like(sums, value) * weight, 0.0)
        sums[0, case], sums[1, case] = total(near), total(pairs)


@routine
def _add_squares(tile: Any, size: int, count: int, same: bool, fresh: bool, squares: Any) -> None:
    """Add a slice's squared distances, from four members at a time to a vector of others."""
    for lane in range(0, count if same else GROUP, WIDTH):
        offset = lane if same else OTHER + lane
        for i in range(lane if same else 0, count + 1, 4):
            # Four sums, so that each load serves four and none waits for its last addition.
            a = b = c = d = like(tile, 0.0)
            for k in range(size):
                others = load(tile, k, offset)
                da, db = others - tile[k, i], others - tile[k, i + 1]
                dc, dd = others - tile[k, i + 2], others - tile[k, i + 3]
                a, b, c, d = fma(da, da, a), fma(db, db, b), fma(dc, dc, c), fma(dd, dd, d)
            for row, value in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
                # Slices are added in float64, so that a long vector loses no more than a short one.
                wide = like(squares, value)
                store(squares, row, lane, wide if fresh else wide + load(squares, row, lane))
