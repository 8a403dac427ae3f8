"""Tails, bounds and parameters at which formulas lose their digits or cease to hold."""

import mpmath
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import xwscore as xw
from tests.dist.direct import Direct
from xwscore import dist
from xwscore.weights import above, below, between, custom, norm_cdf, norm_pdf, norm_surv, outside

inf = np.inf
FLAT, IDENTITY = custom(weight=np.ones_like), custom(chain=lambda z: z)


def cases(*values, dtype=float):
    return xr.DataArray(np.array(values, dtype), dims="case")


@pytest.mark.parametrize(
    ("y", "fcst"),
    [
        (0.3, dist.StudentT(cases(0.51, 1, 1.02, 1e9, inf), 0, 1)),
        (0.3, dist.GEV(cases(-8, -1.99, 0.99999, 1.95), 0, 1)),
        (1.0, dist.LogNormal(0, cases(1e-6, 6, 20))),
        (0.0, dist.Gamma(cases(1e-8, 1e-3), 1)),
        (1e8 + cases(-5e4, 0, 5e4), dist.Gamma(1e8, 1)),
        (cases(0, 0.3, 1), dist.Beta(0.01, 0.02)),
        (0.5001, dist.Beta(1e8, 1e8)),
        (cases(inf, -inf, 2e4), dist.Laplace(0, 1)),
        (cases(inf, -inf, 1e9, 2.5), dist.Poisson(3)),
        (1.0, dist.Normal(0, cases(0, 1e-30, 1e30))),
        (1e7, dist.Poisson(1e7)),
        (3, dist.NegativeBinomial(cases(1e9, 0.01, 3), cases(1 - 3e-9, 1e-3, 1))),
        (cases(-1, 0, 1), dist.TwoPieceNormal(0, 0, 1)),
        (0.1, dist.NormalMixture([0, 1e6], [1e-3, 1], dim="k")),
        (0.7, dist.from_scipy("beta", a=0.2, b=0.1)),
    ],
    ids=str,
)
def test_four_routes_agree(y, fcst):
    """The closed form, the integral of F, the masses on nodes, and the integral by parts."""
    expected = xw.crps(y, fcst)
    assert not expected.isnull().any()
    for score, weight in ((xw.twcrps, FLAT), (xw.owcrps, FLAT), (xw.twcrps, IDENTITY)):
        assert_allclose(score(y, fcst, weight), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("StudentT", (df, 0, 1)) for df in (0.6, 0.9, 1)]
    + [(family, (shape, 0, 1)) for family in ("GEV", "GPD") for shape in (1, 1.6)]
    + [(family, (0, sigma)) for family in ("LogLogistic", "LogLaplace") for sigma in (1, 1.6)],
)
def test_without_a_mean_the_crps_is_still_the_integral(family, parameters):
    direct = Direct.of(family, *parameters)
    assert_allclose(xw.crps(0.3, direct.ours), direct.twcrps(0.3), rtol=1e-7)


def test_the_slowest_tail_is_extrapolated():
    """At its start, the CRPS of a Pareto distribution is 1 / (2 - shape)."""
    fcst = dist.GPD(1.999, 0, 1)
    assert_allclose([xw.crps(0, fcst), xw.owcrps(0, fcst, FLAT)], 1000, rtol=1e-7)


@pytest.mark.parametrize(
    "fcst",
    [
        dist.StudentT(cases(0.1, 0.5), 0, 1),
        dist.GEV(cases(2, 3), 0, 1),
        dist.GPD(cases(2, 3), 0, 1),
        dist.LogLogistic(0, cases(2, 3)),
    ],
    ids=str,
)
def test_a_divergent_integral_is_infinite(fcst):
    for weight in (above(0), norm_cdf(0, 1), outside(-1, 0.5)):
        assert_array_equal([xw.twcrps(1, fcst, weight), xw.owcrps(1, fcst, weight)], inf)
    assert_array_equal(xw.crps(1, fcst), inf)
    assert np.isfinite([xw.twcrps(1, fcst, w) for w in (between(0, 3), norm_pdf(0, 1))]).all()


def test_moments_of_heavy_tails():
    heavy = dist.StudentT(cases(1, 2, 2.01), 0, 1)
    assert_array_equal(heavy.mean(), [np.nan, 0, 0])
    assert_allclose(heavy.std(), [np.nan, inf, 201**0.5])
    half = heavy.censored(0)
    assert_allclose(half.mean()[:2], [inf, 0.5**0.5])
    assert_allclose(half.std()[:2], inf)
    assert_allclose((half.std() ** 2 + half.mean() ** 2)[2], 201 / 2)


def upper_gamma(z):
    return mpmath.gammainc(2, z, regularized=True)


