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

    aggregation: Aggregation
    starts: np.ndarray
    periods: np.ndarray
    held: Sequence[np.ndarray]
    """The positions that each stored chunk holds."""
    is_last: bool

    def __call__(self, running: np.ndarray | None, *chunks: np.ndarray) -> np.ndarray:
        aggregation, cells = self.aggregation, (self.starts, self.periods)
        if running is None:
            running = aggregation.begin((self.starts.size, self.periods.size, *chunks[0].shape[2:]))
        else:
            running = running.copy()  # dask may run a task again, on the same input.
        for values, held in zip(chunks, self.held, strict=True):
            aggregation.add(running, *cells, values, held)
        return aggregation.finish(running, *cells, chunks[0].dtype) if self.is_last else running


def aggregated(values: Any, aggregation: Aggregation, count: int) -> Any:
    """The values of ``count`` periods, in place of the second axis."""
    if not hasattr(values, "dask"):
        starts, held = (np.arange(size) for size in values.shape[:2])
        return _Step(aggregation, starts, np.arange(count), [held], True)(None, np.asarray(values))

    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    name = f"aggregate-{tokenize(values, aggregation, count)}"
    starts, held = (_positions(sizes) for sizes in values.chunks[:2])
    chunk_of = np.repeat(np.arange(len(held)), values.chunks[1])
    # A chunk of the result spans about as much time as a stored one, so it draws on few of them.
    size = max(max(values.chunks[1]) * count // values.shape[1], 1)
    cuts = [np.arange(first, min(first + size, count)) for first in range(0, count, size)]
    graph: dict[Any, Any] = {}
    for column, periods in enumerate(cuts):
        own = aggregation.only(periods)
        # A period that cannot be made still needs one chunk, for its shape.
        used = np.unique(chunk_of[own.needed(np.arange(values.shape[0]), periods)]).tolist() or [0]
        lots = [used[i : i + _CHUNKS_AT_ONCE] for i in range(0, len(used), _CHUNKS_AT_ONCE)]
        for row, rest in itertools.product(range(len(starts)), np.ndindex(values.numblocks[2:])):
            before = None
            for turn, lot in enumerate(lots):
                is_last = lot is lots[-1]
                key = (name if is_last else f"{name}-{turn}", row, column, *rest)
                step = _Step(own, starts[row], periods, [held[i] for i in lot], is_last)
                graph[key] = (step, before, *((values.name, row, i, *rest) for i in lot))
                before = key
    chunks = (values.chunks[0], tuple(map(len, cuts)), *values.chunks[2:])
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[values])
    return da.Array(
        layers, name, chunks, meta=np.empty((0,) * values.ndim, result_dtype(values.dtype))
    )


def _positions(sizes: Sequence[int]) -> list[np.ndarray]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
