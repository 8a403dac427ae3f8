"""Cut an array into blocks that are cheap to read and fit in memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

BLOCK_BYTES = 128 * 2**20
"""The size that a block aims for, as in dask. Each costs some milliseconds in tasks and labels."""

LARGEST_BLOCK_BYTES = 256 * 2**20
"""The size that a block may reach so that no compressed chunk is unpacked twice."""


def block_shape(
    sizes: Mapping[Hashable, int],
    stored: Mapping[Hashable, int],
    whole: Collection[Hashable],
    aim: float,
    most: float,
) -> dict[Hashable, int]:
    """A block of about ``aim`` values, made of whole ``stored`` chunks unless it exceeds ``most``.

    The dimensions ``whole`` are never cut. Of the others the last grow first and shrink last,
    which keeps runs of values together.
    """
    shape = {d: n if d in whole else min(stored.get(d, 1), n) for d, n in sizes.items()}
    shape = {dim: max(length, 1) for dim, length in shape.items()}
    free = [dim for dim in sizes if dim not in whole]
    for dim in free:
        if (excess := math.prod(shape.values()) / most) > 1:
            shape[dim] = math.ceil(shape[dim] / math.ceil(excess))
    for dim in reversed(free):
        room = max(int(min(aim, most) // math.prod(shape.values())), 1)
        shape[dim] = max(min(shape[dim] * room, sizes[dim]), 1)
        if shape[dim] < sizes[dim]:
            break
    return shape


def chunks_within(runs: Sequence[int], length: int, shared: int) -> tuple[int, ...]:
    """Chunks of ``length`` that begin anew with each run, as the stored chunks of files do.

    Neighbours are joined for as long as they stay within ``shared``.
    """
    chunks: list[int] = []
    for run in runs:
        for first in range(0, run, length):
            chunk = min(length, run - first)
            if chunks and chunks[-1] + chunk <= shared:
                chunks[-1] += chunk
            else:
                chunks.append(chunk)
    return tuple(chunks)


def blocks(
    sizes: Mapping[Hashable, int], shape: Mapping[Hashable, int]
) -> Iterator[dict[Hashable, slice]]:
    """The slices of every block."""
    cuts = [
        [slice(first, min(first + shape[dim], size)) for first in range(0, size, shape[dim])]
        for dim, size in sizes.items()
    ]
    for slices in itertools.product(*cuts):
        yield dict(zip(sizes, slices, strict=True))
