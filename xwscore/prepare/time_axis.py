"""The dimension along which an array is aggregated, and its labels before and after."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.dates import (
    date_keys,
    leads_of,
    show_date,
    show_lead,
    sum_of,
    time_between,
    to_leads,
)
from xwscore.labels.matching.time import dates_of, is_start, observed_times, time_names
from xwscore.labels.timeline import Timeline


@dataclass(frozen=True)
class TimeAxis:
    """The leads of a forecast, or the times of observations."""

    timeline: Timeline
    along: xr.Variable
    """The leads or the times, on one dimension or none."""
    starts: xr.Variable | None = None
    lead_name: Hashable | None = None
    valid_name: Hashable | None = None

    @classmethod
    def of(cls, data: Labelled, name: str) -> TimeAxis:
        """The leads of ``data`` if it is a forecast, and else its times."""
        start, lead, valid = time_names(data)
        leads = None if lead is None else leads_of(data[lead].variable)
        if lead is not None and leads is None:
            raise ValueError(
                f"The leads {lead!r} are plain numbers, with no units of time. Set them, such as "
                f"{name}[{lead!r}].attrs['units'] = 'hours'."
            )
        if start is None and lead is not None and valid is not None and is_start(data, valid, lead):
            start, valid = valid, None
        starts = None if start is None else dates_of(data, start, name)
        if leads is None and starts is not None and valid is not None and not starts.ndim:
            dates = dates_of(data, valid, name)
            leads = xr.Variable(dates.dims, time_between(starts.values, dates.values))
        # An analysis is labelled as a forecast whose only lead is 0.
        if leads is None or not (leads.ndim or leads.values.astype(bool)):
            return cls.observed(data, name)
        start_dims = () if starts is None else starts.dims
        if leads.ndim > 1 or len(start_dims) > 1 or set(start_dims) & set(leads.dims):
            raise ValueError(
                f"The starts and the leads of {name} do not each have a dimension of their own. "
                "Unstack them, or open the files with xwscore.open_forecasts."
            )
        timeline = Timeline(None if starts is None else starts.values.ravel(), leads.values.ravel())
        return cls(timeline, leads, starts, lead, valid)

    @classmethod
    def observed(cls, data: Labelled, name: str) -> TimeAxis:
        """The times of ``data``, however they are labelled."""
        times = observed_times(data, name)
        if times is None:
            raise ValueError(
                f"{name} has neither leads nor times: its coordinates are "
                f"{', '.join(map(repr, data.coords)) or 'none'}. Name one 'lead' or 'time'."
            )
        start, _, valid = time_names(data)
        return cls(Timeline(times.values.ravel()), times, valid_name=valid or start)

    def check_labels(self, name: str) -> None:
        """Raise unless each label is known, and comes once."""
        labels, starts = self.along.values.ravel(), self.timeline.times
        if not labels.size or (starts is not None and not starts.size):
            raise ValueError(f"{name} has no times or no leads. Check how it was selected.")
        if pd.isnull(labels).any() or (starts is not None and pd.isnull(starts).any()):
            raise ValueError(f"Some times or leads of {name} are missing (NaT). Leave those out.")
        are_leads = self.timeline.leads is not None
        repeats = labels[pd.Index(labels if are_leads else date_keys(labels)).duplicated()]
        if repeats.size:
            shown = show_lead(repeats[0]) if are_leads else show_date(repeats[0])
            raise ValueError(
                f"{name} holds {shown} more than once. Keep one, with drop_duplicates."
            )

    def coords(
        self, data: Labelled, dim: Hashable, labels: np.ndarray
    ) -> dict[Hashable, xr.Variable]:
        """The coordinates of periods that end at ``labels``, in the manner of those of ``data``."""
        ends = xr.Variable(dim, labels)
        if self.timeline.leads is None:
            # The dimension of an analysis may be its start, beside a valid time that is the same.
            names = [self.valid_name, *({dim} & set(time_names(data)))]
            return {name: _labelled_like(data, name, ends) for name in names}
        coords = {}
        if self.lead_name is not None:
            coords[self.lead_name] = _leads_like(data, self.lead_name, ends)
        if self.valid_name is not None and self.starts is not None:
            valid = sum_of(self.starts, ends)
            coords[self.valid_name] = _labelled_like(data, self.valid_name, valid)
        return coords


def _labelled_like(data: Labelled, name: Hashable, labels: xr.Variable) -> xr.Variable:
    attrs = {key: value for key, value in data[name].attrs.items() if key != "bounds"}
    return xr.Variable(labels.dims, labels.data, attrs)


def _leads_like(data: Labelled, name: Hashable, leads: xr.Variable) -> xr.Variable:
    """Leads as numbers in the units of the old ones, if those were numbers and the units fit."""
    old, new = data[name], _labelled_like(data, name, leads)
    unit = to_leads(1, old.attrs.get("units")) if old.dtype.kind in "iuf" else None
    if unit is not None and unit.dtype.kind == leads.dtype.kind:
        numbers = leads.values / unit
        return new.copy(data=numbers if (numbers % 1).any() else numbers.astype(old.dtype))
    new.attrs.pop("units", None)
    if leads.dtype.kind == "f":
        new.attrs["units"] = "months"
    return new