@pytest.mark.parametrize(
    ("fcst", "tail", "bound", "step"),
    [
        (dist.Normal(0, 1), lambda z: mpmath.ncdf(-z), 10, 0.1),
        (dist.Normal(0, 1), lambda z: mpmath.ncdf(-z), 1000, 0.001),
        (dist.Logistic(0, 1), lambda z: 1 / (1 + mpmath.exp(z)), 900, 1),
        (dist.Gamma(2, 1), upper_gamma, 2000, 1),
    ],
)
def test_bounds_where_the_tail_underflows(fcst, tail, bound, step):
    y, mass = bound + step, tail(bound)
    below_y = mpmath.quad(lambda z: (1 - tail(z) / mass) ** 2, [bound, y])
    beyond = mpmath.quad(lambda z: (tail(z) / mass) ** 2, [y, y + 4 * step, y + 30 * step])
    truncated = fcst.truncated(bound)
    assert_allclose(xw.crps(y, truncated), float(below_y + beyond), rtol=1e-7)
    assert_allclose(xw.owcrps(y, fcst, above(bound)), float(below_y + beyond), rtol=1e-7)
    assert_allclose(xw.logs(bound, fcst.censored(upper=bound)), -float(mpmath.log(mass)))
    assert_allclose(truncated.quantile(1 - float(tail(y) / mass)), y, rtol=1e-10)


def test_bounds_so_far_out_that_the_log_density_is_all_rounding():
    far = cases(*10.0 ** np.arange(16, 300, 12))
    assert_allclose(xw.logs(far, dist.Gamma(2, 1).censored(upper=far)), far, rtol=1e-12)
    assert_array_equal(dist.Gamma(2, 1).truncated(1).cdf(far), 1)


def test_counts_where_the_tail_underflows():
    mass = mpmath.gammainc(500, 0, 1, regularized=True)
    expected = -mpmath.log(mpmath.exp(-1) / mpmath.factorial(501) / mass)
    assert_allclose(xw.logs(501, dist.Poisson(1).truncated(500)), float(expected))
    assert_allclose(xw.clogs(501, dist.Poisson(1), above(499), censored=False), float(expected))


def test_a_weight_far_from_the_forecast_still_has_a_shape():
    """The product of two normal densities is normal, and so is a normal times exp(z)."""
    fcst, far = dist.Normal(0, 1), norm_pdf(100, 1)
    expected = far.weight(100.0) * xw.crps(100, dist.Normal(50, 0.5**0.5))
    assert_allclose(xw.owcrps(100, fcst, far), expected, rtol=1e-8)
    assert_allclose(xw.owcrps(1, fcst, custom(np.exp)), np.e * xw.crps(1, dist.Normal(1, 1)))
    assert_allclose(xw.owcrps(41, fcst, custom(lambda z: z > 40)), xw.owcrps(41, fcst, above(40)))


def test_a_sliver_is_uniform():
    width = 2.0**-26
    fcst = dist.Normal(0, 1).truncated(0.5, 0.5 + width)
    assert_allclose(xw.crps(0.5, fcst), width / 3, rtol=1e-7)
    assert_allclose(xw.logs(0.5, fcst), np.log(width), rtol=1e-7)


@pytest.mark.parametrize(
    "fcst",
    [
        *(family(2, 0) for family in (dist.Normal, dist.Logistic, dist.Laplace)),
        *(family(0.4, 2, 0) for family in (dist.StudentT, dist.GEV, dist.GPD)),
        *(dist.Exponential(0, 2), dist.Gamma(3, 0, 2), dist.TwoPieceNormal(2, 0, 0)),
        *(dist.Binomial(2, 1), dist.Hypergeometric(2, 3, 5), dist.Poisson(0).censored(2)),
    ],
    ids=str,
)
def test_a_point_mass(fcst):
    obs, one = cases(-1, 2, 3.5), xr.DataArray([2.0], dims="member")
    assert_allclose(xw.crps(obs, fcst), [3, 0, 1.5], atol=1e-15)
    assert_array_equal(xw.logs(obs, fcst), [inf, 0, inf])
    for score in (xw.twcrps, xw.owcrps, xw.vrcrps):
        for weight in (above(2), below(3), norm_cdf(1, 1)):
            assert_allclose(score(obs, fcst, weight), score(obs, one, weight), atol=1e-14)
    assert [fcst.mean(), fcst.std(), fcst.quantile(0.3), fcst.sample(1)] == [2, 0, 2, 2]


