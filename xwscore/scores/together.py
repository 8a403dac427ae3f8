"""The CRPS and a threshold-weighted CRPS of the same ensemble, from one sort of its members."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xwscore.kernels.weights.intervals import Between
from xwscore.scores.results import describe_score, weight_attrs
from xwscore.scores.univariate import crps, twcrps
from xwscore.weights.base import Weight

_COLUMN = "_column"


def crps_and_twcrps(
    obs: xr.DataArray, fcst: Any, weight: Weight, **options: Any
) -> tuple[xr.DataArray, xr.DataArray]:
    """What `crps` and `twcrps` give with these options, but without the warning for directions.

    The CRPS is that weighted by an interval without ends, so it can join a list of thresholds.
    Where it cannot, the two are scored in turn.
    """
    ends = _open_ends(weight) if isinstance(fcst, xr.DataArray) else None
    values = [] if ends is None else [value for _, value in weight.parameters]
    listed = {dim for value in values for dim in value.dims} - {*obs.dims, *fcst.dims}
    if ends is None or len(listed) > 1 or any(listed - set(value.dims) for value in values):
        return crps(obs, fcst, circular=False, **options), twcrps(obs, fcst, weight, **options)
    [dim] = listed or [_COLUMN]

    parameters = []
    labels: dict[Any, xr.Variable] = {}
    for (key, value), end in zip(weight.parameters, ends, strict=True):
        bounds = value.variable.set_dims(dict.fromkeys([dim], 1) | dict(value.sizes))
        # It comes first, since the compiled kernel reuses it wherever a threshold cuts nothing.
        padded = bounds.astype(np.float64).pad({dim: (1, 0)}, constant_values=end, keep_attrs=True)
        coords = value.coords.variables
        labels |= {name: coord for name, coord in coords.items() if dim in coord.dims}
        others = {name: coord for name, coord in coords.items() if dim not in coord.dims}
        parameters.append((key, xr.DataArray(padded, others)))
    both = twcrps(obs, fcst, replace(weight, parameters=tuple(parameters)), **options)

    weighted = both.isel({dim: slice(1, None) if listed else 1}).assign_coords(labels)
    attrs, traits = both.attrs, {one.__name__: vars(one)["traits"] for one in (crps, twcrps)}
    of_weight = weight_attrs(weight, traits["twcrps"], attrs.get("data_units"))
    kept = {key: attrs[key] for key in ("estimator", "ensemble_size")}
    plain = both.isel({dim: 0})
    plain = plain.drop_vars(
        [name for name in plain.coords if name not in {*obs.coords, *fcst.coords}]
    )
    return (
        describe_score(plain, traits["crps"], attrs.get("units"), **kept),
        describe_score(weighted, traits["twcrps"], attrs.get("units"), **kept, **of_weight),
    )


def _open_ends(weight: Weight) -> list[float] | None:
    """The parameters that make a weight on one interval 1 everywhere. None for other weights."""
    probes = np.arange(1.0, len(weight.parameters) + 1)
    if weight.joint or not all(isinstance(value, xr.DataArray) for _, value in weight.parameters):
        return None
    function = weight.weight_function(*probes)
    if not isinstance(function, Between):
        return None
    return [-np.inf if probe == function.lower else np.inf for probe in probes]
