"""Several member dimensions as one, as for a lagged or a multi-model ensemble."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xwscore.labels.align import align_to
from xwscore.labels.conventions import Labelled, MemberDim, as_dims, pooled_name


def dims_to_pool(fcst: Labelled, member_dim: MemberDim) -> list[Hashable]:
    """The dimensions that ``member_dim`` lists, if they are several and not yet one."""
    if not isinstance(member_dim, list | tuple) or pooled_name(member_dim) in fcst.dims:
        return []
    if not member_dim:
        raise ValueError("member_dim is empty. Name one or more dimensions, or leave it out.")
    return as_dims(member_dim, fcst, "member_dim")


def pooled(value: Any, fcst: Labelled, dims: Sequence[Hashable], name: str) -> Any:
    """A forecast, or an argument that goes with it, with the dimensions ``dims`` as one.

    A value that has only some of them is repeated along the others, as are weights by model.
    """
    if isinstance(value, xr.Dataset):
        arrays = {key: pooled(array, fcst, dims, name) for key, array in value.data_vars.items()}
        return xr.Dataset(arrays, attrs=value.attrs)
    if not isinstance(value, xr.DataArray) or not set(dims) & set(value.dims):
        return value
    sizes = {dim: fcst.sizes[dim] for dim in dims}
    frame = xr.DataArray(
        xr.Variable((), 0).set_dims(sizes),
        {dim: fcst[dim].variable for dim in dims if dim in fcst.coords},
    )
    value = align_to(frame, value, name)

    def pool(variable: xr.Variable) -> xr.Variable:
        if not set(dims) & set(variable.dims):
            return variable
        kept = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
        # The members go where the first of them was, which often spares a copy.
        axis = min(variable.get_axis_num(dim) for dim in dims if dim in variable.dims)
        before, after = list(kept)[:axis], list(kept)[axis:]
        whole = variable.to_base_variable().set_dims({**kept, **sizes})
        whole = whole.transpose(*before, *dims, *after)
        shape = (*whole.shape[:axis], math.prod(sizes.values()), *whole.shape[axis + len(dims) :])
        new_dims = (*before, pooled_name(list(dims)), *after)
        return xr.Variable(new_dims, whole.data.reshape(shape), variable.attrs)

    labels = value.coords.to_dataset()
    along = {n: pool(c) for n, c in labels.coords.variables.items() if set(dims) & set(c.dims)}
    coords = labels.drop_dims(list(dims), errors="ignore").assign_coords(along).coords
    return xr.DataArray(pool(value.variable), coords, name=value.name)
