"""Write small GRIB files, and ask ecCodes itself what a file holds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

GRID = {
    "Ni": 3,
    "Nj": 2,
    "latitudeOfFirstGridPointInDegrees": 50,
    "latitudeOfLastGridPointInDegrees": 49,
    "longitudeOfFirstGridPointInDegrees": 0,
    "longitudeOfLastGridPointInDegrees": 2,
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}
T2M = {"shortName": "2t", "step": 24}
MEMBER = {"productDefinitionTemplateNumber": 1, **T2M}
RAIN = {"productDefinitionTemplateNumber": 8, "paramId": 228228, "stepType": "accum"}


def message(values, sample="regular_ll_sfc_grib2", grid=GRID, **keys):
    """One message that starts on 1 January 2024. A single value fills the grid."""
    eccodes = pytest.importorskip("eccodes")
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in {**grid, "dataDate": 20240101, "dataTime": 0, **keys}.items():
        eccodes.codes_set(handle, key, value)
    values = np.full(6, values, float) if np.isscalar(values) else np.ravel(values).astype(float)
    eccodes.codes_set_values(handle, values)
    made = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return made


def edition_1(values, **keys):
    return message(values, "regular_ll_sfc_grib1", **keys)


def write(path, *messages):
    path.write_bytes(b"".join(messages))
    return path


def observations(path, name, times, values, units="K"):
    """Constant fields on the grid of `message`."""
    data = xr.DataArray(np.array(values, float), {"time": pd.to_datetime(times)}, name=name)
    data.expand_dims(lat=[50.0, 49], lon=[0.0, 1, 2]).assign_attrs(units=units).to_netcdf(path)
    return path


def by_eccodes(path, *keys):
    """The values of each message in the order of the file, with some of its keys."""
    eccodes = pytest.importorskip("eccodes")
    found = []
    eccodes.codes_grib_multi_support_on()
    with open(path, "rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            held = [key for key in keys if eccodes.codes_is_defined(handle, key.split(":")[0])]
            one = dict.fromkeys(keys)
            for key in held:
                kind = float if key.endswith(":float") else None
                one[key] = eccodes.codes_get(handle, key.split(":")[0], kind)
            eccodes.codes_set(handle, "missingValue", 1e30)
            values = eccodes.codes_get_values(handle)
            found.append({**one, "values": np.where(values == 1e30, np.nan, values)})
            eccodes.codes_release(handle)
        eccodes.codes_grib_multi_support_reset_file(file)
    eccodes.codes_grib_multi_support_off()
    return found
