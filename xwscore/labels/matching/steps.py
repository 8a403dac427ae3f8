"""One step of matching: gather values from some dimensions onto others."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Step:
    """Each position of the ``target`` dimensions gets a weighted sum over ``source`` positions.

    ``positions`` count through the source dimensions in C order. They and the ``weights`` have
    an axis of terms, followed by the target's shape. A NaN weight gives NaN.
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

    def apply(self, variable: xr.Variable) -> xr.Variable:
        """``variable`` on the target dimensions, lazily if it is lazy."""
        variable = _flattened(variable, self.source)
        terms = [self._gather(variable, positions) for positions in self.positions]
        if len(terms) == 1 and self.found.all():
            return terms[0]
        dtype = variable.dtype if variable.dtype.kind == "f" else np.float64
        terms = [
            term * xr.Variable(self.target, weights.astype(dtype))
            for term, weights in zip(terms, self.weights, strict=True)
        ]
        return sum(terms[1:], start=terms[0])

    def _gather(self, variable: xr.Variable, positions: np.ndarray) -> xr.Variable:
        dim, flat = self.source[0], positions.ravel()
        if not np.array_equal(flat, np.arange(variable.sizes[dim])):
            variable = variable.isel({dim: flat})
        axis = variable.get_axis_num(dim)
        dims = (*variable.dims[:axis], *self.target, *variable.dims[axis + 1 :])
        shape = (*variable.shape[:axis], *np.shape(positions), *variable.shape[axis + 1 :])
        return xr.Variable(dims, variable.data.reshape(shape))


def _flattened(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    """``dims`` as one dimension, under the name of the first."""
    if len(dims) == 1:
        return variable
    variable = variable.transpose(..., *dims)
    kept = variable.ndim - len(dims)
    shape = (*variable.shape[:kept], math.prod(variable.shape[kept:]))
    return xr.Variable((*variable.dims[:kept], dims[0]), variable.data.reshape(shape))


def apply_steps(steps: Iterable[Step], variable: xr.Variable) -> xr.Variable:
    """Apply each step whose source dimensions the variable has."""
    for step in steps:
        if set(step.source) <= set(variable.dims):
            variable = step.apply(variable)
    return variable


def found_by(steps: Iterable[Step]) -> xr.Variable:
    """Which target positions get a value from all the steps."""
    return math.prod((step.found for step in steps), start=xr.Variable((), True))
