"""A small synthetic archive of forecasts and observations."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import xarray as xr

from xwscore.tutorial.weather import (
    DAYS,
    LEAD_DAYS,
    MEMORY_DAYS,
    REACH,
    as_climate,
    ensemble,
    weather,
)

_MOST_STARTS = 50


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
    truth = {name: weather(rng, reach) for name, reach in REACH.items()}
    first = DAYS.get_loc("2021-01-01") + 7 * np.arange(starts)
    valid = first[:, None] + LEAD_DAYS
    days = DAYS.day_of_year.to_numpy()[:, None, None]
    obs = as_climate(("time",), truth["tas"], truth["pr"], days, "observations")
    fcst = as_climate(
        ("init", "lead", "member"),
        ensemble(rng, truth["tas"][valid], members, reach=REACH["tas"], memory=MEMORY_DAYS),
        ensemble(rng, truth["pr"][valid], members, reach=REACH["pr"], memory=0.7 * MEMORY_DAYS),
        days[valid][:, :, None],
        "ensemble forecast",
    )
    leads = LEAD_DAYS.astype("m8[D]").astype("m8[ns]")
    return obs.assign_coords(time=("time", DAYS, {"standard_name": "time"})), fcst.assign_coords(
        init=("init", DAYS[first], {"standard_name": "forecast_reference_time"}),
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
