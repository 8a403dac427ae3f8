"""A small synthetic archive of forecasts and observations."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

_LATITUDES = np.arange(60.0, 37.0, -1.5)
_LONGITUDES = np.arange(-9.0, 26.0, 1.5)
_DAYS = pd.date_range("2016-01-01", "2021-12-31", unit="ns")
_LEAD_DAYS = np.array([1, 2, 3, 5, 7, 10])
_MOST_STARTS = 50
_PERSISTENCE = 0.75  # The correlation of one day's weather with the next.
_MEMORY_DAYS = 9.0  # The forecast's correlation with the truth falls by 1/e in this time.
_SPREAD = 0.9  # A little too sure of itself, as real ensembles are.
_ATTRS = {
    "tas": {"long_name": "synthetic 2 m temperature", "units": "degC"},
    "pr": {"long_name": "synthetic daily precipitation", "units": "mm"},
}


def synthetic(
    *, starts: int = _MOST_STARTS, members: int = 20, seed: int = 0
) -> tuple[xr.Dataset, xr.Dataset]:
    """Synthetic observations and an ensemble forecast of them. No value is real weather.

    Both hold temperature ``tas`` (degC) and precipitation ``pr`` (mm, exactly 0 on dry days) on
    a 16 x 24 grid over Europe. The fields are smooth in space, persist from day to day and follow
    the seasons. The forecast's error grows with lead, faster in the south, and its spread is a
    little too small.

    Parameters
    ----------
    starts : int
        The number of weekly starts from 1 January 2021, at most 50.
    members : int
        The size of the ensemble.
    seed : int
        The same seed gives the same observations, whatever ``starts`` and ``members`` are.

    Returns
    -------
    obs : Dataset
        Daily from 2016 to 2021, on ``(time, lat, lon)``.
    fcst : Dataset
        At leads of 1 to 10 days, on ``(init, lead, member, lat, lon)``.

    Examples
    --------
    >>> obs, fcst = xw.tutorial.synthetic(starts=4)
    >>> dict(fcst.tas.sizes)
    {'init': 4, 'lead': 6, 'member': 20, 'lat': 16, 'lon': 24}
    """
    if not 1 <= starts <= _MOST_STARTS or members < 1:
        raise ValueError(
            f"starts is {starts} and members is {members}. Choose 1 to {_MOST_STARTS} starts and "
            "at least one member."
        )
    rng = np.random.default_rng(seed)
    truth = {"tas": _weather(rng, 3.0), "pr": _weather(rng, 1.6)}
    first = _DAYS.get_loc("2021-01-01") + 7 * np.arange(starts)
    valid = first[:, None] + _LEAD_DAYS
    days = _DAYS.day_of_year.to_numpy()[:, None, None]
    obs = _dataset(("time",), truth["tas"], truth["pr"], days, "observations")
    fcst = _dataset(
        ("init", "lead", "member"),
        _ensemble(rng, truth["tas"][valid], members, 3.0, _MEMORY_DAYS),
        _ensemble(rng, truth["pr"][valid], members, 1.6, 0.7 * _MEMORY_DAYS),
        days[valid][:, :, None],
        "ensemble forecast",
    )
    leads = _LEAD_DAYS.astype("m8[D]").astype("m8[ns]")
    return obs.assign_coords(time=("time", _DAYS, {"standard_name": "time"})), fcst.assign_coords(
        init=("init", _DAYS[first], {"standard_name": "forecast_reference_time"}),
        lead=("lead", leads, {"standard_name": "forecast_period"}),
        member=("member", np.arange(members), {"standard_name": "realization"}),
    )


def write_synthetic(
    folder: str | os.PathLike[str], *, starts: int = _MOST_STARTS, members: int = 20, seed: int = 0
) -> tuple[Path, Path]:
    """Write the data of `synthetic` as an archive would hold them.

    There is one forecast file for each start, and one observation file for each year. The
    observations have other axis names, and their latitudes run the other way.

    Parameters
    ----------
    folder : path
        Gets the folders ``observations`` and ``forecasts``. Their files named ``synthetic_*.nc``
        are replaced.
    starts, members, seed : int
        As in `synthetic`.

    Returns
    -------
    observations, forecasts : Path
        The two folders, for `xwscore.open_observations` and `xwscore.open_forecasts`.
    """
    obs, fcst = synthetic(starts=starts, members=members, seed=seed)
    obs = obs.sortby("lat").rename(lat="latitude", lon="longitude")
    observations, forecasts = Path(folder, "observations"), Path(folder, "forecasts")
    for one in (observations, forecasts):
        one.mkdir(parents=True, exist_ok=True)
        for old in one.glob("synthetic_*.nc"):
            old.unlink()
    for year, days in obs.groupby("time.year"):
        days.to_netcdf(observations / f"synthetic_{year}.nc")
    for start in fcst.indexes["init"]:
        fcst.sel(init=start).to_netcdf(forecasts / f"synthetic_{start:%Y%m%d}.nc")
    return observations, forecasts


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


def _weather(rng: np.random.Generator, reach: float) -> np.ndarray:
    """A standard normal anomaly for each day, as a first-order autoregression."""
    anomaly = _noise(rng, (_DAYS.size,), reach)
    for day in range(1, _DAYS.size):
        anomaly[day] = _PERSISTENCE * anomaly[day - 1] + (1 - _PERSISTENCE**2) ** 0.5 * anomaly[day]
    return anomaly


def _ensemble(
    rng: np.random.Generator, truth: np.ndarray, members: int, reach: float, memory: float
) -> np.ndarray:
    """Draws from the truth's distribution given a noisy signal of it, with too little spread."""
    local = memory * np.linspace(1.25, 0.6, _LATITUDES.size)[:, None]
    known = np.exp(-((_LEAD_DAYS[:, None, None] / local) ** 1.5)).astype(np.float32)
    unknown = np.sqrt(1 - known**2)
    signal = known * truth + unknown * _noise(rng, truth.shape[:2], reach)
    spread = _SPREAD * unknown[:, None] * _noise(rng, (*truth.shape[:2], members), reach)
    return (known * signal)[:, :, None] + spread


def _dataset(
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
