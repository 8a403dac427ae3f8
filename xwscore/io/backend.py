"""Read any block of one variable from the files that hold it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from xwscore.io.files import opened, reading
from xwscore.io.masking import loaded
from xwscore.labels.matching.dates import show_date, show_lead


@dataclass(frozen=True, slots=True)
class Source:
    """Where one file's records lie in the archive. A cell is one time and lead of the archive."""

    path: str
    stamp: str
    time_dims: dict[Hashable, int]
    member_dim: Hashable | None
    cells: np.ndarray
    """The cells that it holds, in ascending order."""
    records: np.ndarray
    """The record of each cell."""
    members: np.ndarray
    """The archive's position of each of its members."""
    places: tuple[tuple[Hashable, np.ndarray | None], ...]
    """For each other dimension: the file's name for it, and the file's position of each of the
    archive's labels (-1 if it lacks one), or None if they are the same."""

    def only(self, cells: np.ndarray) -> Source:
        """The source cut down to some cells, which are in ascending order."""
        span = slice(*np.searchsorted(self.cells, [cells[0], cells[-1] + 1]))
        keep = np.isin(self.cells[span], cells)
        return replace(self, cells=self.cells[span][keep], records=self.records[span][keep])

    def read(
        self, name: str, members: np.ndarray, places: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, float]:
        """Its values on (record, member, *places), and the step in which they are packed."""
        shape = tuple(self.time_dims.values())
        along = np.unravel_index(self.records, shape) if shape else ()
        hull = {dim: np.unique(p) for dim, p in zip(self.time_dims, along, strict=True)}
        others = {
            dim: wanted if order is None else order[wanted]
            for (dim, order), wanted in zip(self.places, places, strict=True)
        }
        selection = {**hull, self.member_dim or "_member": members, **others}
        with opened(self.path, self.stamp) as data, reading(self.path):
            variable = data.variables[name]
            encoding = variable.encoding
            key = {d: _as_slice(p.clip(min=0)) for d, p in selection.items() if d in variable.dims}
            variable = loaded(variable.isel(key))
        sizes = {dim: positions.size for dim, positions in selection.items()}
        values = variable.set_dims(sizes).values
        values = values.reshape(-1, *values.shape[len(hull) :])
        inside = [np.searchsorted(*pair) for pair in zip(hull.values(), along, strict=True)]
        rows = np.ravel_multi_index(inside, [sizes[d] for d in hull]) if hull else np.zeros(1, int)
        values = values[_as_slice(rows)]
        for axis, positions in enumerate(others.values(), start=2):
            if (positions < 0).any():
                held = np.expand_dims(positions >= 0, tuple(range(axis + 1 - values.ndim, 0)))
                values = np.where(held, values, np.nan)
        return values, abs(float(encoding.get("scale_factor", 0)))


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    consecutive = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if consecutive else positions


