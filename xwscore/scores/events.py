"""Scores of the probabilities of events and of ordered categories."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xwscore.kernels.ensemble.events import Brier, brier_scores
from xwscore.kernels.parametric import derived
from xwscore.scores.ensemble import Form, Observations, Score, Values, estimator
from xwscore.scores.parametric import score_forecast
from xwscore.scores.results import rename_scores
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight, above

__all__ = ["brier", "rps"]

_ESTIMATORS = ("empirical", "fair", "exact")
_BRIER = Traits(name="brier", title="Brier score", weighting="event", estimators=_ESTIMATORS)
_RPS = Traits(name="rps", title="ranked probability score", estimators=_ESTIMATORS)
_EVENTS = Form(brier_scores, needs="weight")


@declares(_BRIER)
def brier(
    obs: Observations,
    fcst: Any,
    event: Weight | Values,
    *,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Any:
    r"""The Brier score of the probability p that a forecast gives to an event. Lower is better.

    .. math:: (p - o)^2, \qquad o = 1 \text{ if the event happened, and else } 0

    Its integral over thresholds is the `crps`, and over some of them the `twcrps`.

    Parameters
    ----------
    obs, fcst
        As in `crps`: an ensemble or a distribution.
    event : Weight, number, list or DataArray
        ``above``, ``below``, ``between`` or ``outside`` from `xwscore.weights`, all of which
        leave out their bounds. A bare threshold t means ``above(t)``.
    fair : bool
        Subtract p (1 - p) / (M - 1), the penalty for having only M members.
    member_dim, member_weights, skipna
        As in `crps`.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0, 5.0], dims="member")
    >>> xw.brier(3.0, fcst, [1, 2, 4]).values
    array([0.0625, 0.25  , 0.0625])
    """
    return score_forecast(
        Score(_BRIER, Brier(bool(fair)), 0, {"estimator": estimator(fair)}),
        _EVENTS,
        obs,
        fcst,
        as_event(event),
        exact=derived.brier,
        ensemble_only={"fair": fair},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(_RPS)
def rps(
    obs: Observations,
    fcst: Any,
    edges: Values,
    *,
    edge_dim: Hashable | None = None,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Any:
    r"""The ranked probability score of ordered categories: a sum of `brier` scores.

    .. math:: \sum_k (F(t_k) - 1\{y \le t_k\})^2

    A value on an edge belongs to the category below it. The sum is not divided by the number of
    edges.

    Parameters
    ----------
    obs, fcst
        As in `crps`: an ensemble or a distribution.
    edges : list or DataArray
        The boundaries t between the categories, such as ``obs.quantile([1/3, 2/3], "time")``.
    edge_dim : hashable, optional
        The dimension of ``edges`` that lists the boundaries, if it is not the only one that
        ``obs`` and ``fcst`` lack.
    fair, member_dim, member_weights, skipna
        As in `brier`.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0, 5.0], dims="member")
    >>> float(xw.rps(3.0, fcst, [1, 2, 4]))
    0.375
    """
    given = edges
    if not isinstance(edges, xr.DataArray | xr.Dataset):
        edge_dim = "_edge"
        edges = xr.DataArray(np.atleast_1d(edges), dims=[edge_dim])
    edge_dim = _edge_dim(edges, edge_dim, obs, fcst)
    each = brier(
        obs,
        fcst,
        edges,
        fair=fair,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )
    total = each.sum(edge_dim, skipna=False, keep_attrs=True)
    return rename_scores(total, _RPS, edges=given)


def _edge_dim(edges: xr.DataArray | xr.Dataset, edge_dim: Hashable | None, *data: Any) -> Hashable:
    taken = {dim for one in data for dim in getattr(one, "dims", ())}
    own = [dim for dim in edges.dims if dim not in taken]
    if edge_dim is None and len(own) == 1:
        edge_dim = own[0]
    if edge_dim not in own:
        raise ValueError(
            f"The dimensions that edges has and the data lack are {own or 'none'}. One of them "
            "must list the boundaries between the categories: name it with edge_dim=."
        )
    if not edges.sizes[edge_dim]:
        raise ValueError("edges is empty. Give at least one boundary between two categories.")
    return edge_dim


def as_event(event: Weight | Values) -> Weight:
    """An indicator weight, from one or from the thresholds to exceed."""
    if not isinstance(event, Weight):
        return above(event)
    if not is_indicator(event):
        raise ValueError(
            f"{event} is no event, which either happens or does not. Use above, below, between or "
            "outside from xwscore.weights."
        )
    return event


def is_indicator(weight: Weight) -> bool:
    """Whether a weight is 1 on some intervals and 0 elsewhere."""
    unknown = [np.array(np.nan)] * len(weight.parameters)
    return not weight.joint and weight.weight_function(*unknown).intervals() is not None
