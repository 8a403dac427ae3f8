"""One step of matching: gather values from some dimensions onto others."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from xwscore.labels.chunks import common_chunks, on_whole_blocks


@dataclass(frozen=True)
class Step:
    """Each position of the ``target`` dimensions gets a weighted sum over ``source`` positions.

    ``positions`` count through the source dimensions in C order. They and the ``weights`` have
    an axis of terms, followed by the target's shape. A NaN weight gives NaN. Without source
    dimensions there is one position, 0: that of a single station, say.
    """

    source: tuple[Hashable, ...]
    target: tuple[Hashable, ...]
    positions: np.ndarray
    weights: np.ndarray
    how: str
    """For people: what the step does."""

    @classmethod
    def picking(
        cls, source: Iterable[Hashable], target: Iterable[Hashable], positions: np.ndarray, how: str
    ) -> Step:
        """The step that takes one value for each target position, or NaN for position -1."""
        positions = np.asarray(positions)[None]
        weights = np.where(positions < 0, np.float32(np.nan), np.float32(1))
        return cls(tuple(source), tuple(target), positions.clip(min=0), weights, how)

    @property
    def found(self) -> xr.Variable:
        """Which target positions get a value."""
        return xr.Variable(self.target, ~np.isnan(self.weights[0]))

    def cropped(self, sizes: Mapping[Hashable, int]) -> tuple[dict[Hashable, np.ndarray], Self]:
        """The box of source positions that the step draws on, and the step from that box alone.

        ``sizes`` has the full length of each source dimension.
        """
        if not self.source:
            return {}, self
        used = np.broadcast_to(self.found.values, self.positions.shape)
        along = np.unravel_index(self.positions, [sizes[dim] for dim in self.source])
        spans = {
            dim: np.arange(positions[used].min(), positions[used].max() + 1)
            for dim, positions in zip(self.source, along, strict=True)
        }
        inside = [p - span[0] for p, span in zip(along, spans.values(), strict=True)]
        shape = [span.size for span in spans.values()]
        return spans, replace(self, positions=np.ravel_multi_index(inside, shape, "clip"))

    def apply(self, variable: xr.Variable) -> xr.Variable:
        """``variable`` on the target dimensions, lazily if it is lazy."""
        if len(self.source) == len(self.positions) == 1:
            return self._picked(variable)
        # One source dimension stays where it is, so that no axis of a large array is moved.
        kept = [dim for dim in variable.dims if dim not in self.source]
        axis = variable.dims.index(self.source[0]) if len(self.source) == 1 else len(kept)
        variable = variable.transpose(*kept[:axis], *self.source, *kept[axis:])
        if self._only_renames(variable):
            values = variable.data
        elif variable.chunks is None:
            values = self.combine(variable.values, axis)
        else:
            values = self._combine_lazily(variable, axis)
        return xr.Variable((*kept[:axis], *self.target, *kept[axis:]), values)

    def combine(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The step on an array in memory, whose source axes begin at ``axis``."""
        values = self._flattened(values, axis)
        trailing = (1,) * (values.ndim - axis - 1)
        total = None
        for positions, weights in zip(self.positions, self.weights, strict=True):
            term = np.asarray(values.take(positions, axis), self.dtype_of(values.dtype))
            if not self._only_picks:
                term *= weights.astype(term.dtype).reshape(weights.shape + trailing)
            total = term if total is None else np.add(total, term, out=total)
        assert total is not None
        return total

    def dtype_of(self, dtype: np.dtype) -> np.dtype:
        """The type of the result. Whole numbers stay whole unless they are weighted or lacking."""
        return dtype if dtype.kind == "f" or self._only_picks else np.dtype(np.float64)

    @property
    def _only_picks(self) -> bool:
        return len(self.positions) == 1 and not np.isnan(self.weights).any()

    def _only_renames(self, variable: xr.Variable) -> bool:
        shape = tuple(variable.sizes[dim] for dim in self.source)
        if self.positions.shape != (1, *shape) or not self._only_picks:
            return False
        return np.array_equal(self.positions.ravel(), np.arange(self.positions.size))

    def _flattened(self, values: Any, axis: int) -> Any:
        """The source axes as one."""
        end = axis + len(self.source)
        size = math.prod(values.shape[axis:end])
        return values.reshape(*values.shape[:axis], size, *values.shape[end:])

    def _picked(self, variable: xr.Variable) -> xr.Variable:
        """One term from one dimension. Indexing keeps a lazy variable's chunks along it apart."""
        [dim], flat = self.source, self.positions.ravel()
        if not np.array_equal(flat, np.arange(variable.sizes[dim])):
            variable = variable.isel({dim: flat})
        axis = variable.get_axis_num(dim)
        dims = (*variable.dims[:axis], *self.target, *variable.dims[axis + 1 :])
        shape = (*variable.shape[:axis], *self.positions.shape[1:], *variable.shape[axis + 1 :])
        picked = xr.Variable(dims, variable.data.reshape(shape))
        if self._only_picks:
            return picked
        return picked * xr.Variable(
            self.target, self.weights[0].astype(self.dtype_of(picked.dtype))
        )

    def _combine_lazily(self, variable: xr.Variable, axis: int) -> Any:
        """`combine` as one task for each chunk, so that no chunk is needed twice."""
        if all(len(variable.chunksizes[dim]) == 1 for dim in self.source):
            return self.blockwise(variable, axis)
        # Joining the chunks of the source dimensions could move the whole array. The points that
        # are needed may be far fewer, so each chunk first gives up its own.
        needed, positions = np.unique(self.positions, return_inverse=True)
        along = np.unravel_index(needed, [variable.sizes[dim] for dim in self.source])
        if len(self.source) == 1:
            points = variable.isel({self.source[0]: needed})
        else:
            picked = variable.data.vindex[(*[slice(None)] * axis, *along)]
            points = xr.Variable((self.source[0], *variable.dims[:axis]), picked)
            points = points.transpose(..., self.source[0])
        positions = positions.reshape(self.positions.shape)
        return replace(self, source=self.source[:1], positions=positions).blockwise(points, axis)

    def blockwise(self, variable: xr.Variable, axis: int) -> Any:
        """A dask array of `combine` on chunks that are whole along the source dimensions."""
        import dask.array as da

        variable = variable.chunk(common_chunks([variable], self.source))
        before = tuple(range(variable.ndim))
        new_axes = {-1 - index: size for index, size in enumerate(self.weights.shape[1:])}
        after = (*before[:axis], *new_axes, *before[axis + len(self.source) :])
        return da.blockwise(
            on_whole_blocks(partial(self.combine, axis=axis)),
            after,
            *(variable.data, before),
            new_axes=new_axes,
            token="xwscore-match",
            meta=np.empty((0,) * len(after), self.dtype_of(variable.dtype)),
        )


def apply_steps(steps: Iterable[Step], variable: xr.Variable) -> xr.Variable:
    """Apply each step whose source dimensions the variable has."""
    for step in steps:
        if set(step.source) <= set(variable.dims):
            variable = step.apply(variable)
    return variable


def found_by(steps: Iterable[Step]) -> xr.Variable:
    """Which target positions get a value from all the steps."""
    return math.prod((step.found for step in steps), start=xr.Variable((), True))
