"""Turn what users pass to a weight's constructor into checked, labelled parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xwscore.kernels.weights.base import WeightFactory
from xwscore.labels.align import align_all
from xwscore.labels.apply import as_array
from xwscore.labels.results import brief
from xwscore.weights.base import Weight

Parameter = Any
"""A number, a list of numbers, a DataArray, or a Dataset with one for each forecast variable."""


def build(
    name: str, weight_function: WeightFactory, *, power: int = 0, **given: Parameter
) -> Weight:
    """An elementwise weight, whose parameters are checked now unless they are lazy."""
    lists = {key: value for key, value in given.items() if _is_list(value)}
    parameters = {**given, **along_threshold(lists)}
    for key, value in parameters.items():
        if not isinstance(value, xr.Dataset):
            parameters[key] = as_array(value, f"{name}()'s {key}")
    known = {
        key: value
        for key, value in parameters.items()
        if isinstance(value, xr.DataArray) and value.chunks is None
    }
    if len(known) == len(parameters) and not _labels_differ(list(known.values())):
        arrays = [array.variable for array in align_all(known).values()]
        sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
        weight_function(*(array.set_dims(sizes).values for array in arrays))
    else:
        for key, value in known.items():
            weight_function(*(value.values if other == key else np.nan for other in parameters))
    text = f"{name}({', '.join(map(brief, given.values()))})"
    return Weight(text, weight_function, tuple(parameters.items()), power=power)


def along_threshold(lists: dict[str, Any]) -> dict[str, xr.DataArray]:
    """Lists of equal length, side by side along a new dimension ``threshold``.

    The first list without repeats gives the labels. Several lists also become coordinates.
    """
    arrays = {key: np.array(value) for key, value in lists.items()}
    for key, array in arrays.items():
        if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
            raise ValueError(
                f"{key} has shape {array.shape} and type {array.dtype}; expected a flat list of "
                "one or more numbers. For values by grid point pass a DataArray."
            )
    if len({array.size for array in arrays.values()}) > 1:
        lengths = " and ".join(f"{key} has {array.size}" for key, array in arrays.items())
        raise ValueError(f"Lists are taken side by side, but {lengths} values. Make them as long.")
    coords: dict[str, Any] = {}
    if len(arrays) > 1:
        coords = {f"threshold_{key}": ("threshold", array) for key, array in arrays.items()}
    for array in arrays.values():
        if len(arrays) == 1 or np.unique(array).size == array.size:
            coords.setdefault("threshold", array)
    return {key: xr.DataArray(a, dims="threshold", coords=coords) for key, a in arrays.items()}


def _is_list(value: Any) -> bool:
    return not isinstance(value, xr.DataArray | xr.Dataset) and np.ndim(value) > 0


def _labels_differ(arrays: list[xr.DataArray]) -> bool:
    """Parameters on different labels meet only once a forecast has chosen among them."""
    first, last = arrays[0].indexes, arrays[-1].indexes
    return any(not first[dim].equals(last[dim]) for dim in first if dim in last)
