"""How each peer is asked for what xwscore computes, for both the tests and the benchmark.

Each call takes ``(obs, fcst)``. Peers score quantiles and not ensembles, so NumPy finds those.
"""

import operator
from functools import partial

import numpy as np
import scores
import scoringrules
import xarray as xr
import xskillscore

import xwscore as xw
from tests.helpers import in_backend

SWEEP = np.linspace(-1, 2, 20).round(2).tolist()
EDGES = [-0.43, 0.43]
COST_LOSS = (np.arange(1, 100) / 100).tolist()


def diebold_mariano(differences, horizon):
    """The p-values of scores' test of the series along ``time``."""
    (dim,) = set(differences.dims) - {"time"}
    size = differences.sizes[dim]
    series = differences.assign_coords({dim: np.arange(size), "h": (dim, [horizon] * size)})
    result = scores.stats.statistical_tests.diebold_mariano(
        series, dim, "h", method="HLN", statistic_distribution="t"
    )
    return 2 * np.minimum(result.confidence_gt_0, 1 - result.confidence_gt_0).values


def _with_backends(call):
    return {f"scoringrules ({b})": in_backend(call, b) for b in ("numpy", "numba")}


def _scores_brier(obs, fcst, thresholds, fair=False):
    return scores.probability.brier_score_for_ensemble(
        *(fcst, obs, "member", thresholds),
        preserve_dims="all",
        fair_correction=fair,
        event_threshold_operator=operator.gt,
    ).squeeze()


def _xskillscore_brier(obs, fcst, thresholds):
    return xskillscore.threshold_brier_score(obs, fcst, thresholds, dim=[])


def _xskillscore_fair_brier(obs, fcst):
    return xskillscore.brier_score(obs > 0.5, fcst > 0.5, fair=True, dim=[])


def _scoringrules_brier(obs, fcst, backend):
    share = (fcst.values > 0.5).mean(fcst.get_axis_num("member"))
    return scoringrules.brier_score((obs.values > 0.5) * 1.0, share, backend=backend)


def _xskillscore_rps(obs, fcst, fair=False):
    return xskillscore.rps(obs, fcst, np.array(EDGES), dim=[], fair=fair)


def _quantiles(fcst, levels):
    values = np.quantile(fcst.values, levels, fcst.get_axis_num("member"), method="inverted_cdf")
    return [fcst.isel(member=0, drop=True).copy(data=one) for one in values]


def _scores_quantile(obs, fcst):
    return scores.continuous.quantile_score(
        *_quantiles(fcst, [0.75]), obs, 0.75, preserve_dims="all"
    )


def _scoringrules_quantile(obs, fcst, backend):
    (quantile,) = _quantiles(fcst, [0.75])
    return scoringrules.quantile_score(obs.values, quantile.values, 0.75, backend=backend)


def _scores_interval(obs, fcst):
    ends = _quantiles(fcst, [0.25, 0.75])
    return scores.continuous.interval_score(*ends, obs, 0.5, preserve_dims="all").total


def _scoringrules_interval(obs, fcst, backend):
    lower, upper = _quantiles(fcst, [0.25, 0.75])
    return scoringrules.interval_score(obs.values, lower.values, upper.values, 0.5, backend=backend)


def _scoringrules_dss(obs, fcst, backend):
    axis = fcst.get_axis_num("member")
    return scoringrules.dssuv_ensemble(obs.values, fcst.values, axis, bias=True, backend=backend)


def _xskillscore_ranks(obs, fcst):
    return xskillscore.rank_histogram(obs, fcst, random_for_tied=False).values / obs.size


def _xskillscore_reliability(obs, fcst):
    edges = np.append(np.arange(5) / 5 - 1e-9, 1).clip(0)
    share = (fcst > 0.5).mean("member")
    return xskillscore.reliability(obs > 0.5, share, probability_bin_edges=edges).values


def _probability_and_outcome(obs, fcst):
    return (fcst > 0.5).mean("member"), (obs > 0.5) * 1.0


def _cutoffs(fcst):
    return np.arange(fcst.sizes["member"] + 1) / fcst.sizes["member"]


def _scores_roc(obs, fcst):
    return scores.plotdata.roc(*_probability_and_outcome(obs, fcst), _cutoffs(fcst)).AUC


def _scores_roc_area(obs, fcst):
    return scores.probability.roc_auc(*_probability_and_outcome(obs, fcst))


