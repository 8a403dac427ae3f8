"""Put observations on a forecast's own times and places."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import Labelled, dims_of, member_dims, role_of
from xwscore.labels.matching.dates import date_keys, show_date
from xwscore.labels.matching.space import (
    check_method,
    has_only_stations,
    space_steps,
    unpaired_dims,
)
from xwscore.labels.matching.steps import Step
from xwscore.labels.matching.time import observed_times, time_names, time_step, valid_times
from xwscore.prepare.moving import Data, labelled, moved, numeric
from xwscore.prepare.stations import at_stations

__all__ = ["at_stations", "match"]

_OWN = ("start", "lead", "time", "member")
VALID_TIME_ATTRS = {"standard_name": "time", "long_name": "valid time"}


@node_by_node
def match(
    obs: Data, fcst: Labelled, *, method: Literal["nearest", "linear", "conservative"] | None = None
) -> Data:
    """The observations on the forecast's own dimensions and labels.

    Each forecast gets the observation at its valid time, start + lead, and at its place. Axis
    names, the order of latitudes, the longitude convention and the order of stations may all
    differ. What the observations lack is NaN; no overlap at all is an error.

    Parameters
    ----------
    obs : DataArray or Dataset
        Observations on time. Thresholds, masks and other fields without a time work too. Of a
        Dataset, cell bounds and variables that hold no numbers are left out.
    fcst : DataArray or Dataset
        Only its coordinates are used. Leads are timedeltas, or numbers with a ``units``
        attribute, months and years included.
    method : {"nearest", "linear"}, optional
        How to take the observations at points that are not on their grid. Without it, grids that
        differ are an error. Times are never interpolated.

    Returns
    -------
    DataArray or Dataset
        Lazy if either argument is. Where the forecast has starts and leads, the coordinate
        ``valid_time`` holds their sum.

    Examples
    --------
    >>> obs, fcst = xw.tutorial.synthetic(starts=4)
    >>> dict(xw.match(obs.tas, fcst).sizes)
    {'init': 4, 'lead': 6, 'lat': 16, 'lon': 24}
    """
    check_method(method)
    obs, fcst = labelled(obs, "obs"), labelled(fcst, "fcst")
    if any(obs.sizes[dim] > 1 for dim in member_dims(obs)) and not member_dims(fcst):
        raise ValueError(
            "obs has members and fcst has none: the arguments look swapped. The order is "
            "(obs, fcst). To take a forecast at stations, use xwscore.at_stations."
        )
    if has_only_stations(obs, fcst):
        raise ValueError(
            "obs is at stations and fcst on a grid. First take the forecast at the stations: "
            "fcst = xwscore.at_stations(fcst, obs, method='nearest'), or method='linear'."
        )
    if _is_lazy(fcst) and not _is_lazy(obs):
        obs = obs.chunk("auto")
    valid, observed = valid_times(fcst), observed_times(obs)
    steps = []
    if valid is not None and observed is not None:
        if not observed.ndim:
            obs = obs.expand_dims("_time")
            observed = observed.set_dims(["_time"])
        steps.append(time_step(valid, observed))
        _check_repeats(obs, observed, valid)
    staying = [dim for dim in member_dims(obs) if obs.sizes[dim] > 1]
    staying += [] if observed is None else observed.dims
    steps += space_steps(obs, fcst, method, ignore=staying)
    check_all_paired(obs, fcst, steps, staying)

    result = moved(obs, fcst, steps)
    if valid is None or observed is None:
        return result
    # An analysis's own lead of 0 and member number would contradict the forecast's.
    scalars = [name for name, coord in result.coords.items() if not coord.ndim]
    result = result.drop_vars(
        [n for n in scalars if n in fcst.coords or role_of(result, n) in _OWN]
    )
    start, lead, stated = time_names(fcst)
    labels = {n: fcst[n].variable for n in (start, lead, stated) if n in fcst.coords}
    labels = {n: v for n, v in labels.items() if set(v.dims) <= set(result.dims)}
    if (start is not None or lead is not None) and not valid.equals(labels.get(stated)):
        labels["valid_time"] = xr.Variable(valid.dims, valid.data, VALID_TIME_ATTRS)
    return result.assign_coords(labels)


def _is_lazy(data: Labelled) -> bool:
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    return any(array.chunks is not None for array in arrays)


def _check_repeats(obs: Labelled, observed: xr.Variable, valid: xr.Variable) -> None:
    """Raise if a time that is needed was observed twice, with different values."""
    keys = date_keys(observed.values).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[inverse] != np.arange(keys.size))
    repeats = repeats[np.isin(keys[repeats], date_keys(valid.values))]
    if not repeats.size:
        return
    steps = [
        Step.picking(observed.dims, ["_time"], p, "") for p in (repeats, first[inverse[repeats]])
    ]
    for array in numeric(obs).values():
        if set(observed.dims) <= set(array.dims):
            one, other = (step.apply(array.variable) for step in steps)
            differs = (one != other) & (one.notnull() | other.notnull())
            differs = differs.any([dim for dim in differs.dims if dim != "_time"]).values
            if differs.any():
                raise ValueError(
                    f"obs holds the time {show_date(observed.values.flat[repeats[differs][0]])} "
                    "more than once, with different values. Remove the duplicates that are wrong."
                )


def check_all_paired(
    obs: Labelled, fcst: Labelled, steps: Sequence[Step], staying: Sequence[Hashable]
) -> None:
    """Refuse what may be one axis under two names, which scores would pair every way."""
    sources = {*staying, *(dim for step in steps for dim in step.source)}
    times = dims_of(fcst, [name for name in time_names(fcst) if name is not None])
    targets = {*times, *(dim for step in steps for dim in step.target)}
    ours = [dim for array in numeric(obs).values() for dim in unpaired_dims(array, sources)]
    theirs = [dim for array in numeric(fcst).values() for dim in unpaired_dims(array, targets)]
    ours = [d for d in ours if d not in ("threshold", "quantile") and not str(d).startswith("_")]
    if ours and theirs:
        raise ValueError(
            f"obs has the dimension {ours[0]!r} and fcst has {theirs[0]!r}, and nothing shows how "
            "they pair. If they are one axis, give them one name. If not, select one label of obs."
        )
