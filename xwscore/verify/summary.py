"""Weighted means of scores, with the number of cases behind each."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.align import align_to
from xwscore.labels.conventions import Labelled, as_dims, dims_of, find
from xwscore.labels.matching.grids import on_sphere

__all__ = ["area_weights", "summarize"]

SUMS = ("total", "weight", "n_scored", "n_missing")
"""What a mean is made of. The sums over separate cases add up."""

_UNEVEN = 1.5


def area_weights(field: Labelled) -> xr.DataArray:
    """Weights in proportion to the area of each grid cell.

    ==================================================  ========================================
    grid                                                weight
    ==================================================  ========================================
    latitude (or a rotated latitude) as a dimension     cos(latitude)
    two-dimensional latitude and longitude              the cell's area on the sphere, largest 1
    a list of stations or points                        1 each, since a point has no area
    ==================================================  ========================================

    Parameters
    ----------
    field : DataArray or Dataset
        Only its coordinates are used.

    Returns
    -------
    DataArray
        float64 weights. They need not sum to 1: `summarize` scales them over the scored cases.

    Examples
    --------
    >>> field = xr.DataArray([1.0, 1.0], coords={"lat": [0, 60]})
    >>> xw.area_weights(field).round(3).values
    array([1. , 0.5])
    """
    name = latitude_of(field)
    if name is None:
        raise ValueError(
            "Area weights need a latitude, but the coordinates are "
            f"{', '.join(map(repr, field.coords)) or 'none'}. Name it 'lat', give it the units "
            "'degrees_north', or make the weights yourself."
        )
    latitude = field[name].reset_coords(drop=True).astype(np.float64).compute()
    if (abs(latitude) > 90.001).any():
        raise ValueError(
            f"{name!r} runs from {float(latitude.min()):g} to {float(latitude.max()):g}, so it is "
            "not a latitude in degrees. Correct it, or make the weights yourself."
        )
    beside = [n for n in find(field, "longitude") if dims_of(field, [n]) == set(latitude.dims)]
    if beside and latitude.ndim == 2 and min(latitude.shape) > 1:
        values = _cell_areas(latitude.values, field[beside[0]].transpose(*latitude.dims).values)
    elif beside and latitude.ndim == 1:
        values = np.ones(latitude.shape)
    else:
        _warn_if_uneven(latitude)
        values = np.cos(np.radians(latitude.values.clip(-90, 90)))
    attrs = {"long_name": "relative cell area", "units": "1"}
    return xr.DataArray(values, latitude.coords, latitude.dims, "area_weights", attrs)


def latitude_of(field: Labelled) -> Hashable | None:
    """The coordinate that area weights come from, if there is one."""
    rotated = [
        n for n, c in field.coords.items() if c.attrs.get("standard_name") == "grid_latitude"
    ]
    return next((n for n in [*rotated, *find(field, "latitude")] if n in field.coords), None)


def _cell_areas(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    points = on_sphere(latitude, longitude)
    sides = []
    for axis in (0, 1):
        steps = np.diff(points, axis=axis)
        before = np.concatenate([steps.take([0], axis), steps], axis)
        after = np.concatenate([steps, steps.take([-1], axis)], axis)
        # The mean length along the mean direction, so that cells at the edge are not special.
        length = np.linalg.norm(before, axis=-1) + np.linalg.norm(after, axis=-1)
        chord = np.maximum(np.linalg.norm(before + after, axis=-1), 1e-300)
        sides.append((before + after) * (length / chord)[..., None])
    areas = np.maximum(np.linalg.norm(np.cross(*sides), axis=-1), 1e-300)
    return areas / np.nanmax(areas)


def _warn_if_uneven(latitude: xr.DataArray) -> None:
    steps = np.diff(np.unique(latitude.values)) if latitude.ndim == 1 else np.empty(0)
    if steps.size > 2 and np.quantile(steps, 0.9) > _UNEVEN * np.quantile(steps, 0.1):
        warnings.warn(
            f"The steps of {latitude.name!r} vary from {steps.min():g} to {steps.max():g} degrees, "
            "and area weights are cos(latitude) alone. On a stretched grid, use the cells' own "
            "areas as the weights.",
            stacklevel=3,
        )


def summarize(
    score: Labelled,
    dim: Hashable | Iterable[Hashable],
    *,
    weights: xr.DataArray | None = None,
    by: xr.DataArray | Sequence[xr.DataArray] | None = None,
) -> xr.Dataset:
    r"""The weighted mean of a score, with the number of cases that it covers and lacks.

    .. math:: \bar S = \sum_i a_i S_i \Big/ \sum_i a_i

    Both sums run over the cases whose score is not NaN, in float64. A mean of outcome-weighted
    scores therefore leaves out the cases where the score is undefined: see ``n_missing``.

    Parameters
    ----------
    score : DataArray or Dataset
        One value for each case. A lazy score gives a lazy result.
    dim : str or list of str
        The dimensions to average over.
    weights : DataArray, optional
        Not negative, such as `area_weights`. A case of weight 0 is outside the mean and both
        counts, so a mask is a weight. A NaN weight makes its case missing. A dimension that
        only the weights have, such as overlapping regions, stays in the result.
    by : DataArray or list of DataArray, optional
        Group labels, such as regions or ``obs.valid_time.dt.season``. Each gives the result a
        dimension of the same name. A case whose label is NaN is in no group. Lazy labels are read.

    Returns
    -------
    Dataset
        ``score``, ``n_scored`` and ``n_missing``. For a Dataset, each variable ``x`` gives ``x``,
        ``x_n_scored`` and ``x_n_missing``.

    Examples
    --------
    >>> score = xr.DataArray([1.0, 3.0, np.nan], dims="time")
    >>> {name: value.item() for name, value in xw.summarize(score, "time").items()}
    {'score': 2.0, 'n_scored': 2, 'n_missing': 1}
    """
    dims = as_dims(dim, score, "dim")
    if isinstance(score, xr.Dataset):
        parts = [
            summarize(one, [d for d in dims if d in one.dims], weights=weights, by=by).rename(
                score=name, n_scored=f"{name}_n_scored", n_missing=f"{name}_n_missing"
            )
            for name, one in score.data_vars.items()
        ]
        return xr.merge(parts, join="exact", compat="override", combine_attrs="override")
    sums = weighted_sums(score, dims, weights=weights, by=by)
    mean = sums["total"] / sums["weight"].where(sums["weight"] > 0)
    mean.attrs = dict(score.attrs)
    counts = {
        name: sums[name].astype(np.int64).assign_attrs(count_attrs(name))
        for name in ("n_scored", "n_missing")
    }
    return xr.Dataset({"score": mean, **counts})


def count_attrs(name: str) -> dict[str, str]:
    """The attributes of ``n_scored`` or ``n_missing``."""
    which = "in" if name == "n_scored" else "without a score, left out of"
    return {"long_name": f"number of cases {which} the mean", "units": "1"}


def weighted_sums(
    score: xr.DataArray,
    dims: Sequence[Hashable],
    *,
    weights: xr.DataArray | None = None,
    by: xr.DataArray | Sequence[xr.DataArray] | None = None,
) -> xr.Dataset:
    """The `SUMS` of a score over ``dims``."""
    weights = xr.DataArray(1.0) if weights is None else _aligned(weights, score, "weights")
    codes, groups = _group_codes(by, score, dims)
    order = list(dict.fromkeys([*score.dims, *weights.dims, *codes.dims]))
    kept = [d for d in order if d not in dims]
    for name in groups:
        if name in kept:
            raise ValueError(
                f"by is named {name!r}, like a dimension that stays in the result. Rename it."
            )
    arrays = [
        array.set_dims([d for d in order if d not in array.dims] + list(array.dims))
        .transpose(*order)
        .data
        for array in (score.variable, weights.variable, codes)
    ]
    shape = tuple(len(labels) for labels in groups.values())
    lazy = score.chunks is not None or weights.chunks is not None
    axes = tuple(axis for axis, d in enumerate(order) if d in dims)
    add_up: Any = _lazy_sums if lazy else _block_sums
    sums = add_up(*arrays, axes, math.prod(shape) if groups else None).sum(axes)
    sums = sums.reshape(*sums.shape[:-2], *shape, len(SUMS))
    coords = {
        name: coord.variable
        for source in (weights, score)
        for name, coord in source.coords.items()
        if set(coord.dims) <= set(kept) and name not in groups
    }
    variables = {name: ([*kept, *groups], sums[..., i]) for i, name in enumerate(SUMS)}
    return xr.Dataset(variables, {**coords, **groups})


def _aligned(array: xr.DataArray, score: xr.DataArray, argument: str) -> xr.DataArray:
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"{argument} is a {type(array).__name__}. Give a DataArray, so that it can be "
            "matched to the score by label."
        )
    return align_to(score, array, argument, "score")


def _group_codes(
    by: xr.DataArray | Sequence[xr.DataArray] | None, score: xr.DataArray, dims: Sequence[Hashable]
) -> tuple[xr.Variable, dict[Hashable, np.ndarray]]:
    """Each case's group, counted through all combinations of labels, or -1; and the labels."""
    codes = xr.Variable((), 0)
    groups: dict[Hashable, np.ndarray] = {}
    several: Any = [] if by is None else by if isinstance(by, list | tuple) else [by]
    for labels in several:
        labels = _aligned(labels, score, "by")
        if strangers := [d for d in labels.dims if d not in score.dims]:
            raise ValueError(
                f"by has the dimension {strangers[0]!r}, which the score lacks: it has "
                f"{', '.join(map(repr, score.dims))}. Give a label for each case."
            )
        name = "group" if labels.name is None else labels.name
        if name in groups:
            raise ValueError(f"Two arrays in by are named {name!r}. Give each its own name.")
        own, groups[name] = pd.factorize(labels.values.ravel(), sort=True)
        code = xr.Variable(labels.dims, own.reshape(labels.shape))
        codes = (codes * len(groups[name]) + code).where((codes >= 0) & (code >= 0), -1)
    return codes, groups


