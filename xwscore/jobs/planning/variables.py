"""Pair each variable of a job with its observations, and settle what its scores will be."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.index import Archive, suggestion
from xwscore.jobs.config.ancillary import FileField
from xwscore.jobs.config.job import Job, Variable
from xwscore.jobs.config.scores import AREA, PAIRS, ScoreSpec
from xwscore.jobs.config.tables import InFile, files_in
from xwscore.jobs.execution.accumulator import Accumulator
from xwscore.jobs.execution.loader import RECORDS, Loader
from xwscore.jobs.execution.task import Task
from xwscore.labels.conventions import NAMES, dims_of
from xwscore.labels.matching.axes import axis_of, horizontal_dims
from xwscore.labels.matching.dates import show_date, show_lead
from xwscore.labels.matching.space import (
    describe_places,
    has_only_stations,
    horizontal_steps,
    space_steps,
)
from xwscore.labels.matching.steps import found_by
from xwscore.labels.units import units_differ
from xwscore.options import current_execution
from xwscore.prepare.match import at_stations, check_all_paired
from xwscore.verify.summary import area_weights, latitude_of
from xwscore.weights import Weight

_SIDES = ("the observation", "the forecast")


@dataclass(frozen=True)
class PlannedVariable:
    """A variable's forecasts and observations."""

    variable: Variable
    grid: xr.DataArray
    """A blank on the places that are scored."""
    own_dims: set[Hashable]
    """The dimensions of the grid that describe one forecast, and are no places."""
    tasks: list[Task]
    observed: xr.Variable
    """The places that the observations cover."""
    how: list[str]
    """For people: how the places were matched."""


def plan_variable(
    job: Job, variable: Variable, forecasts: Archive, observations: Archive, needed: xr.Variable
) -> PlannedVariable:
    """Check all that can be checked without reading a field.

    ``needed`` tells which starts and leads have a forecast and an observation.
    """
    sources = {name: forecasts.series[name] for name in variable.sources}
    obs = observations.series[variable.observed]
    obs_grid = obs.field.blank()
    fullest = max((series.field for series in sources.values()), key=lambda field: len(field.sizes))
    grid = fullest.blank()
    for name, series in sources.items():
        if not series.field.coords.identical(fullest.coords.drop_dims(_beyond(fullest, series))):
            raise ValueError(f"{name!r} is on another grid than the other parameters. Regrid it.")
    steps, how = [], []
    if has_only_stations(obs_grid, grid):
        steps = horizontal_steps(grid, obs_grid, job.method, (_SIDES[1], "the station list"))
        grid = at_stations(grid, obs_grid, method=job.method)
        how += [f"the forecasts are taken at the stations {step.how}" for step in steps[:1]]
    obs_steps = space_steps(obs_grid, grid, job.method, names=_SIDES)
    check_all_paired(obs_grid, grid, obs_steps, ())
    paired = {dim for step in obs_steps for dim in step.source}
    for dim in (dim for dim in obs_grid.dims if dim not in paired):
        raise ValueError(
            f"The observations {variable.observed!r} have the dimension {dim!r}, which the "
            "forecasts lack. Give observations with one value for each case."
        )
    for step in obs_steps:
        ours, theirs = (", ".join(map(str, dims)) for dims in (step.source, step.target))
        how.append(f"{ours} to {theirs} {step.how}" if theirs else f"{ours} {step.how}")

    loaders = {name: Loader.of(series, steps) for name, series in sources.items()}
    obs_loader = Loader.of(obs, obs_steps)
    units = fullest.attrs.get("units")
    if variable.obs_scale is not None or variable.obs_offset is not None:
        obs_loader = replace(obs_loader, attrs={})
    elif variable.distribution is None and units_differ(units, obs_loader.attrs.get("units")):
        raise ValueError(
            f"The units differ: the forecasts {variable.name!r} are in {units!r}, and the "
            f"observations in {obs_loader.attrs['units']!r}. Convert the observations with "
            "obs_scale or obs_offset."
        )
    observed = found_by([*steps, *obs_steps])
    moved = {dim for step in steps for dim in step.target}
    own_dims = _own_dims(variable, grid, fullest.has_members)
    base = Task(
        variable,
        loaders,
        obs_loader,
        grid.coords.to_dataset(),
        dict(grid.sizes),
        frozenset(moved | own_dims),
        _is_single(variable, grid, fullest.has_members, set(observed.dims)),
        {},
        _area(job, grid),
        {name: region.shares(name, grid, job.method) for name, region in job.regions.items()},
        engine=current_execution().engine,
    )
    tasks: dict[frozenset[Hashable], Task] = {}
    for name, spec in job.specs(variable).items():
        spec = _with_own_names(spec, grid, forecasts)
        whole = base.whole | _whole_dims(spec, grid)
        task = tasks.get(whole, replace(base, whole=whole))
        fields = _fields(job, spec, grid, forecasts, observed, needed)
        task = replace(task, fields={**task.fields, **fields})
        accumulator = _accumulator(job, name, spec, task, grid, forecasts)
        tasks[whole] = replace(task, accumulators=(*task.accumulators, accumulator))
    return PlannedVariable(variable, grid, own_dims, list(tasks.values()), observed, how)


