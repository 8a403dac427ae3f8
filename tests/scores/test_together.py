"""One sort gives what two calls give."""

import numpy as np
import pytest
import xarray as xr

import xwscore as xw
from xwscore.scores.together import crps_and_twcrps
from xwscore.weights import above, below, between, custom, norm_cdf, outside

BY_PLACE = xr.DataArray([1, np.nan, 2.5], {"lat": [60.0, 0.0, 30.0]})


@pytest.mark.parametrize("options", [{}, {"fair": True, "skipna": True}])
@pytest.mark.parametrize(
    "weight",
    [
        *(above([0, 2, 40]), below(2), between([0, 1], [2, 3]), between(0, [2, 3])),
        *(above(BY_PLACE), above(BY_PLACE + xr.DataArray([0, 1], {"quantile": [0.5, 0.9]}))),
        *(outside(0, 2), norm_cdf(1, 1), custom(chain=np.tanh)),
    ],
)
def test_both_scores_are_those_of_their_own_functions(engine, rain, weight, options):
    expected = xw.crps(*rain, **options), xw.twcrps(*rain, weight, **options)
    for ours, theirs in zip(crps_and_twcrps(*rain, weight, **options), expected, strict=True):
        xr.testing.assert_allclose(ours, theirs, rtol=1e-13)
        assert (ours.name, ours.attrs) == (theirs.name, theirs.attrs)


def test_distributions_are_scored_in_turn(rain):
    plain, weighted = crps_and_twcrps(rain[0], xw.dist.Normal(1, 2), above([0, 1]))
    assert (plain.name, weighted.sizes["threshold"]) == ("crps", 2)
