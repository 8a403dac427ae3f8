"""Put a job's parts together as one CF NetCDF file, which appears whole or not at all."""

from __future__ import annotations

import datetime
import json
import math
import os
import shutil
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.chunking import block_shape, blocks
from xwscore.io.files import netcdf_lock
from xwscore.io.headers import read_attributes
from xwscore.jobs.execution.accumulator import Accumulator
from xwscore.jobs.execution.parts import Parts, temporary_in
from xwscore.jobs.planning.plan import Plan
from xwscore.prepare.match import VALID_TIME_ATTRS
from xwscore.verify.summary import SUMS, count_attrs
from xwscore.version import __version__

OUTPUT_FORMAT = 1

_WINDOW_BYTES = 64 * 2**20
_COUNTS = ("n_scored", "n_missing")


@dataclass(frozen=True)
class Results:
    """The finished parts of a plan."""

    plan: Plan
    parts: Parts
    places: dict[str, list[tuple[str, dict[str, np.ndarray]]]]
    """For each score: its parts, with the starts and the leads that each covers."""

    @classmethod
    def of(cls, plan: Plan, parts: Parts, finished: Mapping[str, list[str]]) -> Results:
        """Index the parts, in the order of their starts."""
        places = {}
        for partition, pieces in plan.partition:
            by_key = {piece.key: piece for piece in pieces}
            own = [(name, keys) for name, keys in finished.items() if keys[0] in by_key]
            found = [
                (
                    name,
                    {
                        "init": np.array([by_key[key].start for key in keys]),
                        "lead": np.array(by_key[keys[0]].leads),
                    },
                )
                for name, keys in own
            ]
            found.sort(key=lambda part: (part[1]["init"][0], part[1]["lead"][0]))
            places.update({accumulator.name: found for accumulator in partition.task.accumulators})
        return cls(plan, parts, places)

    def gather(
        self, accumulator: Accumulator, window: Mapping[Hashable, slice], table: bool = False
    ) -> xr.Variable:
        """The scores or the sums of the starts and leads in a window."""
        spans = {
            dim: range(size)[window.get(dim, slice(None))]
            for dim, size in self.plan.valid.sizes.items()
        }
        total = accumulator.empty(len(spans["init"]), len(spans["lead"]), table)
        dims = [dim for dim in ("init", "lead") if accumulator.keeps(dim, table)]
        for name, positions in self.places[accumulator.name]:
            offsets = [positions[dim] - spans[dim].start for dim in dims]
            inside = [(o >= 0) & (o < len(spans[d])) for o, d in zip(offsets, dims, strict=True)]
            if not all(flags.any() for flags in inside):
                continue
            with self.parts.open(name) as part:
                values = part[f"{'table' if table else 'values'}/{accumulator.name}"][
                    np.ix_(*inside)
                ]
            at = np.ix_(*(o[flags] for o, flags in zip(offsets, inside, strict=True)))
            if "_sum" in total.dims:
                with np.errstate(invalid="ignore"):
                    total.values[at] += values
            else:
                total.values[at] = values
        return total

    def windows(self, accumulator: Accumulator) -> Iterator[dict[Hashable, slice]]:
        """Starts and leads whose results fit in memory together."""
        sizes = {d: n for d, n in self.plan.valid.sizes.items() if accumulator.keeps(str(d))}
        room = _WINDOW_BYTES / (8 * len(SUMS) * max(math.prod(accumulator.kept().values()), 1))
        return blocks(sizes, block_shape(sizes, {}, (), room, max(room, 1)))


def means(sums: xr.Variable) -> dict[str, np.ndarray]:
    """The mean and its counts, by the suffixes of their names."""
    total, weight, *counts = np.moveaxis(sums.values, -1, 0)
    found = {"": total / np.where(weight > 0, weight, np.nan)}
    return found | {f"_{n}": c.astype(np.int64) for n, c in zip(_COUNTS, counts, strict=True)}


def write_output(results: Results, skipped: Mapping[str, str], overwrite: bool) -> None:
    """Write the file under a temporary name, and then give it its own."""
    output, temporary = results.parts.output, temporary_in(results.parts.folder)
    try:
        try:
            _write(results, skipped, temporary)
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
        except (OSError, RuntimeError) as error:
            free = shutil.disk_usage(temporary.parent).free
            reason = getattr(error, "strerror", None) or error
            raise OSError(
                f"Cannot write {output}: {reason}. Its disk has {free / 1e6:,.0f} MB free."
            ) from None
        check_replaceable(output, overwrite)
        os.replace(temporary, output)
    finally:
        temporary.unlink(missing_ok=True)


def check_replaceable(output: str, overwrite: bool) -> None:
    """Raise if something is there that must stay."""
    if os.path.isdir(output):
        raise ValueError(f"The output {output} is a folder. Name a file, such as scores.nc.")
    if os.path.exists(output) and not os.path.isfile(output):
        raise ValueError(f"The output {output} is no ordinary file. Name one, such as scores.nc.")
    if os.path.lexists(output) and not overwrite:
        raise FileExistsError(f"{output} exists. Choose another output, or allow overwrite.")