def _beyond(fullest: Any, series: Any) -> list[Hashable]:
    return [dim for dim in fullest.coords.dims if dim not in series.field.sizes]


def _own_dims(variable: Variable, grid: xr.DataArray, has_members: bool) -> set[Hashable]:
    """The dimensions that describe one forecast: its quantiles, or a mixture's components."""
    if variable.distribution is not None:
        return {variable.distribution.parameters.get("dim")} & set(grid.dims)
    return dims_of(grid, ["quantile"]) if "quantile" in grid.coords and not has_members else set()


def _is_single(
    variable: Variable, grid: xr.DataArray, has_members: bool, paired: set[Hashable]
) -> bool:
    """Whether the forecast is a single value. A stray dimension could hide its members."""
    if has_members or variable.distribution is not None or "quantile" in grid.coords:
        return False
    known = {*paired, *horizontal_dims(grid), axis_of(grid, "level")}
    for dim in (dim for dim, size in grid.sizes.items() if dim not in known and size > 1):
        raise ValueError(
            f"Nothing marks the members of {variable.name!r}. If they lie along {dim!r}, give "
            f"member_dim={dim!r}."
        )
    return True


def _area(job: Job, grid: xr.DataArray) -> xr.Variable | None:
    latitude = latitude_of(grid)
    if not job.area_weighted or latitude is None or not grid[latitude].ndim:
        return None
    weights = area_weights(grid).variable.to_base_variable()
    return None if (weights == 1).all() else weights


def dims_named(names: Iterable[str], grid: xr.DataArray) -> dict[str, list[Hashable]]:
    """The dimensions that each name stands for: its own, or those of the axis that it names."""
    named: dict[str, list[Hashable]] = {}
    axes = {}
    for name in names:
        role: Any = next((role for role, known in NAMES.items() if name.lower() in known), None)
        if name in grid.dims or name in ("init", "lead"):
            named[name] = [name]
        elif role in ("start", "lead"):
            named[name] = ["init" if role == "start" else "lead"]
        elif role in ("latitude", "longitude") and (axis := axis_of(grid, role)) is not None:
            named[name], axes[role] = list(grid[axis].dims), name
    if len(axes) == 1:
        [(role, name)] = axes.items()
        other = axis_of(grid, "longitude" if role == "latitude" else "latitude")
        if other is not None and set(grid[other].dims) & set(named[name]):
            raise ValueError(
                f"{name!r} is no dimension of its own: the forecasts have "
                f"{', '.join(map(repr, grid.dims))}. Name one of those, or both lat and lon."
            )
    return named


def unknown_dim(key: str, name: str, dims: Iterable[Hashable]) -> ValueError:
    """The error for a name that stands for no dimension."""
    known = dict.fromkeys(["init", "lead", *dims])
    return ValueError(f"{key} names {name!r}, which is no dimension. {suggestion(name, known)}")


def _with_own_names(spec: ScoreSpec, grid: xr.DataArray, forecasts: Archive) -> ScoreSpec:
    """The score with the archive's names for dimensions."""
    settings = dict(spec.settings)
    for key in [key for key in ("vector_dims", "patch", "max_lag") if key in settings]:
        named = dims_named(settings[key], grid)
        for name in (name for name in settings[key] if name not in named):
            raise unknown_dim(key, name, grid.dims)
        dims = list(dict.fromkeys(dim for some in named.values() for dim in some))
        if "init" in dims or (key == "patch" and "lead" in dims):
            raise ValueError(f"In a job, {key} cannot span {dims}. Leave out the starts or leads.")
        if key == "vector_dims":
            settings[key] = dims
        elif len(dims) == len(named) == sum(map(len, named.values())):
            settings[key] = dict(zip(dims, settings[key].values(), strict=True))
        else:
            raise ValueError(f"{key} counts steps along dimensions. Name those of {grid.dims}.")
    if isinstance(weights := settings.get("member_weights"), list | tuple):
        members = np.empty(0) if forecasts.members is None else forecasts.members
        if np.shape(weights) != members.shape:
            raise ValueError(
                f"member_weights has {len(weights)} values, and the archive has {members.size} "
                "members. Give one value for each."
            )
        settings["member_weights"] = xr.DataArray(np.array(weights), {"member": members})
    return replace(spec, settings=settings)


def _whole_dims(spec: ScoreSpec, grid: xr.DataArray) -> set[Hashable]:
    whole = {*spec.settings.get("vector_dims", ()), *spec.settings.get("patch", ())}
    if isinstance(weight := spec.settings.get("weight"), Weight):
        # Its arrays are paired with each block by label, and so need the whole of what has none.
        dims = {dim for _, value in weight.parameters for dim in getattr(value, "dims", ())}
        whole |= dims & set(grid.dims) - set(grid.indexes)
    return whole


