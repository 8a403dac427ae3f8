"""Chunks that suit a kernel: whole along its core dimensions, and about as large as they were."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Sequence

import xarray as xr

# A chunk may always grow to this many values; smaller tasks cost more to schedule than to run.
_SMALL_CHUNK = 2**17


def common_chunks(
    variables: Sequence[xr.Variable], core: Collection[Hashable]
) -> dict[Hashable, tuple[int, ...]]:
    """One chunking for all the variables, led by the largest lazy one."""
    lazy = sorted((v for v in variables if v.chunks is not None), key=lambda v: -v.size)
    chunks: dict[Hashable, tuple[int, ...]] = {
        dim: (size,) for v in variables for dim, size in v.sizes.items()
    }
    for variable in reversed(lazy):
        chunks.update({d: c for d, c in variable.chunksizes.items() if d not in core})
    for variable in lazy:
        budget = max(math.prod(max(c) for c in variable.chunksizes.values()), _SMALL_CHUNK)
        # The outermost dimensions are cut first, which keeps runs of memory whole.
        for dim in (dim for dim in variable.dims if dim not in core):
            excess = math.prod(max(chunks[d]) for d in variable.dims) / budget
            if excess > 1.5:
                longest = math.ceil(max(chunks[dim]) / excess)
                chunks[dim] = tuple(part for c in chunks[dim] for part in _split(c, longest))
    return chunks


def _split(length: int, longest: int) -> list[int]:
    parts = max(math.ceil(length / longest), 1)
    return [length // parts + (index < length % parts) for index in range(parts)]
