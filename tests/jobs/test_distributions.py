"""Forecasts that files hold as the parameters of a distribution."""

import json

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xwscore as xw
from tests.archives import area_mean, assert_close, at_valid_times, call, write_archive
from xwscore import dist


@pytest.fixture
def parameters(data):
    fcst = data[1]
    spread = fcst.std("member")
    components = fcst[:, :, :2].rename(member="component")
    found = {"mu": fcst.mean("member"), "sigma": spread, "modes": components, "t": fcst}
    found["fixed"] = spread.mean(["init", "lead"])
    return xr.Dataset(found)


@pytest.fixture
def job(tmp_path, data, parameters):
    return write_archive(tmp_path, data[0], parameters)


def test_a_normal_from_the_command_line(job, data, parameters, client, capsys, tmp_path):
    status, text = call(
        *(capsys, "score", job["forecasts"], "--obs", job["observations"], "--variable", "t"),
        *("--family", "Normal", "--parameter", "loc=mu", "--parameter", "scale=sigma"),
        *("--censored", "lower=-9", "--mean-over", "lat,lon", "-o", tmp_path / "scores.nc"),
        *("--scheduler", client.scheduler.address),
    )
    assert status == 0 and "Normal of mu, sigma" in text
    z = (at_valid_times(*data) - parameters.mu) / parameters.sigma
    cdf, pdf = scipy.stats.norm.cdf(z), scipy.stats.norm.pdf(z)
    expected = parameters.sigma * (z * (2 * cdf - 1) + 2 * pdf - np.pi**-0.5)
    assert_close(xr.load_dataset(tmp_path / "scores.nc").t_crps, area_mean(expected), rtol=1e-7)


def test_families_with_censoring_and_truncation(job, run, data, parameters):
    mu, sigma = parameters.mu, parameters.sigma
    usual = {"loc": "mu", "scale": "sigma"}
    cases = {
        "censored": (
            {"family": "Logistic", **usual, "censored": {"lower": 0}},
            dist.Logistic(mu, sigma).censored(lower=0),
        ),
        "both": (
            {"family": "StudentT", "df": 5, **usual}
            | {"censored": {"upper": 1}, "truncated": {"lower": -1, "lower_mass": 0.1}},
            dist.StudentT(5, mu, sigma).truncated(lower=-1, lower_mass=0.1).censored(upper=1),
        ),
        "static": (
            {"family": "Laplace", "loc": "mu", "scale": "fixed"},
            dist.Laplace(mu, parameters.fixed),
        ),
        "mixture": (
            {"family": "NormalMixture", "loc": "modes", "scale": "sigma", "dim": "component"},
            dist.NormalMixture(parameters.modes, sigma, dim="component"),
        ),
        "smoothed": ({"family": "kde", "fcst": "t"}, dist.kde(parameters.t)),
        "scipy": (
            {"family": "from_scipy", "scipy": "gumbel_r", **usual},
            dist.from_scipy("gumbel_r", loc=mu, scale=sigma),
        ),
    }
    job["variables"] = [{"name": n, "obs_name": "t", "distribution": cases[n][0]} for n in cases]
    job["scores"] = [{"score": "twcrps", "weight": {"above": [0, 0.5]}}]
    scores, truth = run(job), at_valid_times(*data)
    for name, (_, distribution) in cases.items():
        expected = xw.twcrps(truth, distribution, xw.weights.above([0, 0.5]))
        assert_close(scores[f"{name}_twcrps"], expected, rtol=1e-7)
    assert json.loads(scores.xwscore_job)["variables"] == job["variables"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "normal"}, "Did you mean 'Normal'"),
        ({"scale": None}, "lacks the key 'scale'"),
        ({"scale": "sigmaa"}, "Did you mean 'sigma'"),
        ({"scale": "mu"}, "scale"),
        ({"censored": {"lowr": 0}}, "Did you mean 'lower'"),
    ],
)
def test_mistakes(job, run, change, message):
    distribution = {"family": "Normal", "loc": "mu", "scale": "sigma", **change}
    with pytest.raises(ValueError, match=message):
        run({**job, "variables": [{"name": "t", "distribution": distribution}]})


def test_units_that_differ(tmp_path, data, parameters, run):
    parameters.mu.attrs["units"] = "degC"
    job = write_archive(tmp_path, data[0], parameters)
    distribution = {"family": "Normal", "loc": "mu", "scale": 1}
    with pytest.raises(ValueError, match="units differ"):
        run({**job, "variables": [{"name": "t", "distribution": distribution}]})