def _fields(
    job: Job,
    spec: ScoreSpec,
    grid: xr.DataArray,
    forecasts: Archive,
    observed: xr.Variable,
    needed: xr.Variable,
) -> dict[InFile, Any]:
    """What a score takes from files. Each must cover every case that can be scored."""
    fields: dict[InFile, Any] = {}
    as_they_are = list(_files_under(spec.settings, (*PAIRS, "member_weights")))
    starts, leads = (forecasts.coords()[dim] for dim in ("init", "lead"))
    for source in files_in(spec.settings):
        if source == AREA:
            fields[source] = xr.DataArray(area_weights(grid).variable.to_base_variable())
            continue
        if source in as_they_are:
            fields[source] = FileField.of(source, None, None).read(None)
            continue
        fields[source] = field = FileField.of(source, grid, job.method)
        what = f"{field.name!r} in {field.path}"
        if (observed & ~field.found()).values.any():
            raise ValueError(
                f"{what} does not cover all the places that are scored: "
                f"{describe_places(grid)}. Extend it, with NaN where no score is wanted."
            )
        for dim, positions in field.positions((starts, leads)).items() if field.clocks else ():
            if (lacking := np.argwhere(needed.values & (positions.values < 0))).size:
                start, lead = starts.values[lacking[0, 0]], leads.values[lacking[0, 1]]
                raise ValueError(
                    f"{what} has no {dim!r} for the start {show_date(start)} at "
                    f"{show_lead(lead)}. Extend it, with NaN where no score is wanted."
                )
    return fields


def _files_under(settings: Mapping[str, Any], keys: tuple[str, ...]) -> Iterable[InFile]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _files_under(value, keys)
        elif key in keys and isinstance(value, InFile):
            yield value


def _accumulator(
    job: Job, name: str, spec: ScoreSpec, task: Task, grid: xr.DataArray, forecasts: Archive
) -> Accumulator:
    """Describe a score, from a lazy call that computes nothing and checks all its settings."""
    score = _trial(name, spec, task, forecasts)
    places = [dim for dim in grid.dims if dim in score.dims]
    own = [dim for dim in score.dims if dim not in (*places, "init", "lead")]
    sizes = {dim: score.sizes[dim] for dim in (*places, *own)}
    coords = {
        key: xr.Variable(coord.dims, coord.values, coord.attrs)
        for key, coord in score.coords.variables.items()
        if set(coord.dims) <= set(sizes) and key not in RECORDS
    }
    vector = set(spec.settings.get("vector_dims", ()))
    for region, share in task.regions.items():
        partly = not set(share.dims) <= vector or not np.isin(share.values, (0, 1)).all()
        if vector & set(share.dims) and (partly or {"max_lag", *PAIRS} & set(spec.settings)):
            raise ValueError(
                f"{name} cannot take the points of the region {region!r} as its vector. That "
                "needs a mask of 0 and 1 within vector_dims, and no max_lag or pair_weights."
            )
    over = None
    if job.mean_over or job.regions:
        asked = {dim for dims in dims_named(job.mean_over, grid).values() for dim in dims}
        if job.regions:
            asked.update(horizontal_dims(grid), *(share.dims for share in task.regions.values()))
        over = tuple(dim for dim in ("init", "lead", *places) if dim in asked & set(score.dims))
    level = axis_of(grid, "level")
    table_over = tuple(dim for dim in places if dim != level or dim in (over or ()))
    return Accumulator(
        *(name, task.variable.name, spec, sizes, xr.Dataset(coords=coords), score.attrs),
        *(score.dtype, over, table_over, tuple(job.regions)),
    )


def _trial(name: str, spec: ScoreSpec, task: Task, forecasts: Archive) -> xr.DataArray:
    import dask.array as da

    labels = forecasts.coords()
    labels["init"] = labels["init"][:1]
    labels["lead"] = labels["lead"] if "lead" in task.whole else labels["lead"][:1]
    records = {dim: labels[dim].size if dim in labels else 1 for dim in RECORDS}

    def blank(sizes: Mapping[Any, int], dtype: np.dtype) -> xr.Variable:
        return xr.Variable(list(sizes), da.ones(tuple(sizes.values()), dtype=dtype, chunks=-1))

    arrays = {
        source: blank({**records, **loader.sizes()}, loader.dtype)
        for source, loader in task.loaders.items()
    }
    del records["member"]
    obs = blank({**records, **task.obs.sizes()}, task.obs.dtype)
    fields = task.read_fields(labels["init"], labels["lead"])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The units differ")
        try:
            block = task.block(labels, {}, arrays, obs, fields)
            return spec.call(block.obs, block.fcst, block.fields)
        except (ValueError, TypeError, UserWarning) as error:
            raise ValueError(f"{name}: {error}") from None
