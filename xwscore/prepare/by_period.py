"""Give observations the periods of the forecasts that they are matched to."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.time import locate_times, no_overlap, observed_times, valid_times
from xwscore.labels.messages import warn
from xwscore.labels.mismatch import LIBRARY_ADVICE, describe, find_mismatch
from xwscore.labels.periods import Period, period_of
from xwscore.labels.spans import Regular, length_of, length_text, same_length
from xwscore.labels.timeline import Stored, Timeline
from xwscore.prepare.periods import aggregate_array, varying_in_time, with_arrays
from xwscore.prepare.request import Request, StatedStorage
from xwscore.prepare.scheduling import ADVICE_ON_OFFSET, own_statistic
from xwscore.prepare.time_axis import TimeAxis

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


def on_periods_of(obs: Data, fcst: Labelled, *, whole_record: bool = False) -> Data:
    """Observations over the periods that `aggregate` gave the forecast, stamped at their ends.

    Where it gave none, they come back unchanged, with a warning if the periods seem to differ.
    Only the periods that the forecast is for are made, unless ``whole_record`` asks for all.
    """
    arrays = [a for data in (obs, fcst) for a in _arrays(data).values()]
    if not any(period_of(array.attrs) for array in arrays):
        return obs
    valid = valid_times(fcst)
    if valid is None:
        return obs
    if observed_times(obs) is None:
        if isinstance(obs, xr.DataArray):
            _warn_of_other_climate(obs, _partner(obs.name, [obs.name], fcst))
        return obs
    dates = np.ravel(valid.values)
    ends = None if whole_record else dates[~pd.isnull(dates)]
    if isinstance(obs, xr.DataArray):
        return _on_period_of(obs, _partner(obs.name, [obs.name], fcst), ends, "obs")
    axis = TimeAxis.observed(obs, "obs")
    before = varying_in_time(obs, axis)
    after = {
        name: _on_period_of(array, _partner(name, list(before), fcst), ends, repr(name))
        for name, array in before.items()
    }
    if all(after[name] is before[name] for name in before):
        return obs
    return with_arrays(obs, axis, {name: _on_one_time(a) for name, a in after.items()})


def _arrays(data: Labelled) -> dict[Hashable, xr.DataArray]:
    return {data.name: data} if isinstance(data, xr.DataArray) else dict(data.data_vars)


def _partner(name: Hashable, observed: list[Hashable], fcst: Labelled) -> xr.DataArray | None:
    """The forecast that an observed variable goes with: its namesake, or else any that is free."""
    forecasts = _arrays(fcst)
    if name in forecasts:
        return forecasts[name]
    free = [array for key, array in forecasts.items() if key not in observed and array.ndim]
    periods = [period_of(array.attrs) for array in free]
    if len(free) == 1 and len(observed) == 1:
        return free[0]
    if not any(map(_is_aggregated, periods)):
        return None
    if len(set(periods)) > 1:
        raise ValueError(
            f"fcst has no variable {name!r}, and its variables cover different periods, so nothing "
            "shows which the observations should cover. Match one variable of each at a time."
        )
    return free[0]


def _is_aggregated(period: Period | None) -> bool:
    return period is not None and period.origin == "aggregate"


def _on_period_of(
    obs: xr.DataArray, fcst: xr.DataArray | None, ends: np.ndarray | None, name: str
) -> xr.DataArray:
    if fcst is None:
        return obs
    wanted, stated = period_of(fcst.attrs), period_of(obs.attrs)
    if wanted is None or not _is_aggregated(wanted):
        _warn_of_mismatch(obs, fcst, name)
        return obs
    if (
        stated is not None
        and stated.is_certain
        and str(stated) == str(wanted)
        and isinstance(stated.span, Regular)
    ):
        times = TimeAxis.observed(obs, name).timeline.dates[0]
        if ends is not None and ends.size and (locate_times(ends, times) < 0).all():
            raise ValueError(no_overlap(ends, times, ADVICE_ON_OFFSET))
        return obs
    assert isinstance(wanted.span, Regular)
    request = Request(wanted.span.length, own_statistic(wanted))
    obs = _on_one_time(obs)
    axis = TimeAxis.observed(obs, name)
    if axis.along.ndim > 1:  # They are paired with forecasts already, and so run along the leads.
        axis, ends = TimeAxis.of(obs, name), None
    stored = Stored(axis.timeline, stated, obs.attrs, name)
    if stated is None or not stated.is_certain:
        arguments = f"{length_text(request.length)!r}, {request.statistic!r}"
        raise ValueError(
            f"fcst holds {wanted}, and {name} holds {describe(stored)}. Say what those cover, with "
            f"obs = xwscore.aggregate(obs, {arguments}, stored=...). {stored.ways_to_state()}"
        )
    result = aggregate_array(obs, axis, request, StatedStorage(), name, ends)
    made = period_of(result.attrs)
    if made is not None and made.statistic != wanted.statistic:
        raise ValueError(
            f"fcst holds {wanted}, but {name} holds {stated}, which give {made}. Take the same "
            "steps with xwscore.aggregate on both."
        )
    return result


def _on_one_time(obs: xr.DataArray) -> xr.DataArray:
    """Observations on one dimension of known times, if their starts and steps repeat none."""
    times = observed_times(obs)
    if times is None or (times.ndim < 2 and not pd.isnull(times.values).any()):
        return obs
    known = np.nonzero(~pd.isnull(times.values))
    if times.ndim > 1 and pd.Index(times.values[known]).has_duplicates:
        return obs
    at = {dim: xr.Variable("_time", p) for dim, p in zip(times.dims, known, strict=True)}
    labels = [key for key, coord in obs.coords.items() if set(coord.dims) & set(times.dims)]
    flat = obs.drop_vars(labels).isel(at).rename(_time="time")
    return flat.assign_coords(time=times.values[known])


def _warn_of_other_climate(field: xr.DataArray, fcst: xr.DataArray | None) -> None:
    """A percentile of hourly rain is no threshold for daily rain, and cannot be made into one."""
    stated, wanted = period_of(field.attrs), None if fcst is None else period_of(fcst.attrs)
    if wanted is None or not _is_aggregated(wanted):
        return
    in_months = not isinstance(length_of(wanted.span), np.timedelta64)
    if in_months and {"month", "season"} & set(field.dims) and not _is_aggregated(stated):
        warn(
            f"fcst holds {wanted}, which are labelled by their ends, so that January's looks up "
            "February. Take the climate from the result of xwscore.aggregate, which is labelled "
            "likewise, with keep_attrs=True."
        )
    if stated is None:
        return
    if stated.statistic == "mean" and "quantile" not in field.coords:
        return  # A climate's mean is the same for any length.
    length = length_of(stated.span)
    if length is not None and not same_length(length, length_of(wanted.span)):
        warn(
            f"fcst holds {wanted}, and obs is a climate of {stated}. Take it from "
            "the result of xwscore.aggregate or, if it is meant, clear it with drop_attrs()."
        )


def _warn_of_mismatch(obs: xr.DataArray, fcst: xr.DataArray, name: str) -> None:
    """Attributes may be stale, so a difference between them is never more than a warning."""
    periods = [period_of(array.attrs) for array in (fcst, obs)]
    if not any(periods):
        return
    observed = TimeAxis.observed(obs, name).timeline.times
    try:
        timeline = TimeAxis.of(fcst, "fcst").timeline
    except ValueError:  # Its starts and leads are stacked, and only their sums can be used.
        valid = valid_times(fcst)
        timeline = Timeline(None if valid is None else valid.values.ravel())
    if timeline.times is None or observed is None:
        return
    times: Any = timeline.times[~pd.isnull(timeline.times)]
    leads = None if timeline.leads is None else timeline.leads[~pd.isnull(timeline.leads)]
    timeline, observed = Timeline(times, leads), observed[~pd.isnull(observed)]
    if not (observed.size and times.size and timeline.dates.size):
        return
    found = find_mismatch(
        Stored(timeline, periods[0], fcst.attrs, "fcst"),
        Stored(Timeline(observed), periods[1], obs.attrs, name),
        locate_times(timeline.dates, observed),
    )
    if found is not None:
        warn(f"{found.text} {LIBRARY_ADVICE}")
