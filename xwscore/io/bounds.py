"""The period that each record covers, from CF's bounds on its valid time or its lead."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.io.layout import Layout
from xwscore.io.times import with_dates
from xwscore.labels.matching.dates import date_keys, leads_of, sum_of


def record_bounds(
    raw: xr.Dataset, data: xr.Dataset, starts: xr.Variable, leads: xr.Variable, layout: Layout
) -> tuple[np.ndarray, np.ndarray] | None:
    """The first and last date of each record's period, or None if the file states none.

    ``raw`` is the file with its times as numbers, and ``data`` the same with dates. A coordinate
    is known as the valid time or the lead by its values, whatever made it so.
    """
    sizes = {**starts.sizes, **leads.sizes}
    for name, coord in data.coords.variables.items():
        edges = _edges(raw, name) if set(coord.dims) <= set(sizes) else None
        if edges is None:
            continue
        spans = leads_of(coord, layout.lead_units)
        if spans is not None and _are_equal(spans, leads):
            ends = [leads_of(edge, layout.lead_units) for edge in edges]
            dates = [sum_of(starts, end) for end in ends if end is not None]
        elif coord.dtype.kind in "MO" and _are_equal(coord, sum_of(starts, leads)):
            decoded = [with_dates(xr.Dataset(coords={name: edge}), layout) for edge in edges]
            dates = [one.variables[name] for one in decoded if one[name].dtype.kind in "MO"]
        else:
            continue
        if len(dates) == 2:
            first, last = (one.set_dims(sizes).values.ravel() for one in dates)
            return first, last
    return None


def _edges(raw: xr.Dataset, name: Hashable) -> list[xr.Variable] | None:
    """The two bounds of a coordinate, as numbers with their units."""
    coord = raw.variables.get(name)
    if coord is None or "climatology" in coord.attrs:  # Those span years of separate periods.
        return None
    # Files that have been through other tools often keep the variable and lose the attribute.
    names = [coord.attrs.get("bounds"), f"{name}_bnds", f"{name}_bounds"]
    bounds = next((raw.variables[one] for one in names if one in raw.variables), None)
    if bounds is None:
        return None
    sides = [dim for dim in bounds.dims if dim not in coord.dims]
    if len(sides) != 1 or bounds.sizes[sides[0]] != 2:
        return None
    stated = {**coord.attrs, **bounds.attrs}
    attrs = {key: stated[key] for key in ("units", "calendar", "standard_name") if key in stated}
    values = bounds.transpose(sides[0], ...)
    return [xr.Variable(values.dims[1:], edge, attrs, bounds.encoding) for edge in values.values]


def _are_equal(first: xr.Variable, second: xr.Variable) -> bool:
    """Whether two sets of dates or of leads agree wherever both are known."""
    if first.dtype.kind != second.dtype.kind:
        return False
    sizes = {**first.sizes, **second.sizes}
    one, other = (labels.set_dims(sizes).values.ravel() for labels in (first, second))
    known = ~(pd.isnull(one) | pd.isnull(other))
    if one.dtype.kind == "O":
        return np.array_equal(date_keys(one[known]), date_keys(other[known]))
    return np.array_equal(one[known], other[known])
