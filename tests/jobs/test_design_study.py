"""A whole study, on archives laid out as real ones are, gives the library's numbers."""

from functools import reduce
from operator import and_

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw
from tests.archives import assert_close, at_valid_times, brute_crps
from tests.io.grib.messages import message
from xwscore.weights import above

pytestmark = pytest.mark.slow

pytest.importorskip("eccodes")
pytest.importorskip("zarr")

JOB = """
observations = "era5/*.nc"
output = "study.nc"
reference = "IFS"
grid = { step = 1.5, method = "conservative" }   # or grid = "observations"
starts = { from = 2024-01-01, to = 2024-12-31 }
leads = ["1D", "3D", "5D"]
mean_over = ["lat", "lon"]
variables = [{ name = "t2m" }, { name = "tp", period = "24h", units = "mm" }]
scores = ["crps", { score = "twcrps", weight = { above = { quantile = 0.95 } } }, "spread_error", "rank_histogram"]

[systems]
IFS = "ifs/*.grib2"
AI = { paths = "ai.zarr", rename = { 2m_temperature = "t2m", total_precipitation_6hr = "tp" }, stored = { tp = "6h" } }
climate = { climatology = { window = 7 } }
yesterday = { persistence = true }
single = "single/*.nc"
"""  # noqa: E501

# The job leaves out the first and the last, and the AI model lacks the third.
STARTS = pd.to_datetime(
    ["2023-12-31T12", "2024-01-01", "2024-02-14", "2024-02-28", "2024-12-31T12", "2025-01-01"],
    format="ISO8601",
).as_unit("ns")
COMMON = STARTS[[1, 3, 4]]
LEADS = pd.to_timedelta([1, 3, 5], "D").as_unit("ns")
PLACES = ["lat", "lon"]
# The corners lie mostly outside the finest grid, so they are missing.
GRID = xr.Dataset(coords={"lat": [48, 49.5, 51], "lon": [-1.5, 0, 1.5]})
TIME_UNITS = {"units": "hours since 2020-01-01"}


def hours(step, first=0):
    return pd.to_timedelta(np.arange(first, 121, step), "h").as_unit("ns")


def weather(seed, step, hours_of_rain, **coords):
    """Temperature in K, and rain in m, on a grid across the Greenwich meridian."""
    rng = np.random.default_rng(seed)
    coords |= {"lat": np.arange(51, 47.9, -step), "lon": np.arange(-1.5, 1.6, step)}
    shape = [len(labels) for labels in coords.values()]
    # Whole multiples of a power of 2 survive GRIB's packing, and sums in float32.
    t2m = np.round(rng.normal(280, 3, shape) * 64) / 64
    tp = np.round(rng.gamma(0.3 * hours_of_rain, 400, shape)) / 2**20
    fields = {"t2m": (t2m, "K"), "tp": (tp, "m")}
    return xr.Dataset(
        {n: (list(coords), v.astype(np.float32), {"units": u}) for n, (v, u) in fields.items()},
        coords,
    )


def write_era5(folder):
    """Hourly, in a file for each year, with the names that the Climate Data Store gives."""
    times = pd.date_range("2022-01-01", "2025-01-10", freq="h", unit="ns")
    era5 = weather(0, 1.0, 1, time=times)
    era5.t2m.loc["2024-01-04T00", :, :0] = np.nan
    stored = era5.rename(time="valid_time", lat="latitude", lon="longitude").copy()
    stored.t2m.attrs["cell_methods"] = "valid_time: point"
    stored.tp.attrs["cell_methods"] = "valid_time: sum"
    stored.valid_time.attrs["bounds"] = "time_bounds"
    stored["time_bounds"] = ("valid_time", "ends"), np.c_[times - pd.Timedelta("1h"), times]
    folder.mkdir()
    for year, one in stored.assign_coords(number=0).groupby("valid_time.year"):
        one.to_netcdf(folder / f"{year}.nc", encoding={"valid_time": TIME_UNITS})
    return era5