def _write(results: Results, skipped: Mapping[str, str], path: Path) -> None:
    import netCDF4

    plan = results.plan
    frame = _Frame()
    names = {
        accumulator.name: frame.add(_coords(plan, accumulator))
        for accumulator in plan.accumulators()
    }
    attrs = _global_attrs(plan, skipped)
    # Coordinates are written as variables, so that each score can name its own.
    skeleton = xr.Dataset(frame.variables, attrs=attrs)
    encoding = {n: {"_FillValue": None} for n, v in frame.variables.items() if v.dtype.kind == "f"}
    skeleton.to_netcdf(path, engine="netcdf4", encoding=encoding)
    with netcdf_lock(), netCDF4.Dataset(path, "a") as file:
        for accumulator in plan.accumulators():
            own = names[accumulator.name]
            sizes = {d: n for d, n in plan.valid.sizes.items() if accumulator.keeps(str(d))}
            sizes.update(accumulator.kept())
            dims = [own.get(dim, str(dim)) for dim in sizes]
            for dim, size in zip(dims, sizes.values(), strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            beside = [name for name in own.values() if name in frame.variables and name not in dims]
            mappings = [
                name for name in beside if "grid_mapping_name" in frame.variables[name].attrs
            ]
            shared = {"coordinates": " ".join(beside), "grid_mapping": "".join(mappings[:1])}
            for suffix, (dtype, described) in _variables(plan, accumulator).items():
                fill = np.nan if dtype.kind == "f" else False
                variable = file.createVariable(
                    accumulator.name + suffix, dtype, dims, fill_value=fill
                )
                variable.setncatts({k: v for k, v in {**described, **shared}.items() if v != ""})
            for window in results.windows(accumulator):
                values = results.gather(accumulator, window)
                arrays = {"": values.values} if accumulator.over is None else means(values)
                for suffix, array in arrays.items():
                    file[accumulator.name + suffix][(*window.values(), ...)] = array


def _coords(
    plan: Plan, accumulator: Accumulator
) -> tuple[dict[Hashable, int], dict[Hashable, xr.Variable]]:
    """The sizes and the coordinates of one score in the file."""
    labels = plan.forecasts.coords()
    coords = {dim: labels[dim] for dim in plan.valid.dims if accumulator.keeps(str(dim))}
    if len(coords) == 2:
        coords["valid_time"] = xr.Variable(plan.valid.dims, plan.valid.values, VALID_TIME_ATTRS)
    sizes = accumulator.kept()
    coords.update(
        {n: c for n, c in accumulator.coords.variables.items() if set(c.dims) <= set(sizes)}
    )
    if accumulator.regions:
        coords["region"] = xr.Variable("region", np.array(accumulator.regions, object))
    return sizes, coords


class _Frame:
    """The coordinates of all the scores. One that differs from its namesake gets a number."""

    def __init__(self) -> None:
        self.variables: dict[str, xr.Variable] = {}
        self._versions: dict[Hashable, list[Any]] = {}

    def add(
        self, labels: tuple[dict[Hashable, int], dict[Hashable, xr.Variable]]
    ) -> dict[Hashable, str]:
        """Take one score's dimensions and coordinates, and return their names in the file."""
        sizes, coords = labels
        names: dict[Hashable, str] = {}
        for dim, size in sizes.items():
            along = {name: c for name, c in coords.items() if c.dims == (dim,)}
            names[dim] = self._name(dim, xr.Dataset(along, attrs={"size": size}))
        for name, coord in coords.items():
            dims = [names.get(dim, dim) for dim in coord.dims]
            variable = xr.Variable(dims, coord.values, coord.attrs)
            if name not in names:
                names[name] = self._name(name, variable)
            self.variables[names[name]] = variable
        return names

    def _name(self, name: Hashable, content: Any) -> str:
        versions = self._versions.setdefault(name, [])
        index = next((i for i, old in enumerate(versions) if _same(old, content)), len(versions))
        versions[index : index + 1] = [content]
        return f"{name}_{index + 1}" if index else str(name)


def _same(one: Any, other: Any) -> bool:
    same_size = one.attrs.get("size") == other.attrs.get("size")
    return type(one) is type(other) and same_size and bool(one.equals(other))


def _variables(plan: Plan, accumulator: Accumulator) -> dict[str, tuple[np.dtype, dict[Any, Any]]]:
    """The type and the attributes of a score and of its counts, by the suffixes of their names."""
    attrs = {
        **accumulator.attrs,
        "xwscore_variable": accumulator.variable,
        "xwscore_score": accumulator.spec.score,
    }
    if accumulator.over is None:
        return {"": (accumulator.dtype, attrs)}
    if accumulator.over:
        how = " (area-weighted)" if plan.is_area_weighted(accumulator, accumulator.over) else ""
        attrs["cell_methods"] = "".join(f"{dim}: " for dim in accumulator.over) + f"mean{how}"
    attrs["ancillary_variables"] = " ".join(f"{accumulator.name}_{count}" for count in _COUNTS)
    counts = {f"_{count}": (np.dtype(np.int64), count_attrs(count)) for count in _COUNTS}
    return {"": (np.dtype(np.float64), attrs), **counts}


def _global_attrs(plan: Plan, skipped: Mapping[str, str]) -> dict[str, Any]:
    now = datetime.datetime.now(datetime.UTC)
    theirs = read_attributes(plan.forecasts.headers[0])
    return {
        "Conventions": "CF-1.11",
        "title": f"Scores of forecasts of {', '.join(pair.variable.name for pair in plan.pairs)}",
        "history": f"{now:%Y-%m-%dT%H:%M:%SZ} written by xwscore {__version__}",
        "xwscore_format_version": np.int32(OUTPUT_FORMAT),
        "xwscore_version": __version__,
        "xwscore_job": plan.job.as_json(),
        "xwscore_skipped_files": json.dumps(skipped, ensure_ascii=False, sort_keys=True),
        **{f"forecast_{key}": str(theirs[key]) for key in ("title", "source") if key in theirs},
    }
