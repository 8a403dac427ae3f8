"""Is one forecast better than another, beyond chance?"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xwscore.kernels.diagnostics import significance
from xwscore.labels.align import align_to
from xwscore.labels.apply import Argument, apply_kernel, as_array
from xwscore.labels.conventions import Labelled, as_dims, holds_dates, role_of
from xwscore.labels.pairing import warn
from xwscore.labels.results import describe, units_of
from xwscore.labels.units import units_differ
from xwscore.verify.checks import require_integer
from xwscore.verify.likeness import unlikeness
from xwscore.verify.statistic import count_attrs, merge_variables
from xwscore.verify.summary import weighted_sums

__all__ = ["compare"]

_FIELD = "_field"


def compare(
    score: Labelled,
    reference: Labelled | float,
    dim: Hashable | Iterable[Hashable],
    *,
    method: Literal["dm", "bootstrap"] = "dm",
    confidence: float = 0.95,
    weights: xr.DataArray | None = None,
    adjust_over: Hashable | Iterable[Hashable] | None = None,
    horizon: int | None = None,
    block_length: int | None = None,
    resamples: int = 999,
    seed: int = 0,
) -> xr.Dataset:
    r"""Test whether two forecasts' mean scores differ, on the cases that both have.

    The Diebold-Mariano statistic of n differences with mean :math:`\bar d` and autocovariances
    :math:`\gamma_k`, with the small-sample correction of Harvey, Leybourne and Newbold, is

    .. math::

        t = \bar d \sqrt{\frac{(n - h)(n - h + 1)}{n (\gamma_0 + 2 \sum_{k=1}^{h-1} \gamma_k)}}

    Every label of the other dimensions gets its own two-sided test.

    Parameters
    ----------
    score, reference : DataArray or Dataset
        The same score of two forecasts, one value for each case. Lazy scores give a lazy result.
    dim : str or list of str
        The dimension along which the cases follow each other. Of several, that is the one that
        holds times, or else the first. The others, such as ``lat`` and ``lon``, are averaged over
        before the test, since their cases are far from independent.
    method : {"dm", "bootstrap"}
        The Diebold-Mariano test, or a studentised circular block bootstrap.
    confidence : float
        The coverage of the interval.
    weights : DataArray, optional
        Weights of the cases, as in `summarize`.
    adjust_over : str or list of str, optional
        The dimensions across which the false discovery rate is controlled. By default, all.
    horizon : int, optional
        For ``"dm"``: h, the first lag without autocorrelation, which gives the published test on
        n - 1 degrees of freedom. By default each series gets its own h, and
        (n - 1) / (2 h - 1) degrees of freedom.
    block_length : int, optional
        For ``"bootstrap"``. By default three times the automatic h, and at most n / 5.
    resamples, seed : int
        For ``"bootstrap"``. No p-value is below 1 / (resamples + 1).

    Returns
    -------
    Dataset
        ``difference`` (score - reference, so negative is better), its interval from ``lower`` to
        ``upper``, ``skill`` (1 - the ratio of the means, meaningful for positive scores),
        ``p_value``, ``p_adjusted`` (Benjamini-Hochberg) and ``n_scored``. The p-values and the
        interval are NaN with fewer than 5 times, 5 blocks or 2 h times. For Datasets, each
        variable ``x`` gives ``x_difference`` and so on.

    Examples
    --------
    >>> score = xr.DataArray([1.0, 2.0, 1.5, 1.0, 2.5, 1.0], dims="time")
    >>> reference = xr.DataArray([2.0, 2.5, 1.5, 2.0, 3.0, 1.0], dims="time")
    >>> result = xw.compare(score, reference, "time")
    >>> [result[name].round(3).item() for name in ("difference", "skill", "p_value")]
    [-0.5, 0.25, 0.041]
    """
    test = _choose_test(method, confidence, horizon, block_length, resamples, seed)
    if not isinstance(score, xr.Dataset):
        score = as_array(score, "score")
    dims = as_dims(dim, score, "dim")
    if not dims:
        raise ValueError(
            "dim is empty. Name the dimension along which the cases follow each other."
        )
    attrs = {"method": method, "confidence": confidence}
    if isinstance(score, xr.DataArray):
        return _compare(score, reference, dims, test, weights, adjust_over).assign_attrs(attrs)
    results = {}
    for name, theirs in _pair_variables(score, reference, _series_dim(score, dims)).items():
        own_dims = [d for d in dims if d in score[name].dims]
        results[name] = _compare(score[name], theirs, own_dims, test, weights, adjust_over)
    return merge_variables(results).assign_attrs(attrs)


def _choose_test(
    method: str,
    confidence: float,
    horizon: int | None,
    block_length: int | None,
    resamples: int,
    seed: int,
) -> significance.Test:
    if method not in ("dm", "bootstrap"):
        raise ValueError(f"method is {method!r}; choose 'dm' or 'bootstrap'.")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence!r}; give a fraction, such as 0.95.")
    own, foreign = ("horizon", "block_length") if method == "dm" else ("block_length", "horizon")
    lengths = {"horizon": horizon, "block_length": block_length}
    if lengths[foreign] is not None:
        raise ValueError(f"{foreign} has no meaning for method={method!r}. Use {own}.")
    if lengths[own] is not None:
        require_integer(own, lengths[own], 1)
    if method == "dm":
        return partial(significance.diebold_mariano, confidence=confidence, horizon=horizon)
    require_integer("resamples", resamples, int(np.ceil(round(confidence / (1 - confidence), 6))))
    require_integer("seed", seed, 0)
    return partial(
        significance.block_bootstrap,
        confidence=confidence,
        block_length=block_length,
        resamples=resamples,
        seed=seed,
    )


def _pair_variables(
    score: xr.Dataset, reference: Labelled | float, along: Hashable
) -> dict[Hashable, xr.DataArray | float]:
    """The reference of each score. Counts, and variables that are no series, are passed over."""
    ancillary = {
        name for v in score.values() for name in v.attrs.get("ancillary_variables", "").split()
    }
    ancillary |= {name for name in score if str(name).endswith(("n_scored", "n_missing"))}
    names = [name for name, v in score.items() if along in v.dims and name not in ancillary]
    if not isinstance(reference, xr.Dataset):
        if len(names) > 1:
            raise TypeError(
                f"score has the variables {names} and reference is not a Dataset. Pass two "
                "Datasets, or select one variable."
            )
        return dict.fromkeys(names, reference)
    if lacking := [name for name in names if name not in reference.data_vars]:
        raise ValueError(
            f"reference has no variable {lacking[0]!r}; it has {list(reference.data_vars)}. "
            f"Rename one, or leave {lacking[0]!r} out of score."
        )
    return {name: reference[name] for name in names}


def _series_dim(score: Labelled, dims: list[Hashable]) -> Hashable:
    return next((d for d in dims if role_of(score, d) in ("start", "time")), dims[0])


def _compare(
    score: xr.DataArray,
    reference: Labelled | float,
    dims: list[Hashable],
    test: significance.Test,
    weights: xr.DataArray | None,
    adjust_over: Hashable | Iterable[Hashable] | None,
) -> xr.Dataset:
    reference = as_array(reference, "reference")
    units = units_of(score, reference)
    what, weight = score.attrs.get("long_name", score.name or "score"), score.attrs.get("weight")
    _warn_if_unlike(score, reference)
    along = _series_dim(score, dims)
    if along in score.indexes and holds_dates(score[along]):
        times = score.indexes[along]
        score = score if times.is_monotonic_increasing else score.isel({along: times.argsort()})

    counts = None
    if len(dims) > 1 or weights is not None:
        others = [d for d in dims if d != along]
        score, reference, weights, counts = _means_in_common(score, reference, others, weights)
    elif along not in reference.dims:
        reference = reference.expand_dims({along: score.sizes[along]})
    arrays = {"score": score, "reference": reference, "weights": weights}
    table = apply_kernel(
        partial(significance.compare_series, test=test),
        [Argument(name, array, (along,)) for name, array in arrays.items()],
        dtype=np.float64,
        new_dims={_FIELD: len(significance.FIELDS)},
    )
    fields = {name: table.isel({_FIELD: i}) for i, name in enumerate(significance.FIELDS)}
    n_scored = fields.pop("n_scored")
    if counts is not None:
        n_scored = n_scored.copy(data=counts.sum([along]).transpose(*n_scored.dims).data)
    fields["p_adjusted"] = _adjusted(fields["p_value"], adjust_over)

    descriptions = {
        "difference": (f"difference in {what}", units),
        "skill": (f"skill in {what}", "1"),
        "lower": ("lower confidence limit of the difference", units),
        "upper": ("upper confidence limit of the difference", units),
        "p_value": ("two-sided p-value", "1"),
        "p_adjusted": ("p-value adjusted for the false discovery rate", "1"),
    }
    variables = {
        name: describe(fields[name], name, *text, weight=weight)
        for name, text in descriptions.items()
    }
    variables["n_scored"] = n_scored.astype(np.int64).assign_attrs(count_attrs("n_scored"))
    return xr.Dataset({name: v.variable for name, v in variables.items()}, n_scored.coords)


def _warn_if_unlike(score: xr.DataArray, reference: xr.DataArray) -> None:
    units = units_of(score), units_of(reference)
    described = all("estimator" in array.attrs for array in (score, reference))
    if units_differ(*units):
        found = f"The units differ: score is in {units[0]!r} and reference in {units[1]!r}"
    elif described and (clause := unlikeness(score, reference)):
        found = f"score is not like reference: {clause}"
    else:
        return
    warn(f"{found}. Compare the same score of the same quantity.")


def on_common_cases(
    score: xr.DataArray, reference: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both scores on the labels of the first, and NaN wherever either is."""
    reference = align_to(score, reference, "reference", "score")
    common = score.variable.notnull() & reference.variable.notnull()
    coords = {name: reference[name].variable for name in reference.indexes}
    coords.update(score.coords.variables)
    ours, theirs = (
        xr.DataArray(array.variable.where(common).transpose(*common.dims), coords, name=array.name)
        for array in (score, reference)
    )
    return ours, theirs


def _means_in_common(
    score: xr.DataArray, reference: xr.DataArray, dims: list[Hashable], weights: xr.DataArray | None
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray, xr.DataArray]:
    """Both means over the cases that both have, with the weight and the count behind them."""
    ours, theirs = (
        weighted_sums(array, dims, weights=weights) for array in on_common_cases(score, reference)
    )
    weight = ours["weight"].where(ours["weight"] > 0)
    return ours["total"] / weight, theirs["total"] / weight, weight, ours["n_scored"]


def _adjusted(p_value: xr.DataArray, over: Hashable | Iterable[Hashable] | None) -> xr.DataArray:
    family = p_value.dims if over is None else tuple(as_dims(over, p_value, "adjust_over"))
    adjusted = apply_kernel(
        partial(significance.adjust_for_discoveries, ndim=len(family)),
        [Argument("p_value", p_value, family)],
        dtype=np.float64,
        new_dims={dim: p_value.sizes[dim] for dim in family},
    )
    return adjusted.transpose(*p_value.dims)
