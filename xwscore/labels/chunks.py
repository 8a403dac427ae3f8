"""Chunks that suit a kernel: whole along its core dimensions, and about as large as they were."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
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


def rechunked(variable: xr.Variable, chunks: Mapping[Hashable, tuple[int, ...]]) -> xr.Variable:
    """A lazy variable in these chunks. One in memory stays there, until `as_operand`."""
    if variable.chunks is None:
        return variable
    return variable.chunk({dim: chunks[dim] for dim in variable.dims})


def as_operand(array: Any, chunks: Sequence[tuple[int, ...]]) -> Any:
    """A dask array with these chunks along its first axes, unless they have length 1.

    An array in memory must get its new axes before this. Afterwards that would be a task, which
    dask may leave until last, while every block that waits for it piles up in memory.
    """
    import dask.array as da

    if not isinstance(array, np.ndarray):
        return array
    own = [(1,) if size == 1 else along for size, along in zip(array.shape, chunks, strict=False)]
    return da.from_array(array, (*own, *array.shape[len(own) :]))


def on_whole_blocks(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function for `dask.array.blockwise`, where each axis that it takes away is one chunk.

    dask hands such blocks over in lists of one. With ``concatenate=True`` it would copy each
    block out of its list, which takes longer than scoring it.
    """
    return partial(_with_blocks, function)


def _with_blocks(function: Callable[..., Any], *blocks: Any, **keywords: Any) -> Any:
    return function(*map(_only_block, blocks), **keywords)


def _only_block(block: Any) -> Any:
    while isinstance(block, list):
        [block] = block
    return block


def _split(length: int, longest: int) -> list[int]:
    parts = max(math.ceil(length / longest), 1)
    return [length // parts + (index < length % parts) for index in range(parts)]
