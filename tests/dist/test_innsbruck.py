"""The paper's table of censored regressions for precipitation."""

import pytest
import xarray as xr

import xwscore as xw
from xwscore.weights import above, norm_cdf

HEAVY = 30**0.5
# The CRPS, the paper's two sampled figures, and the exact value of the first of those.
TABLE = {
    "logistic": (0.875, 0.0491, 0.0676, 0.049062257),
    "normal": (0.876, 0.0490, 0.0676, 0.049034974),
    "t": (0.875, 0.0489, 0.0674, 0.048966117),
}


@pytest.fixture(params=TABLE)
def column(request, shared):
    data, name = xr.load_dataset(shared / "paper/innsbruck.nc"), request.param
    family = {"logistic": xw.dist.Logistic, "normal": xw.dist.Normal, "t": xw.dist.StudentT}[name]
    fcst = family(*[data.t_df] * (name == "t"), data[f"{name}_loc"], data[f"{name}_scale"])
    return data.obs, fcst.censored(lower=0), TABLE[name]


def means(obs, fcst):
    weighted = (xw.twcrps(obs, fcst, weight) for weight in (above(HEAVY), norm_cdf(HEAVY, 1)))
    return [float(score.mean()) for score in (xw.crps(obs, fcst), *weighted)]


def test_without_sampling(column):
    obs, fcst, (crps, *printed, exact) = column
    ours = means(obs, fcst)
    assert round(ours[0], 3) == crps
    assert ours[1:] == pytest.approx(printed, abs=3e-4)
    assert ours[1] == pytest.approx(exact, abs=5e-10)


def test_by_sampling(column):
    obs, fcst, (crps, *printed, _) = column
    ours = means(obs, fcst.sample(1000, seed=1))
    assert ours[0] == pytest.approx(crps, abs=3e-3)
    assert ours[1:] == pytest.approx(printed, abs=4e-4)
