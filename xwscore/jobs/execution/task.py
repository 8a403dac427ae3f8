"""The work of a worker: read one piece of an archive block by block, score it and save it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.backend import Reader
from xwscore.io.chunking import LARGEST_BLOCK_BYTES, block_shape, blocks
from xwscore.jobs.config.ancillary import FileField
from xwscore.jobs.config.job import Variable
from xwscore.jobs.config.tables import InFile
from xwscore.jobs.execution.accumulator import Accumulator, Block
from xwscore.jobs.execution.loader import Loader
from xwscore.jobs.execution.parts import save_part
from xwscore.jobs.execution.workers import task_setting
from xwscore.options import Engine

_BLOCK_BYTES = 96 * 2**20
_BLOCKS_IN_MEMORY = 16  # A block's copies, beside the libraries, must leave a worker at ease.
_RESULT_BYTES = 32  # What a score of one case takes while it is averaged.
_FIRST = np.zeros(1, int)


@dataclass(frozen=True)
class Task:
    """The scores of a variable that can share each block. A worker gets it once."""

    variable: Variable
    loaders: dict[str, Loader]
    obs: Loader
    grid: xr.Dataset
    """The coordinates of the scored places."""
    sizes: dict[Hashable, int]
    whole: frozenset[Hashable]
    """The dimensions that a block must not cut."""
    as_ensemble: bool
    """Whether a forecast without members counts as an ensemble of one."""
    fields: dict[InFile, FileField | xr.DataArray]
    area: xr.Variable | None
    regions: dict[str, xr.Variable]
    accumulators: tuple[Accumulator, ...] = ()
    engine: Engine = "auto"

    def case_bytes(self, members: int) -> int:
        """The memory that one case takes, with its scores."""
        widths = [
            math.prod(size for dim, size in accumulator.sizes.items() if dim not in self.sizes)
            for accumulator in self.accumulators
        ]
        values = sum(members if loader.has_members else 1 for loader in self.loaders.values())
        return 4 * values + _RESULT_BYTES * max(widths)

    def block(
        self,
        labels: Mapping[Hashable, xr.Variable],
        where: Mapping[Hashable, slice],
        forecasts: Mapping[str, xr.Variable],
        obs: xr.Variable,
        fields: Mapping[InFile, xr.DataArray],
    ) -> Block:
        """Label forecasts that are already cut to ``where``, and cut the rest to match."""
        frame = _cut(self.grid.assign_coords(labels), where)

        def label(values: xr.Variable, attrs: dict[Hashable, Any]) -> xr.DataArray:
            coords = frame.drop_dims([dim for dim in frame.dims if dim not in values.dims]).coords
            return xr.DataArray(values.data, coords, values.dims, attrs=attrs)

        arrays = {}
        for name, loader in self.loaders.items():
            values = forecasts[name]
            if not loader.has_members:
                values = values.isel(member=0)
            arrays[name] = label(values, loader.attrs)
        if self.variable.distribution is not None:
            fcst = self.variable.distribution.build(arrays)
        else:
            [fcst] = arrays.values()
            fcst = fcst.expand_dims("member") if self.as_ensemble else fcst
        return Block(
            label(_cut(obs, where), self.obs.attrs),
            fcst,
            {source: _cut(field, where) for source, field in fields.items()},
            None if self.area is None else _cut(self.area, where),
            {name: _cut(share, where) for name, share in self.regions.items()},
        )

    def read_fields(self, starts: xr.Variable, leads: xr.Variable) -> dict[InFile, xr.DataArray]:
        """The settings that come from files, for some starts and leads."""
        return {
            source: field.read((starts, leads)) if isinstance(field, FileField) else field
            for source, field in self.fields.items()
        }


@dataclass(frozen=True)
class Batch:
    """Starts that have the same leads and members, and the files that hold them."""

    keys: list[str]
    """For each start, the digest of all that its scores depend on."""
    positions: dict[str, np.ndarray]
    """Along ``init``, ``lead`` and ``member`` of the archive."""
    labels: dict[Hashable, xr.Variable]
    readers: dict[str, Reader]
    obs_reader: Reader
    obs_positions: np.ndarray
    """For each start and lead, the position of its valid time among the observed, or -1."""


def score_batch(task: Task, batch: Batch, folder: str) -> str:
    """Score a piece within the worker's memory, save it in ``folder``, and return its name."""
    starts, leads = batch.obs_positions.shape
    results = [
        (m.empty(starts, leads), m.empty(starts, leads, table=True)) for m in task.accumulators
    ]
    with task_setting(task.engine) as memory:
        for where, block in _blocks(task, batch, memory):
            for accumulator, arrays in zip(task.accumulators, results, strict=True):
                accumulator.add(block, where, *arrays)
            del block  # Or it would stay while the next is read.
    saved = {}
    for accumulator, (result, table) in zip(task.accumulators, results, strict=True):
        saved[f"values/{accumulator.name}"] = result.values
        saved[f"table/{accumulator.name}"] = table.values
    return save_part(folder, batch.keys, saved)