def write_ifs(folder):
    """A control and three perturbed members, with the rain since the start."""
    ifs = weather(1, 0.75, 24, init=STARTS, lead=hours(24), member=range(4))
    ifs["tp"] = ifs.tp.where(ifs.lead > hours(24)[0], 0).cumsum("lead", keep_attrs=True)
    grid = {
        "Ni": 5,
        "Nj": 5,
        "latitudeOfFirstGridPointInDegrees": 51,
        "latitudeOfLastGridPointInDegrees": 48,
        "longitudeOfFirstGridPointInDegrees": 358.5,
        "longitudeOfLastGridPointInDegrees": 1.5,
        "iDirectionIncrementInDegrees": 0.75,
        "jDirectionIncrementInDegrees": 0.75,
    }
    folder.mkdir()
    for index, start in enumerate(STARTS):
        with open(folder / f"{start:%Y%m%d%H}.grib2", "wb") as file:
            for day, member in np.ndindex(ifs.sizes["lead"], ifs.sizes["member"]):
                t2m, tp = (ifs[name].values[index, day, member] for name in ("t2m", "tp"))
                keys = {
                    "number": member,
                    "typeOfProcessedData": "pf" if member else "cf",
                    "dataDate": int(f"{start:%Y%m%d}"),
                    "dataTime": 100 * start.hour,
                    "bitsPerValue": 24,
                }
                instant = {"productDefinitionTemplateNumber": 1, "paramId": 167, "step": 24 * day}
                total = {"productDefinitionTemplateNumber": 11, "paramId": 228}
                total |= {"stepType": "accum", "stepRange": f"0-{24 * day}"}
                file.write(message(t2m, grid=grid | instant, **keys))
                file.write(message(tp, grid=grid | total, **keys))
    return ifs


def write_ai(path):
    """As in WeatherBench: longitudes from 0 and before latitudes, which ascend."""
    ai = weather(2, 0.5, 6, init=STARTS.delete(2), lead=hours(6, 6), member=range(1, 4))
    stored = ai.assign_coords(lon=ai.lon % 360).sortby(PLACES).transpose(..., "lon", "lat")
    stored = stored.rename(t2m="2m_temperature", tp="total_precipitation_6hr", member="number")
    stored = stored.rename(
        init="time", lead="prediction_timedelta", lat="latitude", lon="longitude"
    )
    stored.chunk(time=1).to_zarr(path, zarr_format=2)
    return ai


def write_single(folder):
    """One run in CF files, with the rain of each 12 hours in kg m-2."""
    single = weather(3, 1.5, 12, init=STARTS, lead=hours(12, 12))
    single["tp"] = (1000 * single.tp).assign_attrs(units="kg m-2", cell_methods="time: sum")
    folder.mkdir()
    for start in STARTS:
        one = single.sel(init=start, drop=True).rename(lead="time")
        times = start + one.indexes["time"]
        one = one.assign_coords(time=("time", times, {"bounds": "time_bounds"}))
        one["time_bounds"] = ("time", "ends"), np.c_[times - pd.Timedelta("12h"), times]
        one.coords["reftime"] = (), start, {"standard_name": "forecast_reference_time"}
        one.t2m.attrs["cell_methods"] = "time: point"
        one.to_netcdf(folder / f"{start:%Y%m%d%H}.nc", encoding={"time": TIME_UNITS})
    return single


def write_study(folder):
    """Write the job and its files, and give what was written."""
    (folder / "study.toml").write_text(JOB)
    return {
        "era5": write_era5(folder / "era5"),
        "IFS": write_ifs(folder / "ifs"),
        "AI": write_ai(folder / "ai.zarr"),
        "single": write_single(folder / "single"),
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory, client):
    """The job's folder, what its files hold, and its output."""
    folder = tmp_path_factory.mktemp("study")
    written = write_study(folder)
    output = xw.run_job(folder / "study.toml", scheduler=client, quiet=True)
    return folder, written, xr.load_dataset(output, decode_timedelta=True)


