"""Store an hourly truth as centres and stations do, for the tests of periods."""

import numpy as np
import xarray as xr

PLACES = {"lat": [50.0, 49.0], "lon": [0.0, 1.0, 2.0]}
EPOCH = "hours since 2024-02-26"
"""Hour 0 of the truth. The calendars part ways three days later."""
HOUR = np.timedelta64(1, "h").astype("m8[ns]")
ZERO = np.datetime64("2024-02-26", "ns")


def hourly_truth(hours=144, seed=0):
    """Millimetres on (hour, lat, lon), often none. Row ``h`` is the hour that ends at ``h + 1``."""
    return np.maximum(np.random.default_rng(seed).normal(0, 2, (hours, 2, 3)), 0)


def over(truth, begins, ends, statistic="sum"):
    """The truth over some spans of hours."""
    take = getattr(np, statistic)
    return np.array([take(truth[a:b], axis=0) for a, b in zip(begins, ends, strict=True)])


def write(path, values, stamps, bounds=None, start=None, calendar="standard", step=0, **attrs):
    """A CF file of ``v`` at some hours: with a start, a forecast of two members."""
    clock = {"units": EPOCH, "calendar": calendar}
    data = xr.DataArray(values, {"time": ("time", np.array(stamps, float), clock), **PLACES})
    data = data.assign_attrs(attrs)
    if start is not None:
        data = data.expand_dims(member=[0, 1]).assign_coords(init=((), float(start), clock))
    data = data.to_dataset(name="v")
    if bounds is not None:
        data["time_bnds"] = ("time", "nv"), np.array(bounds, float).T
        data.time.attrs["bounds"] = "time_bnds"
    packing = {"dtype": "int32", "scale_factor": step, "_FillValue": -(2**30)} if step else {}
    data.to_netcdf(path, encoding={"v": packing})
    return str(path)


def write_sums(path, truth, begins, ends, start=None, **attrs):
    """A file that states its sums in millimetres, stamped at their ends."""
    attrs = {"units": "mm", "cell_methods": "time: sum", **attrs}
    return write(path, over(truth, begins, ends), ends, (begins, ends), start, **attrs)