def _lazy_sums(score: Any, weights: Any, codes: Any, axes: tuple[int, ...], n: int | None) -> Any:
    import dask.array as da

    index = tuple(range(score.ndim))
    return da.blockwise(
        _block_sums,
        (*index, -1, -2),
        *(item for array in (score, weights, codes) for item in (da.asarray(array), index)),
        axes=axes,
        n=n,
        new_axes={-1: 1 if n is None else n, -2: len(SUMS)},
        adjust_chunks=dict.fromkeys(axes, 1),
        meta=np.empty((0,) * (score.ndim + 2)),
    )


def _block_sums(
    score: np.ndarray, weights: np.ndarray, codes: np.ndarray, axes: tuple[int, ...], n: int | None
) -> np.ndarray:
    """The sums over ``axes``, which keep length 1; then an axis of groups and one of sums."""
    weights = np.asarray(weights, dtype=np.float64)
    if (weights < 0).any() or np.isinf(weights).any():
        raise ValueError(
            f"weights run from {np.nanmin(weights):g} to {np.nanmax(weights):g}. They must be "
            "finite and not negative."
        )
    scored = ~np.isnan(score) & (weights > 0)
    missing = ~scored & (weights != 0)
    with np.errstate(invalid="ignore"):  # An infinite score may meet a weight of 0.
        terms = [score * weights, np.broadcast_to(weights, scored.shape)]
        if n is None:
            sums = [term.sum(axes, where=scored, keepdims=True) for term in terms]
            sums += [np.count_nonzero(flags, axes, keepdims=True) for flags in (scored, missing)]
            return np.stack(sums, -1)[..., None, :]
    shape = [1 if axis in axes else size for axis, size in enumerate(scored.shape)]
    rows = math.prod(shape)
    bins = np.arange(rows).reshape(shape) * (n + 1) + np.broadcast_to(codes + 1, scored.shape)
    inside = bins[scored]
    sums = [np.bincount(inside, term[scored], rows * (n + 1)) for term in terms]
    sums += [np.bincount(cases, minlength=rows * (n + 1)) for cases in (inside, bins[missing])]
    return np.stack(sums, -1).astype(np.float64).reshape(*shape, n + 1, len(SUMS))[..., 1:, :]