def _blocks(
    task: Task, batch: Batch, memory: float
) -> Iterator[tuple[dict[Hashable, slice], Block]]:
    """The blocks of a piece. Those of the same starts and leads share one read of the rest."""
    aim = min(_BLOCK_BYTES, memory / _BLOCKS_IN_MEMORY)
    most = min(LARGEST_BLOCK_BYTES, 2 * memory / _BLOCKS_IN_MEMORY)
    case = task.case_bytes(batch.positions["member"].size)
    places = math.prod(task.sizes.values())
    stored = next(iter(task.loaders.values())).stored
    records: dict[Hashable, int] = {dim: batch.positions[dim].size for dim in ("init", "lead")}
    room = 1 / (places * task.case_bytes(0))
    slab_shape = block_shape(records, stored, task.whole, aim * room, max(most * room, 1))
    for slab in blocks(records, slab_shape):
        labels = {dim: _cut(along, slab) for dim, along in batch.labels.items()}
        obs = _observations(task, batch, slab, aim)
        fields = task.read_fields(labels["init"], labels["lead"])
        sizes = {**{dim: labels[dim].size for dim in records}, **task.sizes}
        shape = block_shape(sizes, stored, task.whole, aim / case, most / case)
        for where in blocks(sizes, shape):
            at = {
                dim: slice(cut.start + where[dim].start, cut.start + where[dim].stop)
                for dim, cut in slab.items()
            }
            forecasts = {}
            for name, loader in task.loaders.items():
                positions = [batch.positions[dim][at[dim]] for dim in ("init", "lead")]
                positions.append(batch.positions["member"] if loader.has_members else _FIRST)
                forecasts[name] = loader.read(batch.readers[name], positions, where, aim)
            yield {**where, **at}, task.block(labels, where, forecasts, obs, fields)


def _cut(array: Any, where: Mapping[Hashable, slice]) -> Any:
    return array.isel(where, missing_dims="ignore")


def _observations(
    task: Task, batch: Batch, slab: Mapping[Hashable, slice], budget: float
) -> xr.Variable:
    """The observations of some starts and leads, at all the scored places."""
    positions = batch.obs_positions[slab["init"], slab["lead"]]
    # No file of the piece holds the time -1, so it reads as NaN.
    times, order = np.unique(positions, return_inverse=True)
    read = task.obs.read(batch.obs_reader, [times, _FIRST, _FIRST], {}, budget)
    values = read.values[order.reshape(positions.shape), 0, 0]
    variable = task.variable
    if variable.obs_scale is not None or variable.obs_offset is not None:
        scale = 1.0 if variable.obs_scale is None else variable.obs_scale
        values = (values.astype(np.float64) * scale + (variable.obs_offset or 0)).astype(read.dtype)
    return xr.Variable(("init", "lead", *read.dims[3:]), values)
