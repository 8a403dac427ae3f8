"""The data sets of the paper's two studies, which belong to R packages and are not shipped."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_HOST = "https://raw.githubusercontent.com"
# Each file's folder on the host, at a fixed commit, and its SHA-256.
_FILES = {
    "RainIbk.rda": (
        "cran/crch/1ba8ead68490369e6516010d6842ec464a47e6da/data",
        "aa2db747b4d41d605cc533d6e92a8123611466e3326259dd81497a7a5f5e0374",
    ),
    "gdp_mcmc.rda": (
        "FK83/scoringRules/6a246753c5f76dada6e33c048f26f4e475733c84/data",
        "12008bd61e2b2b87e0d667d2676dbe2b3ea2208835f055dfb9d924b7965a6962",
    ),
}


def innsbruck() -> tuple[xr.DataArray, xr.DataArray]:
    """Three-day precipitation at Innsbruck from 2000 to 2013, and an ensemble forecast of it.

    This is ``RainIbk`` of the R package crch (GPL): NOAA GEFS reforecasts, and SYNOP reports of
    Innsbruck Airport. It needs the extra ``tutorial``. The file is read from the folder in the
    environment variable ``XWSCORE_DATA`` if it is there, and is otherwise downloaded once.

    Returns
    -------
    obs, fcst : DataArray
        In mm, on ``time``, and on ``time`` and 11 of ``member``.
    """
    table = _read("RainIbk.rda")
    coords = {"time": pd.to_datetime(table.index)}
    attrs = {"long_name": "3-day precipitation", "units": "mm", "source": "R package crch"}
    return (
        xr.DataArray(table["rain"].to_numpy(float), coords, "time", "rain", attrs),
        xr.DataArray(
            table.drop(columns="rain").to_numpy(float), coords, ("time", "member"), "rain", attrs
        ),
    )


def gdp() -> tuple[xr.DataArray, xr.DataArray]:
    """US GDP growth in each quarter of 2008 to 2012, and draws from forecasts a quarter ahead.

    This is ``gdp_mcmc`` of the R package scoringRules (GPL), with data from the Federal Reserve
    Bank of Philadelphia. It is found as that of `innsbruck` is.

    Returns
    -------
    obs, fcst : DataArray
        In percent a year, on ``time`` (each quarter's first day), and on 5,000 of ``member`` too.
    """
    tables = _read("gdp_mcmc.rda")
    draws = tables["forecasts"]
    quarters = pd.PeriodIndex([name.removeprefix("X") for name in draws.columns], freq="Q")
    coords = {"time": quarters.to_timestamp()}
    attrs = {"long_name": "US GDP growth", "units": "%", "source": "R package scoringRules"}
    actual = np.ravel(tables["actuals"][draws.columns].to_numpy(float))
    return (
        xr.DataArray(actual, coords, "time", "gdp", attrs),
        xr.DataArray(draws.to_numpy(float).T, coords, ("time", "member"), "gdp", attrs),
    )


def _read(name: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "IProgress not found")  # No bar is shown.
            import pooch
        import rdata
    except ImportError as error:
        raise ImportError(
            f"Reading {name} needs {error.name}. Install xwscore with its 'tutorial' extra."
        ) from error
    folder, checksum = _FILES[name]
    url, local = f"{_HOST}/{folder}/{name}", os.environ.get("XWSCORE_DATA")
    if local and (path := Path(local, name)).is_file():
        if pooch.file_hash(str(path)) != checksum:
            raise ValueError(f"{path} is not the published file. Replace it with {url}.")
    else:
        try:
            path = Path(pooch.retrieve(url, checksum, name, pooch.os_cache("xwscore")))
        except OSError as error:
            raise OSError(
                f"{name} could not be downloaded ({type(error).__name__}). If this machine is "
                f"offline, fetch {url} elsewhere, and set XWSCORE_DATA to the folder that holds it."
            ) from error
    return rdata.read_rda(path)[path.stem]
