import numpy as np
import pytest
import xarray as xr

import xwscore as xw

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("peers")]


@pytest.fixture(scope="module")
def peers():
    """Imported late, since the peers compile for some seconds on import."""
    for package in ("scores", "scoringrules", "xskillscore"):
        pytest.importorskip(package)
    from tests.verify import peers

    return peers


@pytest.mark.filterwarnings("ignore")
def test_the_peers_values(peers):
    values = np.random.default_rng(0).normal(size=(12, 20, 9))
    both = xr.DataArray(values, dims=("member", "lat", "lon"))
    for work, (ours, calls) in peers.ENSEMBLE_WORK.items():
        found = ours(both[0], both[1:])
        for name in [name for name in calls if "numba" not in name]:
            expected = calls[name](both[0], both[1:])
            if isinstance(expected, xr.DataArray):
                expected = expected.transpose(*found.dims)
            np.testing.assert_allclose(found, expected, 1e-9, 1e-12, err_msg=f"{work}, {name}")


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_p_values_of_scores(peers, horizon):
    differences = xr.DataArray(np.random.default_rng(0).normal(0.1, 1, (90, 8)), dims=("time", "x"))
    np.testing.assert_allclose(
        xw.compare(differences, 0, "time", horizon=horizon).p_value,
        peers.diebold_mariano(differences, horizon),
    )