def test_a_point_mass_on_a_threshold_is_outside_the_interval():
    normal = dist.Normal(0.5, 1)
    rain, wet = normal.censored(0), normal.truncated(0)
    assert_allclose(xw.owcrps(cases(0, 1), rain, above(0)), [0, xw.crps(1, wet)])
    assert_allclose(xw.clogs(cases(0, 1), rain, above(0)), xw.logs(cases(0, 1), rain))
    assert_allclose(xw.crps(1, rain.truncated(0)), xw.crps(1, rain))


def test_float32_observations_sit_on_a_rounded_bound():
    fcst = dist.Normal(0, 1).censored(0.1)
    assert_allclose(xw.logs(cases(0.1, dtype="f4"), fcst), xw.logs(0.1, fcst), rtol=1e-6)
    assert fcst.cdf(cases(0.1, dtype="f4"), strict=True) == 0


def test_outcomes_at_and_beyond_the_ends():
    assert_array_equal(xw.logs(cases(-1, 1.5, inf), dist.Poisson(2)), inf)
    assert_allclose(xw.logs(0, dist.Gamma(cases(0.5, 1, 2), 2)), [-inf, np.log(2), inf])
    assert_allclose(xw.logs(cases(0, 1, 2), dist.Beta(1, 2)), [-np.log(2), inf, inf])
    assert_array_equal(xw.logs(cases(0, 1, 2), dist.GPD(-1, 0, 1)), [0, 0, inf])
    assert_array_equal(dist.Normal(0, 1).quantile([0, 1]), [-inf, inf])
    assert_array_equal(dist.Poisson(3).truncated(1, 5).quantile([0, 1]), [1, 5])
    fcst, endless = dist.Normal(0, 1), cases(inf, -inf)
    assert_allclose(xw.twcrps(endless, fcst, above(0)), [inf, xw.crps(0, fcst) / 2])
    assert_allclose(xw.twcrps(endless, fcst, norm_surv(0, 1)), [0.5 / np.pi**0.5, inf])


def test_no_mass_where_the_weight_is():
    fcst, obs = dist.Uniform(0, 1), cases(0.5, 3)
    for weight in (above(2), custom(lambda z: z > 2)):
        assert_array_equal(xw.owcrps(obs, fcst, weight), np.nan)
        assert_allclose(xw.clogs(obs, fcst, weight), [0, inf], atol=1e-12)
        assert_array_equal(xw.clogs(obs, fcst, weight, censored=False), [0, inf])
        assert_allclose(xw.vrcrps(obs, fcst, weight, centre=2), [0, 1])


def test_chaining_functions():
    logged = xw.twcrps(2.0, dist.LogNormal(0, 1), custom(chain=np.log))
    assert_allclose(logged, xw.crps(np.log(2), dist.Normal(0, 1)))
    for fcst in (dist.Normal(0, 1).censored(-1), dist.Poisson(2)):
        clipped = xw.twcrps(cases(0, 2), fcst, custom(chain=lambda z: np.maximum(z, 0.7)))
        assert_allclose(clipped, xw.twcrps(cases(0, 2), fcst, above(0.7)))
        with pytest.warns(UserWarning, match="decreasing"):
            assert_allclose(xw.twcrps(1, fcst, custom(chain=np.negative)), xw.crps(1, fcst))
        with pytest.warns(UserWarning), pytest.raises(ValueError, match="rises and falls"):
            xw.twcrps(1, fcst, custom(chain=np.cos))


def test_wide_counts_are_summed_in_parts_or_refused():
    means = cases(*np.linspace(1e6, 2e6, 40))
    wide = dist.Poisson(means)
    assert_allclose(xw.crps(means, wide.censored(1)), xw.crps(means, wide), rtol=1e-8)
    with pytest.raises(ValueError, match="too many to sum"):
        xw.crps(0, dist.Binomial(1e15, 0.5))


@pytest.mark.parametrize("bounds", [(-inf, inf), (1, 9), (30, inf)])
def test_the_quantile_at_a_step_is_that_count(bounds):
    for fcst in (dist.Poisson(4.2), dist.NegativeBinomial(2, 0.3)):
        fcst = fcst.truncated(*bounds) if bounds[0] > 0 else fcst
        counts = max(bounds[0], 0) + cases(*range(8))
        assert_array_equal(fcst.quantile(fcst.cdf(counts)), counts)


def test_the_tabulated_scores_keep_twelve_digits():
    y = cases(*np.linspace(-45, 45, 100_003))
    normal = y * (2 * special.ndtr(y) - 1) + (2**0.5 * np.exp(-y * y / 2) - 1) / np.pi**0.5
    assert_allclose(xw.crps(y, dist.Normal(0, 1)), normal, rtol=1e-12)
    assert_allclose(xw.crps(y, dist.Logistic(0, 1)), y - 2 * special.log_expit(y) - 1, rtol=1e-12)
