"""Departures from the climate of the other years."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.kernels.climate import mean_of_chosen
from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import Labelled, holds_dates, member_dims
from xwscore.labels.matching.dates import leads_of, show_lead, show_span
from xwscore.labels.matching.space import space_steps
from xwscore.labels.matching.time import time_names, valid_times
from xwscore.labels.messages import warn
from xwscore.labels.pairing import check_units
from xwscore.labels.units import conversion
from xwscore.prepare.by_period import on_periods_of
from xwscore.prepare.match import check_all_paired
from xwscore.prepare.moving import labelled, moved, numeric
from xwscore.verify.reference import climatology_members

__all__ = ["anomalies"]

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_TARGET = "_target"
_OF_FULL_VALUES = ("standard_name", "valid_range", "valid_min", "valid_max", "actual_range")


@node_by_node
def anomalies(data: Data, reference: Labelled | None = None, *, window: int = 0) -> Data:
    """The data less the mean for that time of year in the other years.

    The verified year is left out of its own mean, which would otherwise lend a forecast skill that
    it does not have. The times that count are those of `climatology`, and gaps are passed over.

    The mean of forecasts is taken for each lead and over all members, from the starts at the same
    time of year. That removes the model's bias, and its drift with the lead.

    Parameters
    ----------
    data : DataArray or Dataset
        Observations on times, or forecasts or matched observations on starts and leads.
    reference : DataArray or Dataset, optional
        The record that gives the means, by default ``data``. Hindcasts give them by start and
        lead, and observations by valid time. Its places are paired with the data's by value.
    window : int
        Also take this many days before and after the date. Give it where the other years' starts
        fall on other dates.

    Returns
    -------
    DataArray or Dataset
        On the labels of ``data``, and lazy if either input is. A time for which no other year
        has a value is NaN.

    Examples
    --------
    >>> years = xr.date_range("2001", periods=3, freq="YS")
    >>> xw.anomalies(xr.DataArray([1.0, 2.0, 6.0], coords={"time": years})).values
    array([-3. , -1.5,  4.5])
    """
    data = labelled(data, "data")
    record = data if reference is None else labelled(reference, "reference")
    if isinstance(data, xr.DataArray):
        # mypy checks this once for each type of `Data`, and a cast would suit only one of them.
        departures: Any = _anomalies(data, _variable(record, data.name), window)
        return departures
    timed = {name: one for name, one in numeric(data).items() if _dated_dims(one)}
    if not timed:
        raise ValueError("No variable of data has a dimension of dates. Give it its times.")
    return data.assign(
        {n: _anomalies(one, _variable(record, n), window) for n, one in timed.items()}
    )


def _variable(record: Labelled, name: Hashable) -> xr.DataArray:
    if isinstance(record, xr.DataArray):
        return record
    if name not in record.data_vars:
        raise ValueError(
            f"reference has no variable {name!r}, but {', '.join(map(repr, record.data_vars))}. "
            "Select the one that is meant, or give it that name."
        )
    return record[name]


def _dated_dims(array: xr.DataArray) -> list[Hashable]:
    return [dim for dim in array.dims if dim in array.indexes and holds_dates(array[dim])]


def _anomalies(data: xr.DataArray, record: xr.DataArray, window: int) -> xr.DataArray:
    if len(dated := _dated_dims(record)) != 1:
        raise ValueError(
            f"The record has {len(dated)} dimensions with dates among {record.dims}; expected one, "
            "which runs through the years. Give such a record as the reference."
        )
    [dim] = dated
    start, lead, _ = time_names(record)
    is_hindcast = dim == start or lead in record.dims
    if not is_hindcast and any(time_names(data)[:2]):
        record = on_periods_of(record, data, whole_record=True)
    check_units(record, data, "reference")
    wanted = _starts(data) if is_hindcast else valid_times(data)
    if wanted is None or not holds_dates(xr.DataArray(wanted)):
        what = "starts, as the reference has" if is_hindcast else "valid times"
        raise ValueError(f"Nothing in data marks its {what}. Give it such a coordinate.")
    mean = _mean_of_other_years(record, dim, wanted, window)
    if is_hindcast:
        mean = _on_leads_of(mean, lead, data)
    staying = [*wanted.dims, *(one for one in mean.dims if one == time_names(data)[1])]
    steps = space_steps(mean, data, None, names=("reference", "data"), ignore=staying)
    check_all_paired(mean, data, steps, staying)
    usual = moved(mean, data, steps).variable
    if extra := [one for one in usual.dims if one not in data.dims]:
        raise ValueError(f"reference has {extra[0]!r}, which data lacks. Select one along it.")
    values = data.variable - usual.astype(data.dtype if data.dtype.kind == "f" else np.float64)
    return (
        data.copy(data=values.data)
        .drop_encoding()
        .drop_attrs(deep=False)
        .assign_attrs(anomaly_attrs(data.attrs))
    )


def anomaly_attrs(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """A variable's attributes, without those that hold only for its full values."""
    kept = {key: value for key, value in attrs.items() if key not in _OF_FULL_VALUES}
    if conversion(str(attrs.get("units")), "K") is not None:
        kept["units_metadata"] = "temperature: difference"  # By CF, so that 1 K converts to 1 degC.
    return kept


