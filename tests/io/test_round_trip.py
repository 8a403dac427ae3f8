"""One truth, written in many layouts, formats and packings, is always read back the same."""

import importlib.util
import itertools

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xwscore as xw
from tests.io.grib.messages import message

LABELS = {
    "init": pd.to_datetime(["2023-12-31 12:00", "2024-02-28 00:00", "2024-02-29 00:00"]),
    "lead": pd.to_timedelta([6, 48], "h"),
    "member": [0, 1],
    "lat": [50.0, 49.0],
    "lon": [-1.0, 0.0, 1.0],
}
RECORDS = ("init", "lead", "member")
STEP = 1 / 64
"""The truth is in whole steps of this, so that every packing below holds it exactly."""
FORMATS = ["NETCDF4", "NETCDF3_64BIT", "deflate"]
FORMATS += ["zarr 2", "zarr 3"] if importlib.util.find_spec("zarr") else []
FORMATS += ["grib 1", "grib 2", "grib ccsds"] if importlib.util.find_spec("eccodes") else []
NAMES = [
    {},
    {"init": "forecast_reference_time", "lead": "leadtime", "member": "realization"},
    {"lat": "latitude", "lon": "longitude", "member": "number"},
]


def write_grib(part, path, form, rng):
    part = part.expand_dims([dim for dim in RECORDS if dim not in part.dims])
    by_columns, lat, lon = int(rng.integers(2)), part.lat.values, part.lon.values
    keys = {
        "latitudeOfFirstGridPointInDegrees": lat[0],
        "latitudeOfLastGridPointInDegrees": lat[-1],
        "longitudeOfFirstGridPointInDegrees": lon[0] % 360,
        "longitudeOfLastGridPointInDegrees": lon[-1] % 360,
        "jScansPositively": int(lat[1] > lat[0]),
        "jPointsAreConsecutive": by_columns,
        **({} if form == "grib 1" else {"productDefinitionTemplateNumber": 1}),
        **({"packingType": "grid_ccsds"} if form == "grib ccsds" else {}),
        "shortName": "2t",
        "bitmapPresent": 1,
        "bitsPerValue": int(rng.choice([12, 16, 24])),
    }
    made = []
    for start, lead, member in itertools.product(*(part.indexes[dim] for dim in RECORDS)):
        field = part.sel(init=start, lead=lead, member=member).transpose("lat", "lon").fillna(9999)
        when = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour}
        when |= {"step": lead // pd.Timedelta("1h"), "number": member}
        sample = f"regular_ll_sfc_grib{1 if form == 'grib 1' else 2}"
        made.append(message(field.values.T if by_columns else field.values, sample, **keys, **when))
    path.write_bytes(b"".join(made[index] for index in rng.permutation(len(made))))


def write_arrays(part, path, form, rng):
    if "init" not in part.dims and "lead" in part.dims and rng.integers(2):
        part = part.assign_coords(time=part.init + part.lead).swap_dims(lead="time")
        part = part.drop_vars("lead")
    part = part.transpose(*rng.permutation(part.dims).tolist())
    encoding = [
        {"dtype": "f4"},
        {"dtype": "f8", "_FillValue": -999.0},
        {"dtype": "i2", "scale_factor": STEP, "add_offset": 280.0, "_FillValue": -32767},
        {"dtype": "i4", "scale_factor": STEP / 4, "_FillValue": -1},
    ][rng.integers(4)]
    names = NAMES[rng.integers(len(NAMES))]
    data = part.to_dataset().rename({old: new for old, new in names.items() if old in part.coords})
    chunks = tuple(int(rng.integers(1, size + 1)) for size in part.shape)
    if form.startswith("zarr"):
        encoding = {"t2m": {**encoding, "chunks": chunks}}
        data.to_zarr(path, zarr_format=int(form[-1]), consolidated=False, encoding=encoding)
    elif form == "deflate":
        data.to_netcdf(path, encoding={"t2m": {**encoding, "zlib": True, "chunksizes": chunks}})
    else:
        data.to_netcdf(path, format=form, encoding={"t2m": encoding})


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    forms=st.lists(st.sampled_from(FORMATS), min_size=1, max_size=2),
    split=st.lists(st.sampled_from(RECORDS), unique=True, max_size=2),
    seed=st.integers(0, 2**16),
)
def test_the_same_forecast_comes_back(tmp_path_factory, forms, split, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("layout")
    values = 280 + STEP * rng.integers(-1000, 1000, [len(labels) for labels in LABELS.values()])
    values[..., 1, 1][rng.random(values.shape[:3]) < 0.3] = np.nan
    truth = xr.DataArray(values, LABELS, name="t2m", attrs={"units": "K"})
    parts = list(itertools.product(*(range(truth.sizes[dim]) for dim in split)))
    if rng.integers(2):  # One file is there twice.
        parts.append(parts[0])
    for number, positions in zip(rng.permutation(len(parts)), parts, strict=True):
        key = {
            dim: at if rng.integers(2) else [at] for dim, at in zip(split, positions, strict=True)
        }
        part = truth.isel(key).isel(lat=slice(None, None, rng.choice([-1, 1])))
        form = forms[number % len(forms)]
        if form.startswith("grib"):
            write_grib(part, folder / f"{number}.grib", form, rng)
        else:
            part = part.assign_coords(lon=part.lon % 360).sortby("lon") if rng.integers(2) else part
            write_arrays(part, folder / f"{number}.{'zarr' if 'zarr' in form else 'nc'}", form, rng)
    fcst = xw.open_forecasts(folder).t2m
    fcst = fcst.rename({name: name[:3] for name in ("latitude", "longitude") if name in fcst.dims})
    fcst = fcst.assign_coords(lon=(fcst.lon + 180) % 360 - 180).sel(LABELS)
    assert fcst.size == truth.size
    np.testing.assert_array_equal(fcst.transpose(*LABELS), truth)
