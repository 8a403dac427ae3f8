"""Apply an `Aggregation` to an array on (start, lead, ...), lazily if it is a dask array."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xwscore.prepare.aggregation import Aggregation, result_dtype

_CHUNKS_AT_ONCE = 4
"""A task takes in no more stored chunks, so a month of hours needs no more memory than a day."""


@dataclass(frozen=True)
class _Step:
    """A task: take some stored chunks into a chunk of the result."""

    starts: range
    periods: range
    held: Sequence[range]
    """The positions that each stored chunk holds."""
    is_last: bool

    def __call__(
        self, aggregation: Aggregation, running: np.ndarray | None, *chunks: np.ndarray
    ) -> np.ndarray:
        starts, periods = np.array(self.starts, int), np.array(self.periods, int)
        if running is None:
            running = aggregation.begin((starts.size, periods.size, *chunks[0].shape[2:]))
        else:
            running = running.copy()  # dask may run a task again, on the same input.
        for values, held in zip(chunks, self.held, strict=True):
            if held:
                aggregation.add(running, starts, periods, values, np.arange(held.start, held.stop))
        if self.is_last:
            return aggregation.finish(running, starts, periods, chunks[0].dtype)
        return running


def aggregated(values: Any, aggregation: Aggregation, count: int) -> Any:
    """The values of ``count`` periods, in place of the second axis."""
    if not hasattr(values, "dask"):
        whole = _Step(range(values.shape[0]), range(count), [range(values.shape[1])], is_last=True)
        return whole(aggregation, None, np.asarray(values))

    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    token = tokenize(values, aggregation, count)
    name, plan = f"aggregate-{token}", f"aggregation-{token}"
    starts, held = (_ranges(sizes) for sizes in values.chunks[:2])
    # A chunk of the result spans about as much time as a stored one, so it draws on few of them.
    size = max(round(max(values.chunks[1]) * count / values.shape[1]), 1)
    cuts = [range(first, min(first + size, count)) for first in range(0, count, size)]
    blocks = list(itertools.product(range(len(starts)), np.ndindex(values.numblocks[2:])))
    graph: dict[Any, Any] = {plan: aggregation}
    for column, used in enumerate(_chunks_used(aggregation, values.chunks[1], count, size)):
        lots = [used[i : i + _CHUNKS_AT_ONCE] for i in range(0, len(used), _CHUNKS_AT_ONCE)]
        for row, rest in blocks:
            before = None
            for turn, lot in enumerate(lots):
                is_last = lot is lots[-1]
                key = (
                    (name, row, column, *rest)
                    if is_last
                    else (f"part-{name}", row, column, *rest, turn)
                )
                step = _Step(starts[row], cuts[column], [held[i] for i in lot], is_last)
                graph[key] = (step, plan, before, *((values.name, row, i, *rest) for i in lot))
                before = key
    chunks = (values.chunks[0], tuple(map(len, cuts)), *values.chunks[2:])
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[values])
    meta = np.empty((0,) * values.ndim, result_dtype(values.dtype))
    return da.Array(layers, name, chunks, meta=meta)


def _chunks_used(
    aggregation: Aggregation, stored: Sequence[int], count: int, size: int
) -> list[list[int]]:
    """For each run of ``size`` periods, the stored chunks that it draws on."""
    chunk_of = np.repeat(np.arange(len(stored)), stored)
    pairs: set[int] = set()
    for schedule in aggregation.schedules:
        latest = np.full(count, -1)
        for terms in schedule.terms(np.arange(count)):
            # Most terms lie in the chunk of the one before, and need no second look.
            chunks = chunk_of[terms.positions]
            moved = chunks != latest[terms.periods]
            latest[terms.periods] = chunks
            pairs.update((terms.periods[moved] // size * len(stored) + chunks[moved]).tolist())
    used: list[list[int]] = [[] for _ in range(0, count, size)]
    for pair in sorted(pairs):
        used[pair // len(stored)].append(pair % len(stored))
    return [chunks or [0] for chunks in used]  # What cannot be made still needs a chunk's shape.


def _ranges(sizes: Sequence[int]) -> list[range]:
    return [range(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