def _starts(data: xr.DataArray) -> xr.Variable | None:
    start, lead, time = time_names(data)
    name = start or (time if lead is not None else None)
    return None if name is None else data[name].variable


def _mean_of_other_years(
    record: xr.DataArray, dim: Hashable, wanted: xr.Variable, window: int
) -> xr.DataArray:
    """The record's mean over members and other years, with the dimensions of ``wanted``."""
    codes, dates = pd.factorize(wanted.values.ravel(), use_na_sentinel=False)
    targets = xr.DataArray(dates, {dim: dates}, [dim]).indexes[dim]
    positions = climatology_members(record.indexes[dim], targets, window, dim).positions
    warn_of_times_without_years(dates, positions)
    values, members = record.variable.to_base_variable(), member_dims(record)
    totals = values.fillna(0).sum(members, dtype=np.float64, skipna=False)
    counts = values.notnull().sum(members)
    if values.chunks is not None:  # Each place needs its whole record.
        totals = totals.chunk({one: -1 if one == dim else "auto" for one in totals.dims})
        counts = counts.chunk(totals.chunksizes)
    means = xr.apply_ufunc(
        partial(mean_of_chosen, positions=positions),
        totals,
        counts,
        input_core_dims=[[dim], [dim]],
        output_core_dims=[[_TARGET]],
        dask="parallelized",
        output_dtypes=[np.float64],
        dask_gufunc_kwargs={"output_sizes": {_TARGET: len(targets)}},
    )
    at = xr.Variable(wanted.dims, codes.reshape(wanted.shape))
    gone = {dim, *members}
    coords = {name: c.variable for name, c in record.coords.items() if not gone & set(c.dims)}
    flat = means.isel({_TARGET: at.values.ravel()})
    shaped = xr.Variable(
        (*flat.dims[:-1], *at.dims), flat.data.reshape(*flat.shape[:-1], *at.shape)
    )
    return xr.DataArray(shaped, coords)


def warn_of_times_without_years(dates: np.ndarray, positions: np.ndarray) -> None:
    """Warn of the dates for which `climatology_members` has found no other year."""
    if (lacking := dates[(positions < 0).all(axis=1) & ~pd.isnull(dates)]).size:
        warn(
            f"{lacking.size:,} of {dates.size:,} times ({show_span(lacking)}) are in no other year "
            "of the record, so their anomalies are NaN. Give a longer record, or a window of days."
        )


def _on_leads_of(mean: xr.DataArray, lead: Hashable | None, data: xr.DataArray) -> xr.DataArray:
    """A hindcast's means at the data's own leads. Another lead would have another drift."""
    ours = time_names(data)[1]
    if lead is None or ours is None:
        return mean
    held, wanted = (leads_of(one.variable) for one in (mean[lead], data[ours]))
    if held is None or wanted is None:
        held, wanted = mean[lead].variable, data[ours].variable
    positions = pd.Index(held.values.ravel()).get_indexer(wanted.values.ravel())
    if (positions < 0).any():
        raise ValueError(
            f"reference lacks the lead {show_lead(wanted.values.ravel()[positions < 0][0])}. "
            "Select the leads of data that it has."
        )
    along = [
        name for name, coord in mean.coords.items() if name == lead or {*coord.dims} & {*held.dims}
    ]
    at = xr.Variable(wanted.dims, positions.reshape(wanted.shape))
    mean = mean.drop_vars(along)
    return mean.isel({held.dims[0]: at}) if held.ndim else mean
