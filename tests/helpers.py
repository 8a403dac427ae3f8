"""Small tools that many test modules share."""

import dask
import numpy as np
import xarray as xr


def no_compute():
    """A context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy value was computed")

    return dask.config.set(scheduler=refuse)


def members(values, dtype=None):
    """One case's ensemble."""
    return xr.DataArray(np.asarray(values, dtype=dtype), dims="member")
