"""Small tools that many test modules share."""

import dask
import numpy as np
import scipy.signal
import xarray as xr


def no_compute():
    """A context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy value was computed")

    return dask.config.set(scheduler=refuse)


def members(values, dtype=None):
    """One case's ensemble."""
    return xr.DataArray(np.asarray(values, dtype=dtype), dims="member")


def autoregression(n, trials, coefficient=0.5, seed=0):
    noise = np.random.default_rng(seed).standard_normal((n + 50, trials))
    values = scipy.signal.lfilter([1], [1, -coefficient], noise, axis=0)[50:]
    return xr.DataArray(values, dims=("time", "trial"))


def in_backend(call, backend):
    """``call``, which passes ``backend`` on to scoringrules, held to "numpy" or to "numba"."""
    import scoringrules

    def held(*arguments):
        if not hasattr(scoringrules, "config_context"):
            return call(*arguments, backend=backend)
        with scoringrules.config_context(numba=backend == "numba"):  # 0.12 ignores the keyword.
            return call(*arguments, backend=None)

    return held