def by_the_library(folder, name):
    """The record of observations, and each system's forecasts, as they are scored."""

    def prepared(data, **stored):
        data = data.load()
        if name == "tp":
            data = xw.convert_units(xw.aggregate(data, "24h", "sum", **stored), "mm")
        return xw.regrid(data, GRID, method="conservative")

    ai = {"t2m": "2m_temperature", "tp": "total_precipitation_6hr"}[name]
    record = prepared(xw.open_observations(folder / "era5/*.nc")[name])
    systems = {
        "IFS": prepared(xw.open_forecasts(folder / "ifs/*.grib2")[name]),
        "AI": prepared(xw.open_forecasts(folder / "ai.zarr")[ai], stored="6h"),
        "single": prepared(xw.open_forecasts(folder / "single/*.nc")[name]).expand_dims("member"),
    }
    systems = {key: one.sel(init=COMMON, lead=LEADS) for key, one in systems.items()}
    systems["climate"] = xw.climatology(record, systems["IFS"], window=7)
    last = record.sel(time=COMMON).rename(time="init")
    systems["yesterday"] = last.expand_dims(lead=LEADS).expand_dims("member")
    return record, systems


@pytest.mark.parametrize("name", ["t2m", "tp"])
def test_each_number_is_the_librarys(study, name):
    folder, _, output = study
    record, systems = by_the_library(folder, name)
    event, area = above(record.quantile(0.95, "time").drop_vars("quantile")), xw.area_weights(GRID)
    obs = xw.match(record, systems["IFS"])
    held = [one.notnull().any("member").reset_coords(drop=True) for one in systems.values()]
    obs = obs.where(reduce(and_, held))
    checked = set()
    for system, fcst in systems.items():
        options = {"skipna": system == "climate"}
        expected = {}
        for score, arguments in (("crps", []), ("twcrps", [event])):
            values = getattr(xw, score)(obs, fcst, *arguments, **options)
            mean = xw.summarize(values, PLACES, weights=area)
            expected |= {score: mean.score, f"{score}_n_scored": mean.n_scored}
            expected[f"{score}_n_missing"] = mean.n_missing
        expected["twcrps_n_events"] = event.weight(obs).sum(PLACES)
        for diagnostic in ("spread_error", "rank_histogram"):
            result = getattr(xw, diagnostic)(obs, fcst, ["init", *PLACES], weights=area, **options)
            expected |= {f"{diagnostic}_{field}": values for field, values in result.items()}
        for field, values in expected.items():
            found = output[f"{name}_{field}"].sel(system=system)
            # The climatology of rain has a member less, so its ranks are a dimension of their own.
            found = found.rename({dim: "rank" for dim in found.dims if dim == "rank_2"})
            labels = {dim: values[dim].values for dim in ("init", "rank") if dim in values.dims}
            assert_close(found.sel(labels), values, rtol=1e-5)
            checked.add(f"{name}_{field}")
    assert checked == {one for one in output if one.startswith(name)}


def test_a_start_that_one_system_lacks_is_in_no_mean(study):
    output = study[2]
    assert output.indexes["init"].equals(STARTS[1:-1])
    assert output.system.values.tolist() == ["IFS", "AI", "climate", "yesterday", "single"]
    lacking = output.sel(init=STARTS[2])
    assert lacking.tp_crps.isnull().all() and not lacking.tp_crps_n_scored.any()


def test_the_rain_is_that_which_was_written(study):
    """The job and the library share their readers and sums, so these are taken without either."""
    _, written, output = study
    hourly = written["era5"].tp.rolling(time=24).sum()
    totals = {
        "IFS": written["IFS"].tp.diff("lead"),
        "AI": written["AI"].tp.rolling(lead=4).sum(),
        "single": written["single"].tp.rolling(lead=2).sum().expand_dims("member") / 1000,
    }

    def in_mm(metres):
        return 1000 * xw.regrid(metres.drop_attrs(), GRID, method="conservative")

    covered = in_mm(written["AI"].tp[0, 0, 0]).notnull().reset_coords(drop=True)
    for system, total in totals.items():
        fcst = total.sel(init=COMMON, lead=LEADS)
        crps = brute_crps(in_mm(at_valid_times(hourly, fcst)), in_mm(fcst))
        found = output.tp_crps.sel(system=system, init=COMMON)
        assert_close(found, crps.weighted(xw.area_weights(GRID) * covered).mean(PLACES), rtol=1e-4)
