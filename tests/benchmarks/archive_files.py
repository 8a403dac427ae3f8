"""The archives of the benchmark. Each is written when it is first asked for, and then kept."""

import functools
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

FIRST_DAY = pd.Timestamp("2024-01-01")
LEADS = pd.to_timedelta(np.arange(1, 5), "D")
STEP = 2**-9  # In kelvin. Models keep about 16 bits, which lets their fields compress to a half.


def kept(write):
    """Turn a method that fills a path into one that returns it, and writes only if it must."""

    @functools.wraps(write)
    def path_of(self, name, *arguments):
        path = self.root / name
        if not path.exists():
            # Renamed when whole, so that an interrupted run leaves nothing that looks finished.
            unfinished = self.root / "unfinished"
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir(parents=True)
            if not path.suffix:
                (unfinished / name).mkdir()
            write(self, unfinished / name, *arguments)
            (unfinished / name).rename(path)
            unfinished.rmdir()
        return path

    return path_of


@dataclass(frozen=True, kw_only=True)
class Archives:
    """Temperatures `t2m` and rain `tp` on a global grid. Methods take the name to keep them as."""

    root: Path
    starts: int = 20
    members: int = 50
    rows: int = 361
    small_files: int = 10_000
    stations: int = 2000

    @property
    def grid(self):
        columns = 2 * (self.rows - 1)
        return {"lat": np.linspace(90, -90, self.rows), "lon": np.arange(columns) * 360 / columns}

    @functools.cached_property
    def _weather(self):
        """Smooth departures of about 2.5 K. Smoothing each field anew would take minutes."""
        noise = np.random.default_rng(0).standard_normal((24, self.rows, 2 * (self.rows - 1)))
        smooth = gaussian_filter(noise, (0, 3, 3), mode="wrap")
        return (2.5 / smooth.std() * smooth).astype(np.float32)

    def temperatures(self, seed, **coords):
        """A field for each combination of the labels."""
        rng, weather = np.random.default_rng(seed), self._weather
        climate = 255 + 45 * np.cos(np.radians(self.grid["lat"], dtype=np.float32))[:, None] ** 2
        values = np.empty([*map(len, coords.values()), *weather.shape[1:]], np.float32)
        for field in values.reshape(-1, *weather.shape[1:]):
            first, second, shift = rng.integers([len(weather), len(weather), weather.shape[2]])
            field[:] = climate + weather[first] + np.roll(weather[second], shift, axis=1)
            field[:] = np.rint(field / STEP) * STEP
        return xr.DataArray(values, {**coords, **self.grid}, name="t2m", attrs={"units": "K"})

    def forecast(self, start, leads=LEADS, members=None):
        """One start, counted in days."""
        init = [FIRST_DAY + pd.Timedelta(days=start)]
        member = 1 + np.arange(members or self.members)
        return self.temperatures([1, start], init=init, lead=leads, member=member)

    def observed(self, starts):
        """The days that so many starts reach."""
        return self.temperatures(0, time=pd.date_range(FIRST_DAY, periods=starts + len(LEADS)))

    @kept
    def observations(self, path, starts, chunks=None):
        """Daily fields: plain, or compressed in ``chunks``."""
        obs = self.observed(starts)
        obs.to_netcdf(path, encoding={"t2m": _deflated(obs, chunks) if chunks else {}})

    @kept
    def in_format(self, folder, chunks=None, level=1):
        """The same forecasts, in the format that the folder's name says up to any hyphen."""
        form = folder.name.partition("-")[0]
        for start in range(self.starts):
            fcst, path = self.forecast(start), folder / f"{start:02}.nc"
            if form == "plain":
                fcst.to_netcdf(path)
            elif form == "deflate":
                fcst.to_netcdf(path, encoding={"t2m": _deflated(fcst, chunks, level)})
            elif form == "packed":
                packing = {"scale_factor": STEP, "add_offset": 278.0, "_FillValue": -32767}
                encoding = {"t2m": {"dtype": "int16", **packing}}
                fcst.to_netcdf(path, format="NETCDF3_64BIT", encoding=encoding)
            elif form == "grib":
                path.with_suffix(".grib2").write_bytes(b"".join(_messages(fcst).values()))
            elif start:
                fcst.to_zarr(folder / "all.zarr", append_dim="init")
            else:
                encoding = {
                    "t2m": {"chunks": chunks or (1, 1, *fcst.shape[2:])},
                    "init": {"units": f"hours since {FIRST_DAY}"},
                }
                fcst.to_zarr(folder / "all.zarr", zarr_format=2, encoding=encoding)

    @kept
    def repeated(self, folder, starts):
        """One compressed start under the names of many days, so that it takes little disk."""
        fcst, days = (
            self.forecast(0).squeeze("init", drop=True),
            pd.date_range(FIRST_DAY, None, starts),
        )
        first, *others = (folder / f"{day:%Y%m%d}.nc" for day in days)
        fcst.to_netcdf(first, encoding={"t2m": _deflated(fcst)})
        for other in others:
            os.link(first, other)

    @kept
    def one_large_start(self, folder):
        """The forecasts in ``ens.nc``, and ``obs.nc``, on a grid four times as fine."""
        fine = Archives(root=folder, members=self.members, rows=4 * self.rows - 3)
        fine.forecast(0, LEADS[:2]).to_netcdf(folder / "ens.nc")
        fine.observations("obs.nc", 1)

    @kept
    def many_small_files(self, folder):
        """Ten members on a coarse grid in ``ens``, and ``obs.nc``."""
        coarse = Archives(root=folder, members=10, rows=11)
        coarse.observations("obs.nc", self.small_files)
        (folder / "ens").mkdir()
        fcst, template = coarse.forecast(0), folder / "template.nc"
        encoding = {
            "t2m": _deflated(fcst, fcst.shape),
            "init": {"units": f"days since {FIRST_DAY}"},
        }
        fcst.to_netcdf(template, encoding=encoding)
        for start in range(self.small_files):  # xarray would take five times as long.
            path = shutil.copy(template, folder / "ens" / f"{start:05}.nc")
            with netCDF4.Dataset(path, "a") as file:
                file["init"][:] = start

    @kept
    def single_messages(self, folder):
        """A GRIB file for each member and lead, for a quarter of the starts."""
        for start in range(max(self.starts // 4, 1)):
            for (hours, member), message in _messages(self.forecast(start)).items():
                (folder / f"{start:02}_{member:02}_{hours:03}.grib2").write_bytes(message)

    @kept
    def along_time(self, path):
        """Two leads and two fifths of the members, in chunks that each run through all starts."""
        members = max(2 * self.members // 5, 2)
        starts = [self.forecast(start, LEADS[:2], members) for start in range(self.starts)]
        fcst, tile = xr.concat(starts, "init"), self.rows // 4 + 1
        fcst.to_netcdf(path, encoding={"t2m": _deflated(fcst, (self.starts, 1, 1, tile, tile))})

    @kept
    def station_reports(self, path):
        """Daily values at places that are spread over the globe."""
        rng = np.random.default_rng(2)
        places = {
            name: xr.DataArray(rng.uniform(low, high, self.stations), dims="station")
            for name, (low, high) in {"lat": (-60, 80), "lon": (0, 350)}.items()
        }
        obs = self.observed(self.starts).sel(places, method="nearest").assign_coords(places)
        obs.assign_coords(station=np.arange(self.stations)).to_netcdf(path)

    @kept
    def rain(self, folder):
        """Totals since the start at every six hours in ``ens``, and daily totals in ``obs.nc``."""

        def showers(warmth):
            departures = warmth - warmth.mean("lon")
            rounded = np.rint(departures.clip(min=0) / STEP) * STEP
            return rounded.rename("tp").drop_attrs().assign_attrs(units="mm")

        (folder / "ens").mkdir()
        leads = pd.timedelta_range("6h", LEADS[-1], freq="6h")
        for start in range(max(self.starts // 4, 1)):
            steps = showers(self.forecast(start, leads, max(self.members // 5, 2)))
            totals = steps.copy(data=steps.values.cumsum(axis=1))
            totals.to_netcdf(folder / "ens" / f"{start:02}.nc", encoding={"tp": _deflated(totals)})
        showers(self.observed(self.starts)).to_netcdf(folder / "obs.nc")


def _deflated(data, chunks=None, level=1):
    """The encoding of most compressed archives: a chunk for each field, shuffled."""
    chunks = chunks or (*[1] * (data.ndim - 2), *data.shape[-2:])
    chunks = tuple(map(min, chunks, data.shape))
    return {"zlib": True, "complevel": level, "shuffle": True, "chunksizes": chunks}


def _messages(fcst):
    """One start as GRIB 2 in 16 bits with CCSDS, as ECMWF sends it, by lead in hours and member."""
    import eccodes

    lat, lon = fcst.lat.values, fcst.lon.values
    keys = {
        "productDefinitionTemplateNumber": 1,
        "paramId": 167,
        "dataType": "pf",
        "numberOfForecastsInEnsemble": fcst.member.size,
        "dataDate": int(f"{fcst.indexes['init'][0]:%Y%m%d}"),
        "dataTime": 0,
        "Ni": lon.size,
        "Nj": lat.size,
        "latitudeOfFirstGridPointInDegrees": lat[0],
        "latitudeOfLastGridPointInDegrees": lat[-1],
        "longitudeOfFirstGridPointInDegrees": lon[0],
        "longitudeOfLastGridPointInDegrees": lon[-1],
        "iDirectionIncrementInDegrees": lon[1] - lon[0],
        "jDirectionIncrementInDegrees": lat[0] - lat[1],
    }
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    # The packing can be changed only once the message has as many values as its grid.
    eccodes.codes_set_values(handle, np.arange(lat.size * lon.size, dtype=float))
    eccodes.codes_set(handle, "packingType", "grid_ccsds")
    eccodes.codes_set(handle, "bitsPerValue", 16)
    messages = {}
    for lead, fields in zip(fcst.indexes["lead"], fcst.values[0], strict=True):
        hours = lead // pd.Timedelta(hours=1)
        for member, field in zip(fcst.member.values.tolist(), fields, strict=True):
            eccodes.codes_set(handle, "step", hours)
            eccodes.codes_set(handle, "number", member)
            eccodes.codes_set_values(handle, field.astype(float).ravel())
            messages[hours, member] = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return messages
