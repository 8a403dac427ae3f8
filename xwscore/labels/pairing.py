"""Checks that observations and forecasts belong together, before any number is computed."""

from __future__ import annotations

import inspect
import math
import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xwscore.labels.apply import Argument, as_array
from xwscore.labels.conventions import dims_of, find, find_member_dim, member_dims, start_of
from xwscore.labels.matching.axes import axis_of
from xwscore.labels.matching.time import disagreement, observed_times, time_names, valid_times
from xwscore.labels.results import units_of
from xwscore.labels.units import units_differ

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Warn at the line of the user's own code."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def pair_ensemble(
    obs: Any, fcst: Any, member_dim: Hashable | None
) -> tuple[xr.DataArray, xr.DataArray, Hashable]:
    """The checked observations and ensemble, and the ensemble's member dimension."""
    obs, fcst = as_array(obs, "obs"), as_array(fcst, "fcst")
    member = _member_dim(obs, fcst, member_dim)
    if fcst.sizes[member] == 0:
        raise ValueError(f"fcst has no members: {member!r} has length 0. Select at least one.")
    obs = drop_members(obs, member, keep=[dim for dim in fcst.dims if dim != member])
    check_times(obs, fcst, member)
    check_level(obs, fcst)
    check_units(obs, fcst)
    return obs, fcst, member


def _member_dim(obs: Any, fcst: xr.DataArray | xr.Dataset, member_dim: Hashable | None) -> Hashable:
    def candidates(data: Any) -> list[Hashable]:
        if not isinstance(data, xr.DataArray | xr.Dataset):
            return []
        return member_dims(data) if member_dim is None else [member_dim] * (member_dim in data.dims)

    if not candidates(fcst) and (on_obs := candidates(obs)):
        raise ValueError(
            f"obs has the member dimension {on_obs[0]!r} and fcst has none: the arguments look "
            "swapped. The order is (obs, fcst)."
        )
    return find_member_dim(fcst, member_dim)


def drop_members(
    obs: xr.DataArray, member: Hashable | None = None, keep: Sequence[Hashable] = ()
) -> xr.DataArray:
    """The observations without a length-1 member dimension. ``keep`` are dimensions of cases."""
    for dim in [dim for dim in obs.dims if dim == member or dim in member_dims(obs)]:
        if dim in keep:
            continue
        if obs.sizes[dim] == 1:
            obs = obs.isel({dim: 0}, drop=True)
        else:
            raise ValueError(
                f"obs has {obs.sizes[dim]} members along {dim!r}; expected one value for each "
                "case. Select one, or rename the dimension to score against each of them."
            )
    return obs


def check_times(obs: xr.DataArray, fcst: xr.DataArray, member: Hashable | None = None) -> None:
    """Refuse to pair a forecast with what was observed at its start."""
    leads = [name for name in find(fcst, "lead") if member not in dims_of(fcst, [name])]
    obs_times = find(obs, "start") + find(obs, "time")
    if not leads or not obs_times:
        return
    lead, lead_dims = leads[0], dims_of(fcst, leads)
    start = start_of(fcst)
    if lead_dims:
        if lead_dims <= set(obs.dims) or dims_of(obs, find(obs, "lead")):
            return
    elif find(obs, "lead") and _same_lead(obs, fcst[lead]):
        return
    if start is None:
        times = dims_of(fcst, find(fcst, "time")) & set(obs.dims)
        if times and lead in fcst.dims and fcst[lead].dtype.kind == "m":
            warn(
                f"fcst has leads along {lead!r} and obs has none, so every lead is scored against "
                f"the observation at {times.pop()!r}. If that is the forecast's start, use "
                "xwscore.match(obs, fcst) first."
            )
        return
    valid_dims = [name for name in find(fcst, "time") if name != start and name in fcst.dims]
    if any(dim in obs.dims for dim in valid_dims):
        return
    if not lead_dims:
        # A single lead: only a start that pairs with the observations' times can go wrong.
        at_start = fcst[lead].chunks is None and not fcst[lead].values.astype(bool)
        on_starts = start in find(obs, "start") and not find(obs, "lead")
        if at_start or on_starts or (start not in fcst.dims and not _at_another_time(obs, fcst)):
            return
    raise ValueError(
        f"fcst has leads ({lead!r}) from a start time ({start!r}), and obs is not on those leads, "
        "so the forecasts would be scored against observations of another time. Use "
        "xwscore.match(obs, fcst) to put the observations on the forecast's starts and leads."
    )


