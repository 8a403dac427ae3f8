"""Each diagnostic's plot finds its own fields in a job's whole output."""

import numpy as np
import pytest

import xwscore as xw

Figure = pytest.importorskip("matplotlib.figure").Figure

PLAIN = ["rank_histogram", "pit_histogram", "crps_decomposition"]
OF_EVENTS = ["reliability", "brier_decomposition", "roc", "tail_calibration", "economic_value"]


def drawn(name, result):
    ax = getattr(xw.plot, name)(result, ax=Figure().subplots())
    return np.concatenate([ax.dataLim.get_points(), *(line.get_xydata() for line in ax.lines)])


def test_fields_that_several_diagnostics_name_alike(job, data, run):
    scores = ["crps", *PLAIN, *({"score": name, "event": {"above": 0}} for name in OF_EVENTS)]
    output = run({**job, "scores": scores, "mean_over": ["lead", "lat", "lon"]})
    obs, fcst = data
    truth, weights = xw.match(obs, fcst), xw.area_weights(obs)
    for name in (*PLAIN[:2], *OF_EVENTS):
        event = [0] if name in OF_EVENTS else []
        expected = getattr(xw, name)(truth, fcst, *event, weights=weights)
        np.testing.assert_allclose(drawn(name, output), drawn(name, expected), atol=1e-9)
    assert xw.plot.crps_decomposition(output, ax=Figure().subplots()).patches
