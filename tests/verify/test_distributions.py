"""Event, quantile and moment scores and calibration of distributions, against SciPy's."""

from functools import partial

import numpy as np
import pytest
import scipy.integrate
import scipy.stats as st
import xarray as xr

import xwscore as xw
from tests.helpers import no_compute
from tests.scores.test_events_and_quantiles import LEVEL_WEIGHTS, each_score
from xwscore import dist
from xwscore.weights import above, below, between, norm_cdf, outside

OBS = xr.DataArray([0.0, 0.7, 3.0, 40.0], dims="time")
# Each distribution with its quantile function.
CONTINUOUS = {
    "normal": (dist.Normal(1, 2), st.norm(1, 2).ppf),
    "heavy": (dist.StudentT(1.5, 1, 2), st.t(1.5, 1, 2).ppf),
    "censored": (dist.Gamma(2, 1.5, -2).censored(0), lambda a: max(st.gamma.ppf(a, 2, -2, 1.5), 0)),
    "truncated": (dist.Normal(0, 1).truncated(0.5, 2), st.truncnorm(0.5, 2).ppf),
}


def test_brier_and_rps():
    law, y = st.norm(1, 2), OBS.values
    rain = dist.Normal(1, 2).censored(lower=0)
    for event, p, happened in [
        (above(0), law.sf(0), y > 0),
        (below(0), 0, y < 0),
        (between(0, 3), law.cdf(3) - law.cdf(0), (y > 0) & (y < 3)),
        (outside(0.7, 3), law.cdf(0.7) + law.sf(3), (y < 0.7) | (y > 3)),
    ]:
        np.testing.assert_allclose(xw.brier(OBS, rain, event), (p - happened) ** 2)
    expected = sum((st.poisson.cdf(t, 2) - (y <= t)) ** 2 for t in (0, 3))
    np.testing.assert_allclose(xw.rps(OBS, dist.Poisson(2), [0, 3]), expected)
    assert xw.brier(1, dist.Binomial(1, 0.7), 0) == pytest.approx(0.09)


def test_quantile_interval_and_moment_scores():
    fcst, law, y = dist.Gamma(2, 1.5), st.gamma(2, scale=1.5), OBS.values
    low, high = law.ppf([0.1, 0.9])
    np.testing.assert_allclose(xw.quantile_score(OBS, fcst, 0.9), ((y < high) - 0.9) * (high - y))
    missed = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    np.testing.assert_allclose(xw.interval_score(OBS, fcst, 0.8), high - low + 10 * missed)
    np.testing.assert_allclose(xw.dss(OBS, fcst), (y - 3) ** 2 / 4.5 + np.log(4.5))
    assert xw.dss(0, dist.StudentT(1, 0, 1)) == xw.dss(0, dist.StudentT(2, 0, 1)) == np.inf


@pytest.mark.parametrize("name", CONTINUOUS)
def test_qwcrps_by_quadrature(name):
    fcst, quantile = CONTINUOUS[name]
    weights = {**LEVEL_WEIGHTS, norm_cdf(0.7, 0.002): partial(st.norm.cdf, loc=0.7, scale=0.002)}
    y = OBS.values

    def losses(u):
        """With the level a = 3 u^2 - 2 u^3, which tames the tails."""
        a = u * u * (3 - 2 * u)
        error = quantile(a) - y
        return (
            np.outer([w(a) for w in weights.values()], ((error > 0) - a) * error) * 12 * u * (1 - u)
        )

    levels = np.array([0.2, 0.7, *fcst.cdf(OBS).values])
    turns = 0.5 - np.sin(np.arcsin(1 - 2 * levels) / 3)
    expected = scipy.integrate.quad_vec(losses, 0, 1, epsrel=1e-10, points=turns[levels < 0.9999])[
        0
    ]
    np.testing.assert_allclose([xw.qwcrps(OBS, fcst, weight) for weight in weights], expected, 1e-7)


def test_qwcrps_of_counts_is_that_of_their_weighted_ensemble():
    counts = xr.DataArray(np.arange(700), dims="member")
    mean = xr.DataArray([0.3, 2, 400, 35], dims="time")
    mass = xr.apply_ufunc(st.poisson.pmf, counts, mean)
    for weight in LEVEL_WEIGHTS:
        np.testing.assert_allclose(
            xw.qwcrps(OBS, dist.Poisson(mean).censored(upper=410.5), weight),
            xw.qwcrps(OBS, counts.clip(max=410.5), weight, member_weights=mass),
            rtol=1e-7,
        )