def _same_lead(obs: xr.DataArray, lead: xr.DataArray) -> bool:
    """Whether scalar leads agree. An analysis carries a lead of 0, which is not the forecast's."""
    theirs = obs[find(obs, "lead")[0]]
    lazy = theirs.chunks is not None or lead.chunks is not None
    return lazy or theirs.ndim > 0 or theirs.variable.equals(lead.variable)


def _at_another_time(obs: xr.DataArray, fcst: xr.DataArray) -> bool:
    """Whether both are of a single time, and their coordinates show that it is not the same."""
    names = [(data, name) for data in (obs, fcst) for name in time_names(data) if name is not None]
    if any(data[name].ndim or data[name].chunks is not None for data, name in names):
        return False
    try:
        observed, valid = observed_times(obs), valid_times(fcst)
    except ValueError:  # They are no dates, or the lead has no units.
        return False
    return observed is not None and valid is not None and bool(disagreement(observed, valid))


def check_level(obs: xr.DataArray, fcst: xr.DataArray) -> None:
    """Warn where one level was selected of each, and not the same."""
    name = None if set(obs.coords) <= set(obs.dims) else axis_of(obs, "level")
    if name is None or name not in fcst.coords:
        return
    theirs, ours = obs[name], fcst[name]
    if any(level.ndim or level.chunks is not None for level in (theirs, ours)):
        return
    comparable = ours.dtype.kind in "iuf" and not units_differ(units_of(theirs), units_of(ours))
    if comparable and not math.isclose(theirs.item(), ours.item(), rel_tol=1e-6):
        warn(
            f"obs is at {name} = {theirs.item():g} and fcst at {ours.item():g}. Select the same "
            "level of both, or drop that coordinate if they are meant to differ."
        )


def check_units(other: Any, fcst: xr.DataArray, name: str = "obs") -> None:
    """Warn where ``other`` is clearly in other units than the forecast."""
    theirs, ours = getattr(other, "attrs", {}).get("units"), fcst.attrs.get("units")
    if units_differ(theirs, ours):
        warn(
            f"The units differ: {name} is in {theirs!r} and fcst in {ours!r}. Nothing is "
            "converted; convert one of them, and set its 'units' attribute."
        )


def for_each_variable(
    function: Callable[[Any, xr.DataArray, list[Argument]], xr.DataArray],
    obs: Any,
    fcst: Any,
    arguments: Sequence[Argument] = (),
    *,
    member_dim: Hashable | None,
) -> Any:
    """``function(obs, fcst, arguments)``, variable by variable if the forecast is a Dataset.

    An argument that is a Dataset gives each forecast variable its variable of the same name.
    """
    if not isinstance(fcst, xr.Dataset):
        if isinstance(obs, xr.Dataset):
            raise TypeError(
                "obs is a Dataset and fcst is not. Select a variable of obs, or pass two Datasets."
            )
        return function(obs, fcst, list(arguments))
    member = _member_dim(obs, fcst, member_dim)
    names = [name for name, variable in fcst.data_vars.items() if member in variable.dims]
    if not names:
        raise ValueError(
            f"No variable of fcst has the member dimension {member!r}. Check member_dim=."
        )
    if isinstance(obs, xr.DataArray) and obs.ndim and len(names) > 1:
        raise TypeError(
            f"fcst has the variables {names} and obs is a single DataArray. Pass obs as a Dataset "
            "with the same names, or select one variable of fcst."
        )
    return xr.Dataset(
        {
            name: function(
                variable_of(obs, name, "obs"),
                fcst[name],
                [replace(a, value=variable_of(a.value, name, a.name)) for a in arguments],
            )
            for name in names
        }
    )


def variable_of(value: Any, variable: Hashable, name: str) -> Any:
    if not isinstance(value, xr.Dataset):
        return value
    if variable not in value.data_vars:
        raise ValueError(
            f"{name} has no variable {variable!r} to go with that of fcst; it has "
            f"{list(value.data_vars)}. Rename one, or leave {variable!r} out of fcst."
        )
    return value[variable]
