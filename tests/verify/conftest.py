import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def rain():
    """Observations and a seven-member ensemble of whole millimetres, full of ties."""
    rng = np.random.default_rng(0)
    values = np.maximum(rng.normal(1, 3, (12, 8, 3)).round(), 0)
    coords = {"time": np.arange(12), "member": np.arange(8), "lat": [0.0, 30.0, 60.0]}
    both = xr.DataArray(values, coords, attrs={"units": "mm"})
    return both.isel(member=0, drop=True), both.isel(member=slice(1, None))
