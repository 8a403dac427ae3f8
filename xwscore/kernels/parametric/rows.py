"""Work on some of the cases of a block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from xwscore.kernels.weights.base import WeightFunction


class ByCase:
    """An object whose arrays have a row for each case, or one row for all."""


def take(value: Any, rows: np.ndarray | slice) -> Any:
    """Some rows, by their numbers, of an array, or of all the arrays within an object."""
    if isinstance(value, np.ndarray):
        if not value.ndim or len(value) == 1:
            return value
        return value[rows] if isinstance(rows, slice) else value.take(rows, axis=0)
    if isinstance(value, tuple | list):
        return [take(item, rows) for item in value]
    if isinstance(value, ByCase | WeightFunction):
        chosen = object.__new__(type(value))
        vars(chosen).update({name: take(item, rows) for name, item in vars(value).items()})
        return chosen
    return value


def patch(result: Any, chosen: np.ndarray, function: Callable[..., Any], *given: Any) -> np.ndarray:
    """``result``, with ``function(*given)`` in the chosen places, and computed only there.

    The function finds each chosen place as a case of its own.
    """
    shape = np.broadcast_shapes(np.shape(result), chosen.shape)
    if not chosen.any():
        return np.broadcast_to(result, shape)
    if shape[1] == 1 and chosen.all():
        values = function(*given)
        return np.broadcast_to(values, np.broadcast_shapes(shape, np.shape(values)))
    rows, columns = np.nonzero(np.broadcast_to(chosen, shape))
    some = (
        np.broadcast_to(value, shape)[rows, columns, None]
        if isinstance(value, np.ndarray) and value.shape[1] > 1
        else take(value, rows)
        for value in given
    )
    patched = np.array(np.broadcast_to(result, shape), dtype=np.float64)
    patched[rows, columns] = np.ravel(function(*some))
    return patched


def in_batches(function: Callable[..., np.ndarray], count: int, size: int, *given: Any) -> Any:
    """``function(*given)`` on ``size`` of the ``count`` cases at a time, to bound its memory."""
    if count <= size:
        return function(*given)
    parts = (slice(start, start + size) for start in range(0, count, size))
    return np.concatenate([function(*take(given, part)) for part in parts])


def side_by_side(count: int, *arrays: Any) -> np.ndarray:
    """The columns of all the arrays, with a row for each case."""
    arrays = tuple(map(np.atleast_2d, arrays))
    return np.concatenate([np.broadcast_to(a, (count, a.shape[1])) for a in arrays], axis=1)
