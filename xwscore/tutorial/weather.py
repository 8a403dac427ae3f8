"""Random fields that behave like weather, and forecasts of them."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

_LATITUDES = np.arange(60.0, 37.0, -1.5)
_LONGITUDES = np.arange(-9.0, 26.0, 1.5)
DAYS = pd.date_range("2016-01-01", "2021-12-31", unit="ns")
LEAD_DAYS = np.array([1, 2, 3, 5, 7, 10])
_PERSISTENCE = 0.75  # The correlation of one day's weather with the next.
MEMORY_DAYS = 9.0  # The forecast's correlation with the truth falls by 1/e in this time.
_SPREAD = 0.9  # A little too sure of itself, as real ensembles are.
REACH = {"tas": 3.0, "pr": 1.6}  # The grid steps over which each field is smooth.
_ATTRS = {
    "tas": {"long_name": "synthetic 2 m temperature", "units": "degC"},
    "pr": {"long_name": "synthetic daily precipitation", "units": "mm"},
}


def _noise(rng: np.random.Generator, shape: tuple[int, ...], reach: float) -> np.ndarray:
    """Standard normal fields that are smooth over about ``reach`` grid steps."""
    margin = 4
    filters = []
    for size in (_LATITUDES.size, _LONGITUDES.size):
        distance = np.arange(size)[:, None] - np.arange(-margin, size + margin, 2)
        bumps = np.exp(-0.5 * (distance / reach) ** 2)
        filters.append((bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32))
    white = rng.standard_normal((*shape, *(f.shape[1] for f in filters)), dtype=np.float32)
    return filters[0] @ white @ filters[1].T


def weather(rng: np.random.Generator, reach: float) -> np.ndarray:
    """A standard normal anomaly for each day, as a first-order autoregression."""
    anomaly = _noise(rng, (DAYS.size,), reach)
    for day in range(1, DAYS.size):
        anomaly[day] = _PERSISTENCE * anomaly[day - 1] + (1 - _PERSISTENCE**2) ** 0.5 * anomaly[day]
    return anomaly


def ensemble(
    rng: np.random.Generator,
    truth: np.ndarray,
    members: int,
    *,
    reach: float,
    memory: float,
    lead_days: np.ndarray = LEAD_DAYS,
    spread: float = _SPREAD,
) -> np.ndarray:
    """Draws from the truth's distribution given a noisy signal of it, with part of its spread."""
    local = memory * np.linspace(1.25, 0.6, _LATITUDES.size)[:, None]
    known = np.exp(-((lead_days[:, None, None] / local) ** 1.5)).astype(np.float32)
    unknown = np.sqrt(1 - known**2)
    signal = known * truth + unknown * _noise(rng, truth.shape[:2], reach)
    departures = spread * unknown[:, None] * _noise(rng, (*truth.shape[:2], members), reach)
    return (known * signal)[:, :, None] + departures


def as_climate(
    dims: tuple[str, ...], warmth: np.ndarray, wetness: np.ndarray, day: np.ndarray, title: str
) -> xr.Dataset:
    """Turn standard normal anomalies into a climate with seasons, a coast and mountains."""
    lat, lon = _LATITUDES[:, None], _LONGITUDES
    winter = np.cos(2 * np.pi * (day - 20) / 365.25)
    inland = (lon - lon[0]) / (lon[-1] - lon[0])
    mountains = np.exp(-(((lat - 46.5) / 2) ** 2) - ((lon - 10) / 5) ** 2)
    usual = 17 - 0.5 * (lat - 38) - 6 * mountains - (5 + 6 * inland) * winter
    tas = usual + (2 + 1.5 * inland) * (1 + 0.25 * winter) * warmth
    damp = -0.3 + 0.025 * (lat - 45) - 0.3 * inland + 0.6 * mountains + 0.2 * winter
    pr = 6 * np.maximum(wetness + damp, 0) ** 1.7
    return xr.Dataset(
        {
            name: ((*dims, "lat", "lon"), values.astype(np.float32), _ATTRS[name])
            for name, values in (("tas", tas), ("pr", pr))
        },
        {
            "lat": ("lat", _LATITUDES, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", _LONGITUDES, {"standard_name": "longitude", "units": "degrees_east"}),
        },
        {"title": f"Synthetic {title}", "source": "random numbers from xwscore.tutorial"},
    )
