"""Notice variables that are directions, which must not be scored along a line."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from xwscore.labels.messages import warn
from xwscore.scores.ensemble import positive_number

# CF's standard names hold the word "direction". The rest are short names from GRIB, ERA5's waves
# and station tables, with the height that may come before or after them.
_NAMED = re.compile(
    r"(^|[^a-z])(direction|wdir|winddir|winddirection|wind_dir|mwd|mdww|mdts|dwi|drct|wd)($|[^a-z])"
)
_ANGLE = re.compile(r"deg|rad|°|arc")


def period_of(circular: float | None, *data: Any) -> float | None:
    """The length of a full turn, or None for a line. Warns where the data seem to need one."""
    if isinstance(circular, bool | np.bool_) and not circular:
        return None
    if circular is not None:
        return positive_number(circular, "circular")
    for one in data:
        for array in one.data_vars.values() if isinstance(one, xr.Dataset) else [one]:
            if isinstance(array, xr.DataArray) and (name := _direction_name(array)):
                turn = "2 * np.pi" if "rad" in str(array.attrs.get("units")).lower() else "360"
                warn(
                    f"{name!r} looks like a direction, and is scored along a line, on which the "
                    f"two sides of north are far apart. Score its ensemble with circular={turn}, "
                    "or pass circular=False if a line is right."
                )
                return None
    return None


def _direction_name(array: xr.DataArray) -> str | None:
    """The name that suggests a direction, unless the units rule one out."""
    units = str(array.attrs.get("units", "")).lower()
    if units and not _ANGLE.match(units):
        return None
    names = [array.attrs.get("standard_name"), array.name]
    if units:  # Without an angle's units it may be the "wind in the x direction".
        names.append(array.attrs.get("long_name"))
    return next((str(name) for name in names if _NAMED.search(str(name).lower())), None)
