"""From ``max_lag`` and a grid's labels to the pairs that a variogram score counts."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xwscore.kernels.lags import Lags
from xwscore.labels.conventions import is_global_longitude

MOST_COMPONENTS = 100_000
"""All pairs of a longer vector would take minutes to hours for each case."""


def lags_of(fcst: xr.DataArray, dims: tuple[Hashable, ...], max_lag: Any) -> Lags:
    """The pairs along ``dims`` within ``max_lag``, unless they are too many to score."""
    if max_lag is None or isinstance(max_lag, Mapping):
        limits = dict(max_lag or {})
    else:
        limits = dict.fromkeys(dims, max_lag)
    for dim, steps in limits.items():
        if dim not in dims:
            raise ValueError(f"max_lag names {dim!r}; choose among the vector_dims, {dims}.")
        if not isinstance(steps, numbers.Integral) or isinstance(steps, bool) or steps < 0:
            raise ValueError(
                f"max_lag is {steps!r} for {dim!r}; give a whole number of grid steps, 0 or more."
            )
    lags = Lags(
        tuple(fcst.sizes[dim] for dim in dims),
        tuple(int(limits[dim]) if dim in limits else None for dim in dims),
        tuple(dim in limits and is_global_longitude(fcst, dim) for dim in dims),
    )
    pairs, size = lags.count(), math.prod(lags.shape)
    if pairs > math.comb(MOST_COMPONENTS, 2):
        raise ValueError(
            f"The variogram score of {size:,} components has {pairs:,} pairs, and the limit is "
            f"all the pairs of {MOST_COMPONENTS:,} components. Keep only near pairs, as with "
            f"max_lag={dict.fromkeys(dims, 3)}."
        )
    if limits and not pairs and size > 1:
        raise ValueError(f"max_lag={max_lag} leaves no pair of components. Allow at least 1 step.")
    return lags
