"""Read blocks of one variable for a job, on the places that are scored."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.backend import Reader
from xwscore.io.chunking import block_shape, blocks
from xwscore.io.index import Series
from xwscore.labels.matching.steps import Step, apply_steps

RECORDS = ("init", "lead", "member")


@dataclass(frozen=True)
class Loader:
    """The way from a variable's files to the scored places. Its `Reader` comes with each piece."""

    spans: dict[Hashable, np.ndarray]
    """The positions that are needed along each of the files' own dimensions."""
    steps: list[Step]
    stored: dict[Hashable, int]
    has_members: bool
    dtype: np.dtype
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, series: Series, steps: Sequence[Step] = ()) -> Loader:
        """The loader that reads no more than the box that the steps draw on."""
        field = series.field
        spans = {dim: np.arange(size) for dim, size in field.sizes.items()}
        cropped = []
        for step in [step for step in steps if set(step.source) <= set(spans)]:
            used = np.broadcast_to(step.found.values, step.positions.shape)
            along = np.unravel_index(step.positions, [field.sizes[dim] for dim in step.source])
            for dim, positions in zip(step.source, along, strict=True):
                spans[dim] = np.arange(positions[used].min(), positions[used].max() + 1)
            inside = [p - spans[dim][0] for dim, p in zip(step.source, along, strict=True)]
            shape = [spans[dim].size for dim in step.source]
            cropped.append(replace(step, positions=np.ravel_multi_index(inside, shape, "clip")))
        stored = {"init" if dim == "time" else dim: n for dim, n in series.stored.items()}
        attrs = {key: field.attrs[key] for key in ("units",) if key in field.attrs}
        return cls(spans, cropped, stored, field.has_members, field.dtype, attrs)

    def sizes(self) -> dict[Hashable, int]:
        """The dimensions of the places that it gives."""
        sizes = {dim: span.size for dim, span in self.spans.items()}
        for step in self.steps:
            sizes = {dim: size for dim, size in sizes.items() if dim not in step.source}
            sizes.update(step.found.sizes)
        return sizes

    def read(
        self,
        reader: Reader,
        records: Sequence[np.ndarray],
        where: Mapping[Hashable, slice],
        budget: float,
    ) -> xr.Variable:
        """The block on (init, lead, member, *places), read in lots of about ``budget`` bytes.

        ``records`` are the positions along the first three, and ``where`` cuts the places.
        """
        dims = (*RECORDS, *self.spans)
        moved = {dim for step in self.steps for dim in step.source}
        places = [
            span if dim in moved else span[where.get(dim, slice(None))]
            for dim, span in self.spans.items()
        ]
        if not self.steps:
            return xr.Variable(dims, reader.read(*records, *places))
        sizes: dict[Hashable, int] = {d: p.size for d, p in zip(RECORDS, records, strict=True)}
        room = budget / (8 * max(math.prod(map(len, places)), 1))
        block = None
        for lot in blocks(sizes, block_shape(sizes, {}, (), room, max(room, 1))):
            some = [positions[lot[dim]] for dim, positions in zip(RECORDS, records, strict=True)]
            values = apply_steps(self.steps, xr.Variable(dims, reader.read(*some, *places)))
            if block is None:
                shape = [sizes.get(dim, size) for dim, size in values.sizes.items()]
                block = xr.Variable(values.dims, np.empty(shape, values.dtype))
            block[lot] = values
        assert block is not None
        targets = {dim for step in self.steps for dim in step.target}
        return block.isel({dim: cut for dim, cut in where.items() if dim in targets})
