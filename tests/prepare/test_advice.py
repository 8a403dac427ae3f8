"""Each refusal names a cure, and following it gives the score of a forecast that is 1 too high."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw

DAY = np.timedelta64(1, "D")
NOON = np.timedelta64(12, "h")
TIMES = pd.date_range("2020-01-01", periods=3)
_LABELS = xr.Dataset(coords={"time": TIMES, "lat": [0.0, 1, 2], "lon": [10.0, 11, 12]})
OBS = 100.0 * _LABELS.time.dt.day + 10 * _LABELS.lat + _LABELS.lon
_CASES = xr.Dataset(coords={"init": TIMES[:2], "lead": DAY * np.arange(2)})
FCST = (OBS.sel(time=_CASES.init + _CASES.lead).drop_vars("time") + 1).expand_dims(member=2)
ONE_DAY = FCST.isel(lead=1, drop=True)
MATCHED = xw.match(OBS, FCST)


def at_towns(data, lat=(0.0, 2), lon=(10.0, 11)):
    """Linear fields, so that interpolation is exact."""
    towns = xr.Dataset(coords={"lat": ("town", list(lat)), "lon": ("town", list(lon))})
    return data.interp(lat=towns.lat, lon=towns.lon)


def score(obs, fcst, **options):
    return xw.crps(xw.match(obs, fcst, **options), fcst)


def with_ids(data):
    return data.assign_coords(station_id=("town", ["roof", "lawn", "pier"]))


TWINS = {"lat": [0.0, 0, 1], "lon": [10.0, 10, 11]}
LINE = {"lat": [0.0, 1, 2], "lon": [10.0, 11, 12]}
NEAR = at_towns(FCST, [1.0], [11.0]).assign_coords(lat=("town", [1.1]))
SHIFTED = FCST.interp(lon=[10.5, 11.5])
LATE = OBS.assign_coords(time=TIMES + NOON)
HOURS = FCST.assign_coords(lead=[0, 24])

ADVICE = {
    "swapped": (r"order is \(obs, fcst\)", lambda: xw.match(FCST, OBS), lambda: score(OBS, FCST)),
    "a distribution": (
        "pass one of its parameters",
        lambda: xw.match(OBS, xw.dist.Normal(FCST[0], 1)),
        lambda: xw.crps(xw.match(OBS, FCST[0]), FCST),
    ),
    "stations and a grid": (
        r"at_stations\(fcst, obs, method='nearest'\)",
        lambda: score(at_towns(OBS), FCST),
        lambda: score(at_towns(OBS), xw.at_stations(FCST, at_towns(OBS), method="nearest")),
    ),
    "stations without positions": (
        "Name them 'lat' and 'lon'",
        lambda: xw.at_stations(FCST, at_towns(OBS).rename(lat="phi")),
        lambda: score(at_towns(OBS), xw.at_stations(FCST, at_towns(OBS))),
    ),
    "other points, interpolated": (
        "method='linear'",
        lambda: score(OBS, SHIFTED),
        lambda: score(OBS, SHIFTED, method="linear"),
    ),
    "other points, averaged": (
        "method='conservative'",
        lambda: score(OBS, SHIFTED),
        lambda: score(OBS, SHIFTED, method="conservative"),
    ),
    "one row has no cells": (
        "one 'lat' only.*method='linear'",
        lambda: score(OBS[:, :1], SHIFTED[..., :1, :], method="conservative"),
        lambda: score(OBS[:, :1], SHIFTED[..., :1, :], method="linear"),
    ),
    "stations in a line": (
        "Use method='nearest'",
        lambda: score(at_towns(OBS, **LINE)[:, :2], NEAR, method="linear"),
        lambda: score(at_towns(OBS, **LINE)[:, :2], NEAR, method="nearest"),
    ),
    "two stations in one place": (
        "coordinate 'station_id'",
        lambda: score(at_towns(OBS, **TWINS), at_towns(FCST, **TWINS)[..., ::-1]),
        lambda: score(
            with_ids(at_towns(OBS, **TWINS)), with_ids(at_towns(FCST, **TWINS))[..., ::-1]
        ),
    ),
    "another area": (
        "cover the same area",
        lambda: score(OBS.assign_coords(lon=OBS.lon + 90), FCST),
        lambda: score(OBS, FCST),
    ),
    "one axis under two names": (
        "give them one name",
        lambda: score(OBS.expand_dims(a=2), FCST.expand_dims(b=2)),
        lambda: score(OBS.expand_dims(b=2), FCST.expand_dims(b=2)),
    ),
    "no labels": (
        "Give both a coordinate",
        lambda: score(OBS.expand_dims(a=3), FCST.expand_dims(a=2)),
        lambda: score(OBS.expand_dims(a=[1, 2, 3]), FCST.expand_dims(a=[3, 1])),
    ),
    "other levels": (
        "the same labels, in the same units",
        lambda: score(OBS.expand_dims(level=[85000]), FCST.expand_dims(level=[850])),
        lambda: score(OBS.expand_dims(level=[850]), FCST.expand_dims(level=[850])),
    ),
    "a label twice": (
        r"drop_duplicates\(\)",
        lambda: score(OBS.expand_dims(a=[1, 1]), FCST.expand_dims(a=[1])),
        lambda: score(OBS.expand_dims(a=[1, 1]).drop_duplicates("a"), FCST.expand_dims(a=[1])),
    ),
    "a time twice": (
        "Remove the duplicates",
        lambda: score(xr.concat([OBS, OBS + 5], "time"), FCST),
        lambda: score(xr.concat([OBS, OBS + 5], "time").drop_duplicates("time"), FCST),
    ),
    "numbers for dates": (
        "Give it dates",
        lambda: score(OBS.assign_coords(time=[1, 2, 3]), FCST),
        lambda: score(OBS.assign_coords(time=["2020-01-01", "2020-01-02", "2020-01-03"]), FCST),
    ),
    "no lead": (
        r"assign_coords\(lead=np.timedelta64\(24, 'h'\)\)",
        lambda: score(OBS, ONE_DAY),
        lambda: score(OBS, ONE_DAY.assign_coords(lead=np.timedelta64(24, "h"))),
    ),
    "leads without units": (
        r"fcst\['lead'\].attrs\['units'\] = 'hours'",
        lambda: score(OBS, HOURS),
        lambda: score(OBS, HOURS.assign_coords(lead=HOURS.lead.assign_attrs(units="hours"))),
    ),
    "a valid time that is not the sum": (
        "drop the coordinate that is wrong",
        lambda: score(OBS, FCST.assign_coords(valid_time=FCST.init + 2 * FCST.lead)),
        lambda: score(OBS, FCST.assign_coords(valid_time=FCST.init).drop_vars("valid_time")),
    ),
    "offset times, shifted": (
        "12 hours later.*shift the forecast's leads",
        lambda: score(LATE, FCST),
        lambda: score(LATE, FCST.assign_coords(lead=FCST.lead + NOON)),
    ),
    "offset times, within a tolerance": (
        "tolerance= takes the nearest",
        lambda: score(OBS.assign_coords(time=TIMES - NOON / 12), FCST),
        lambda: score(OBS.assign_coords(time=TIMES - NOON / 12), FCST, tolerance="1h"),
    ),
    "both dates and months": (
        "Leave by_date out",
        lambda: score(OBS.expand_dims(month=[1]), FCST, by_date=True),
        lambda: score(OBS.expand_dims(month=[1]), FCST),
    ),
    "a score on the starts": (
        r"xwscore.match\(obs, fcst\)",
        lambda: xw.crps(OBS, FCST),
        lambda: score(OBS, FCST),
    ),
    "a score on other names": (
        r"xwscore.match\(obs, fcst\)",
        lambda: xw.crps(MATCHED.rename(lat="latitude"), FCST),
        lambda: score(MATCHED.rename(lat="latitude"), FCST),
    ),
    "a score on another convention": (
        r"xwscore.match\(obs, fcst\)",
        lambda: xw.crps(MATCHED.assign_coords(lon=OBS.lon - 360), FCST),
        lambda: score(MATCHED.assign_coords(lon=OBS.lon - 360), FCST),
    ),
    "a score on stations in another order": (
        r"xwscore.match\(obs, fcst\)",
        lambda: xw.crps(at_towns(MATCHED)[..., ::-1], at_towns(FCST)),
        lambda: score(at_towns(MATCHED)[..., ::-1], at_towns(FCST)),
    ),
    "a score on stacked names": (
        r"xwscore.match\(obs, fcst\)",
        lambda: xw.crps(
            MATCHED.assign_coords(lon=OBS.lon - 360).stack(p=["lon", "lat"]),
            FCST.stack(p=["lat", "lon"]),
        ),
        lambda: score(
            MATCHED.assign_coords(lon=OBS.lon - 360).stack(p=["lon", "lat"]),
            FCST.stack(p=["lat", "lon"]),
        ),
    ),
    "members on the observations": (
        "Select one",
        lambda: xw.crps(MATCHED.expand_dims(number=2), FCST),
        lambda: xw.crps(MATCHED.expand_dims(number=2).isel(number=0), FCST),
    ),
    "no members": (
        r"expand_dims\('member'\)",
        lambda: xw.crps(MATCHED, FCST[0]),
        lambda: xw.crps(MATCHED, FCST[0].expand_dims("member")),
    ),
    "two member dimensions": (
        "list several to pool",
        lambda: xw.crps(MATCHED, FCST.expand_dims(draw=2)),
        lambda: xw.crps(MATCHED, FCST.expand_dims(draw=2), member_dim=["draw", "member"]),
    ),
}


@pytest.mark.parametrize(("message", "refused", "cured"), ADVICE.values(), ids=ADVICE)
def test_following_the_advice(message, refused, cured):
    with pytest.raises((ValueError, TypeError), match=message):
        refused()
    np.testing.assert_allclose(cured(), 1)
