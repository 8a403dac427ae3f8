"""Grids whose areas are known exactly."""

import numpy as np
import xarray as xr


def octahedral(rows):
    """Each point's share of the globe on a reduced Gaussian grid with ``rows`` to the equator."""
    sines, weights = np.polynomial.legendre.leggauss(2 * rows)
    counts = 20 + 4 * np.r_[np.arange(rows), np.arange(rows)[::-1]]
    coords = {
        "latitude": ("values", np.repeat(np.degrees(np.arcsin(sines[::-1])), counts)),
        "longitude": ("values", np.concatenate([np.arange(n) * 360 / n for n in counts])),
    }
    return xr.DataArray(np.repeat(weights / 2 / counts, counts), coords, ["values"])