def _xskillscore_roc(obs, fcst):
    probability, outcome = _probability_and_outcome(obs, fcst)
    return xskillscore.roc(outcome, probability, _cutoffs(fcst))


def _scores_miscalibration(obs, fcst):
    p, outcome = (one.values.ravel() for one in _probability_and_outcome(obs, fcst))
    fitted = scores.probability.isotonic_fit(p, outcome)["regression_func"](p)
    return np.mean((p - outcome) ** 2) - np.mean((fitted - outcome) ** 2)


def _scores_potential(obs, fcst):
    worth = scores.probability.relative_economic_value(
        *_probability_and_outcome(obs, fcst),
        cost_loss_ratios=COST_LOSS,
        probability_thresholds=_cutoffs(fcst).tolist(),
        generate_maximum_rev=True,
    )
    return worth["maximum"].values.clip(min=0)  # It leaves out the choice never to act.


def _scores_tail(obs, fcst):
    """No peer has it. The nearest is the PIT of the events, among the members in the event.

    With the observation as one more member, the peer's PIT is the stretch of its rank.
    """
    happened = obs.values > 0.5
    y = xr.DataArray(obs.values[happened], dims="case")
    x = np.column_stack([fcst.transpose(*obs.dims, "member").values[happened], y])
    x = xr.DataArray(np.where(x > 0.5, x, np.nan), dims=("case", "member"))
    shares = scores.probability.Pit(x, y, ensemble_member_dim="member").hist_values(20).values
    return np.append(0, shares.cumsum()) * y.size / (fcst > 0.5).mean("member").sum().item()


ENSEMBLE_WORK = {
    "`brier`": (
        partial(xw.brier, event=0.5),
        {
            "scores": partial(_scores_brier, thresholds=0.5),
            "xskillscore": partial(_xskillscore_brier, thresholds=0.5),
            **_with_backends(_scoringrules_brier),
        },
    ),
    "`brier`, fair": (
        partial(xw.brier, event=0.5, fair=True),
        {
            "scores": partial(_scores_brier, thresholds=0.5, fair=True),
            "xskillscore": _xskillscore_fair_brier,
        },
    ),
    "`brier`, 20 thresholds": (
        partial(xw.brier, event=SWEEP),
        {
            "scores": partial(_scores_brier, thresholds=SWEEP),
            "xskillscore": partial(_xskillscore_brier, thresholds=SWEEP),
        },
    ),
    "`rps`, three categories": (partial(xw.rps, edges=EDGES), {"xskillscore": _xskillscore_rps}),
    "`rps`, fair": (
        partial(xw.rps, edges=EDGES, fair=True),
        {"xskillscore": partial(_xskillscore_rps, fair=True)},
    ),
    "`quantile_score`": (
        partial(xw.quantile_score, level=0.75),
        {"scores": _scores_quantile, **_with_backends(_scoringrules_quantile)},
    ),
    "`interval_score`": (
        partial(xw.interval_score, coverage=0.5),
        {"scores": _scores_interval, **_with_backends(_scoringrules_interval)},
    ),
    "`dss`": (xw.dss, _with_backends(_scoringrules_dss)),
    "`rank_histogram`": (
        lambda obs, fcst: xw.rank_histogram(obs, fcst).frequency,
        {
            "scores": lambda obs, fcst: scores.probability.rank_histogram(fcst, obs, "member"),
            "xskillscore": _xskillscore_ranks,
        },
    ),
    "`reliability`": (
        lambda obs, fcst: xw.reliability(obs, fcst, 0.5, bins=5).observed_frequency,
        {"xskillscore": _xskillscore_reliability},
    ),
    "`tail_calibration`": (
        lambda obs, fcst: xw.tail_calibration(obs, fcst, 0.5).combined,
        {"scores": _scores_tail},
    ),
    "`brier_decomposition`": (
        lambda obs, fcst: xw.brier_decomposition(obs, fcst, 0.5).miscalibration,
        {"scores": _scores_miscalibration},
    ),
    "`roc`": (
        lambda obs, fcst: xw.roc(obs, fcst, 0.5).area,
        {"scores": _scores_roc, "xskillscore": _xskillscore_roc},
    ),
    "`roc`, against the area alone": (
        lambda obs, fcst: xw.roc(obs, fcst, 0.5).area,
        {"scores": _scores_roc_area},
    ),
    "`economic_value`": (
        lambda obs, fcst: xw.economic_value(obs, fcst, 0.5, cost_loss=COST_LOSS).potential,
        {"scores": _scores_potential},
    ),
}