class Reader(xr.backends.BackendArray):
    """One variable of an archive, on (time, lead, member, *places). What no file holds is NaN.

    Observations have one lead, and a variable without members has one member.
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        sources: Sequence[Source],
        times: dict[int, Any] | np.ndarray,
        leads: np.ndarray | None,
    ) -> None:
        self.name, self.shape, self.dtype, self.sources = name, shape, dtype, list(sources)
        self.times, self.leads = times, leads
        self._spans = np.array([source.cells[[0, -1]] for source in sources]).reshape(-1, 2)

    def cells(self, times: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """The cells of every combination of times and leads."""
        return (times[:, None] * self.shape[1] + leads).ravel()

    def holding(self, cells: np.ndarray) -> list[Source]:
        """The sources that hold any of the ascending cells, cut down to those."""
        first, last = (np.searchsorted(cells, self._spans[:, i] + i) for i in (0, 1))
        sources = (self.sources[index].only(cells) for index in np.flatnonzero(first < last))
        return [source for source in sources if source.cells.size]

    def only(self, times: np.ndarray, leads: np.ndarray) -> Reader:
        """A reader of just these ascending times and leads, which is small enough to send."""
        sources = self.holding(self.cells(times, leads))
        labels = {int(time): self.times[time] for time in times}
        return Reader(self.name, self.shape, self.dtype, sources, labels, self.leads)

    def read(self, *positions: np.ndarray) -> np.ndarray:
        """The block at ascending positions along each axis."""
        times, leads, members, *places = positions
        shape = tuple(p.size for p in positions)
        cells = self.cells(times, leads)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        sources = [s for s in self.holding(cells) if np.isin(s.members, members).any()]
        block = origins = None
        steps = np.zeros(len(sources))
        for index, source in enumerate(sources):
            columns = pd.Index(members).get_indexer(source.members)
            own = np.flatnonzero(columns >= 0)
            values, steps[index] = source.read(self.name, own, places)
            rows, columns = np.searchsorted(cells, source.cells), columns[own]
            in_order = np.array_equal(columns, np.arange(members.size))
            if len(sources) == 1 and in_order and np.array_equal(source.cells, cells):
                return values.astype(self.dtype, copy=False).reshape(shape)
            if block is None or origins is None:
                block = np.full((cells.size, *shape[2:]), np.nan, self.dtype)
                origins = np.full(block.shape[:2], -1)
            for records in _without_repeats(rows):
                where = np.ix_(rows[records], columns)
                new = values[_as_slice(records)]
                if (earlier := origins[where].max()) >= 0:
                    old = block[where]
                    # Two packings of the same number differ by up to half of each one's step.
                    slack = 0.51 * (steps[earlier] + steps[index]) * (earlier != index)
                    with np.errstate(invalid="ignore"):
                        clashes = np.argwhere(abs(old - new.astype(self.dtype)) > slack)
                    if clashes.size:
                        row, column = rows[records][clashes[0, 0]], columns[clashes[0, 1]]
                        raise self._clash(cells[row], sources[origins[row, column]], source)
                    new = np.where(np.isnan(old), new, old)
                block[where], origins[where] = new, index
        return np.full(shape, np.nan, self.dtype) if block is None else block.reshape(shape)

    def _clash(self, cell: int, first: Source, second: Source) -> ValueError:
        time, lead = divmod(int(cell), self.shape[1])
        files = " and ".join(dict.fromkeys([first.path, second.path]))
        what, advice = f"the time {show_date(self.times[time])}", ""
        if self.leads is not None:
            what = f"the start {show_date(self.times[time])} at {show_lead(self.leads[lead])}"
            advice = " If each file is one member, give member_from_name."
        return ValueError(
            f"{self.name!r} has duplicate times with different values: {what} is there twice, in "
            f"{files}. Leave out the one that is wrong.{advice}"
        )

    def repeated_cells(self) -> np.ndarray:
        """The cells of which some member is held more than once."""
        cells = np.concatenate([source.cells for source in self.sources])
        unique, counts = np.unique(cells, return_counts=True)
        held = np.zeros((np.count_nonzero(counts > 1), self.shape[2]), np.uint16)
        suspects = unique[counts > 1]
        for source in self.holding(suspects) if suspects.size else []:
            np.add.at(held, np.ix_(np.searchsorted(suspects, source.cells), source.members), 1)
        return suspects[(held > 1).any(axis=1)]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = [np.arange(size)[one] for size, one in zip(self.shape, key, strict=True)]
        unique = [np.unique(positions, return_inverse=True) for positions in wanted]
        block = self.read(*(positions for positions, _ in unique))
        for axis, (positions, order) in enumerate(unique):
            if not np.array_equal(positions, np.ravel(wanted[axis])):
                block = block.take(order, axis)
        return block.reshape([positions.size for positions in wanted if positions.ndim])

    def lazy(self) -> Any:
        """The values as xarray keeps those of an open file."""
        return indexing.LazilyIndexedArray(self)


def _without_repeats(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Positions in ``rows``, in groups within which no row comes twice."""
    left = np.arange(rows.size)
    while left.size:
        first = np.unique(rows[left], return_index=True)[1]
        yield left[first]
        left = np.delete(left, first)
