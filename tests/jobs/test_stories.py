"""Rain and daily maxima from files as they are delivered: as one job file, and in Python."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xwscore as xw
from tests.io.grib.messages import MEMBER, message, write
from tests.prepare.rain import HOUR, hourly_truth, over

TRUTH = hourly_truth(120)
ZERO = pd.Timestamp("2024-01-01")
STEPS = [0, 3, 6, 9, 12, *range(18, 61, 6)]
ACCUMULATED = {"paramId": 228, "stepType": "accum", "bitsPerValue": 16}
TOO_WET = 2.0
"""The millimetres a day by which every member errs."""
PACKING = 5e-3
"""What 16 bits may cost a daily total, in millimetres."""


def starting(hour):
    date = ZERO + hour * HOUR
    return {"dataDate": int(f"{date:%Y%m%d}"), "dataTime": 100 * date.hour}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Totals since the start in metres from 00 and 12 UTC, ERA5's hours, and gauges to 06 UTC."""
    folder = tmp_path_factory.mktemp("delivered")
    for start in (0, 12):
        totals = over(TRUTH + TOO_WET / 24, [start] * len(STEPS), np.add(STEPS, start)) / 1000
        keys = {"productDefinitionTemplateNumber": 11, **ACCUMULATED, **starting(start)}
        messages = [
            message(total, **keys, number=number, stepRange=f"0-{step}")
            for step, total in zip(STEPS, totals, strict=True)
            for number in (0, 1)
        ]
        write(folder / f"ens_{start:02d}.grib2", *messages)
    hours = [
        message(
            TRUTH[hour] / 1000,
            productDefinitionTemplateNumber=8,
            **ACCUMULATED,
            **starting(hour // 12 * 12),
            stepRange=f"{hour % 12}-{hour % 12 + 1}",
        )
        for hour in range(len(TRUTH))
    ]
    write(folder / "era5.grib2", *hours)
    rows = ["station,time,rain"] + [
        f"{station},{ZERO + end * HOUR:%Y-%m-%d %H:%M},{TRUTH[end - 24 : end, row, column].sum()}"
        for end in (30, 54, 78, 102)
        for station, row, column in (("01001", 0, 1), ("06660", 1, 2))
    ]
    (folder / "gauges.csv").write_text("\n".join(rows))
    (folder / "dated.csv").write_text("\n".join(rows).replace(" 06:00", ""))
    (folder / "stations.csv").write_text("station,lat,lon\n01001,50,1\n06660,49,2")
    return folder


def job_file(folder, text):
    (folder / "job.toml").write_text(text)
    return folder / "job.toml"


def assert_scores(by_job, by_library, expected):
    assert_allclose(by_job.transpose(*by_library.dims), by_library, atol=1e-5)
    assert_allclose(*xr.broadcast(by_library, expected), atol=PACKING)


@pytest.mark.parametrize(("table", "stamp"), [("gauges.csv", "end"), ("dated.csv", "+6h")])
def test_rain_since_the_start_against_gauges(folder, run, table, stamp):
    job = f"""
        forecasts = "ens_*.grib2"
        observations = {{ paths = "{table}", stations = "stations.csv", units = {{ rain = "mm" }} }}
        method = "nearest"
        scores = ["crps"]

        [[variables]]
        name = "tp"
        obs_name = "rain"
        obs_stored = "24h"
        obs_stamp = "{stamp}"
        period = "24h"
        ending = "06:00"
        units = "mm"
    """
    fcst = xw.open_forecasts(folder / "ens_*.grib2").tp
    gauges = xw.open_observations(folder / table, stations=folder / "stations.csv").rain
    gauges = xw.aggregate(gauges, "24h", "sum", stored="24h", stamp=stamp)
    rain = xw.convert_units(xw.aggregate(fcst, "24h", ending="06:00"), "mm")
    rain = xw.at_stations(rain, gauges, method="nearest")
    score = xw.crps(xw.match(gauges, rain), rain)

    assert (score.lead / HOUR).values.tolist() == [30, 42, 54]
    at_six = xr.DataArray([[1, np.nan, 1], [np.nan, 1, np.nan]], dims=["init", "lead"])
    assert_scores(run(job_file(folder, job)).tp_crps, score, TOO_WET * at_six)


def test_rain_since_the_start_against_hourly_era5_above_its_95th_percentile(folder, run):
    job = """
        forecasts = "ens_*.grib2"
        observations = "era5.grib2"
        variables = [{ name = "tp", period = "24h", units = "mm" }]
        scores = [{ score = "twcrps", weight = { above = { quantile = 0.95 } } }]
    """
    fcst = xw.open_forecasts(folder / "ens_*.grib2").tp
    era5 = xw.convert_units(xw.open_observations(folder / "era5.grib2").tp, "mm")
    rain = xw.convert_units(xw.aggregate(fcst, "24h"), "mm")
    heavy = xw.aggregate(era5, "24h").compute().quantile(0.95, "time").drop_vars("quantile")
    score = xw.twcrps(xw.match(era5, rain), rain, xw.weights.above(heavy))

    days = over(TRUTH, range(97), range(24, 121))
    threshold = np.quantile(days, 0.95, axis=0)
    observed = days[np.add.outer([0, 12], np.arange(0, 37, 6))]
    expected = np.maximum(observed + TOO_WET, threshold) - np.maximum(observed, threshold)
    assert expected.any()
    assert_scores(run(job_file(folder, job)).tp_twcrps, score, score.copy(data=expected))


def test_daily_maxima_from_6_hourly_output(folder, run):
    kelvin = 280 + TRUTH
    steps = range(0, 49, 6)
    write(folder / "t2m.grib2", *(message(kelvin[h], **{**MEMBER, "step": h}) for h in steps))
    highest = [kelvin[end - 18 : end + 1 : 6, 0, 1].max() - 273.15 for end in (24, 48)]
    rows = [f"01001,2024-01-0{day},{value + 1}" for day, value in enumerate(highest, start=1)]
    (folder / "tmax.csv").write_text("\n".join(["station,date,tmax", *rows]))
    job = """
        forecasts = "t2m.grib2"
        observations = { paths = "tmax.csv", stations = "stations.csv", units = { tmax = "degC" } }
        method = "nearest"
        scores = ["crps"]

        [[variables]]
        name = "t2m"
        obs_name = "tmax"
        obs_stored = "24h"
        obs_stamp = "start"
        period = "24h"
        statistic = "max"
        ending = "00:00"
        units = "degC"
    """
    tmax = xw.open_observations(folder / "tmax.csv", stations=folder / "stations.csv").tmax
    tmax = xw.aggregate(tmax, "24h", "max", stored="24h", stamp="start")
    fcst = xw.aggregate(xw.open_forecasts(folder / "t2m.grib2").t2m, "24h", "max", ending="00:00")
    fcst = xw.at_stations(xw.convert_units(fcst, "degC"), tmax, method="nearest")
    score = xw.crps(xw.match(tmax, fcst), fcst)

    assert score.size == 2
    assert_scores(run(job_file(folder, job)).t2m_crps, score, xr.DataArray(1))