@pytest.mark.parametrize(
    "fcst",
    [dist.Normal(101325, 1e-3), dist.Normal(1, 0), dist.StudentT(0.8, 0, 1), dist.GEV(0.4, 0, 1)],
    ids=str,
)
def test_level_weights_that_add_up_to_one_give_the_crps(fcst):
    obs = OBS * 1e-3 + fcst.quantile(0.6)
    crps = xw.crps(obs, fcst)
    whole = xw.qwcrps(obs, fcst, "tails") + 4 * xw.qwcrps(obs, fcst, "centre")
    np.testing.assert_allclose(whole, crps, 1e-7)
    parts = xw.qwcrps(obs, fcst, between([0, 0.35, 0.999], [0.35, 0.999, 1]))
    np.testing.assert_allclose(parts.sum("threshold"), crps, 1e-7)


def test_brier_scores_integrate_to_the_twcrps():
    fcst = dist.NegativeBinomial(3, 0.4)
    obs = OBS.round()
    integral = xw.brier(obs, fcst, np.arange(2, 200)).sum("threshold")
    np.testing.assert_allclose(integral, xw.twcrps(obs, fcst, above(2)), 1e-8)


@each_score
def test_lazy_datasets_and_gaps(score):
    loc = xr.DataArray([1, np.nan, 2, 3], dims="time", attrs={"units": "K"})
    obs = OBS.where(OBS < 9)
    with no_compute():
        lazy = score(obs.to_dataset(name="t"), dist.Normal(loc.chunk(2).to_dataset(name="t"), 1)).t
    assert lazy.chunks is not None
    assert lazy.isnull().values.tolist() == [False, True, False, True]
    assert lazy[2] == pytest.approx(score(3, dist.Normal(2, 1)).item())
    assert lazy.estimator == "exact"
    with pytest.raises(TypeError, match="skipna applies only to an ensemble"):
        score(obs, dist.Normal(loc, 1), skipna=True)


@pytest.mark.parametrize("given", [None, 1, below(2), outside(1, 2)])
def test_outcomes_in_their_true_shares_give_exactly_flat_histograms(given):
    counts = xr.DataArray(np.arange(6), dims="time")
    shares = counts.copy(data=st.binom.pmf(counts, 5, 0.3))
    result = xw.pit_histogram(counts, dist.Binomial(5, 0.3), given=given, weights=shares, bins=7)
    np.testing.assert_allclose(result.frequency, 1 / 7)


def test_a_calibrated_distribution_with_dry_days():
    rng = np.random.default_rng(0)
    loc = xr.DataArray(rng.normal(size=40_000).astype("f4"), dims="time", attrs={"units": "mm"})
    obs = (loc + rng.normal(size=loc.size).astype("f4")).clip(min=0.1)
    fcst = dist.Normal(loc, 1).censored(lower=0.1)
    np.testing.assert_allclose(xw.pit_histogram(obs, fcst).frequency, 0.1, 0.04)
    np.testing.assert_allclose(xw.pit_histogram(obs, fcst, given=[0.1, 1]).frequency, 0.1, 0.08)
    diagram = xw.reliability(obs, fcst, 0.1)
    np.testing.assert_allclose(diagram.observed_frequency, diagram.forecast_probability, atol=0.025)
    spread = xw.spread_error(obs[:4000], dist.Normal(loc[:4000], 1).censored(lower=0.1))
    assert (spread.ratio, spread.spread.units) == (pytest.approx(1, abs=0.04), "mm")


def test_the_conditional_pit_far_in_the_tail():
    """Beyond t = 40 the excess is nearly exponential with the rate t, so this is 1 - 1/e."""
    result = xw.pit_histogram(40.025, dist.Normal(0, 1), given=40, bins=100)
    assert result.frequency[63] == 1
    assert xw.pit_histogram(3, dist.Uniform(0, 1), given=2).n_missing == 1


def test_calibration_of_lazy_datasets(rain):
    obs, fcst = rain
    loc = fcst.mean("member")
    for diagnostic in (xw.pit_histogram, partial(xw.reliability, event=[0, 2]), xw.spread_error):
        with no_compute():
            law = dist.Normal(loc.chunk(time=5).to_dataset(name="pr"), 3)
            lazy = diagnostic(obs.to_dataset(name="pr"), law, dim="time")
        expected = diagnostic(obs, dist.Normal(loc, 3), dim="time")
        assert (expected.n_scored == 12).all()
        xr.testing.assert_allclose(lazy, expected.rename({n: f"pr_{n}" for n in expected}))
    for diagnostic in (xw.rank_histogram, xw.crps_decomposition):
        with pytest.raises(TypeError, match="needs an ensemble"):
            diagnostic(obs, dist.Normal(loc, 3))
