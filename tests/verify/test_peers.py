import numpy as np
import pytest
import xarray as xr

import xwscore as xw

for package in ("scores", "scoringrules", "xskillscore"):
    pytest.importorskip(package)

from tests.verify import peers  # noqa: E402


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("work", peers.ENSEMBLE_WORK)
def test_the_peers_values(work):
    values = np.random.default_rng(0).normal(size=(12, 20, 9))
    both = xr.DataArray(values, dims=("member", "lat", "lon"))
    ours, calls = peers.ENSEMBLE_WORK[work]
    found = ours(both[0], both[1:])
    for name in [name for name in calls if "numba" not in name]:
        expected = calls[name](both[0], both[1:])
        if isinstance(expected, xr.DataArray):
            expected = expected.transpose(*found.dims)
        np.testing.assert_allclose(found, expected, 1e-9, 1e-12, err_msg=name)


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_p_values_of_scores(horizon):
    differences = xr.DataArray(np.random.default_rng(0).normal(0.1, 1, (90, 8)), dims=("time", "x"))
    np.testing.assert_allclose(
        xw.compare(differences, 0, "time", horizon=horizon).p_value,
        peers.diebold_mariano(differences, horizon),
    )
