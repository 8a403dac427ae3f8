"""Cut a job into pieces, and key each by all that its scores depend on.

The keys are part of the format of unfinished jobs: a release that changes how one is made, or
what numbers it stands for, can no longer resume the work of the release before.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xwscore.io import files
from xwscore.io.backend import Reader
from xwscore.io.chunking import block_shape
from xwscore.io.headers import Field
from xwscore.io.index import Archive
from xwscore.jobs.config.job import Job, plain
from xwscore.jobs.execution.task import Batch, Task
from xwscore.labels.matching.dates import date_keys
from xwscore.weights import Weight

_PIECE_BYTES = 256 * 2**20
_BATCH_BYTES = 4 * 2**30
_BATCH_FILES = 128
_RESULT_BYTES = 32 * 2**20


@dataclass(frozen=True, slots=True)
class Piece:
    """One start, at leads that have the same members."""

    key: str
    start: int
    leads: tuple[int, ...]
    members: tuple[int, ...]


@dataclass(frozen=True)
class Holdings:
    """What the files of some variables hold for each time and lead."""

    ensembles: list[tuple[int, ...]]
    """The sets of members that occur. The first is empty."""
    ensemble: np.ndarray
    """The index of each cell's set of members, or 0 if no file holds the cell."""
    stamps: np.ndarray
    """A sum of the stamps of the files that hold each cell."""

    @classmethod
    def of(cls, readers: Sequence[Reader]) -> Holdings:
        """Take stock, without reading a file."""
        shape = readers[0].shape[:2]
        ensemble = np.zeros(math.prod(shape), np.int32)
        stamps = np.zeros(ensemble.size, np.uint64)
        ensembles: list[tuple[int, ...]] = [()]
        index = {ensembles[0]: 0}
        most = max(reader.shape[2] for reader in readers)
        for reader in readers:
            for source in reader.sources:
                stamps[source.cells] += np.uint64(int(source.stamp[:16], 16))
                before = ensemble[source.cells]
                for old in np.unique(before) if reader.shape[2] == most else ():
                    new = tuple(sorted({*ensembles[old], *source.members.tolist()}))
                    if new not in index:
                        index[new] = len(ensembles)
                        ensembles.append(new)
                    ensemble[source.cells[before == old]] = index[new]
        return cls(ensembles, ensemble.reshape(shape), stamps.reshape(shape))


@dataclass(frozen=True)
class Partition:
    """A task, and the archives that its pieces are cut from."""

    task: Task
    forecasts: Archive
    observations: Archive
    held: Holdings
    obs_positions: np.ndarray
    """For each start and lead, the position of its valid time among the observed, or -1."""

    def pieces(self, job: Job) -> list[Piece]:
        """All the pieces. Each depends on its own start and files alone, so an archive can grow."""
        task, forecasts = self.task, self.forecasts
        assert forecasts.leads is not None
        obs = self.observations.series[task.variable.observed]
        obs_stamps = np.append(Holdings.of([obs.reader]).stamps[:, 0], np.uint64(0))
        fields = [forecasts.series[name].field for name in task.loaders] + [obs.field]
        common = _digest(_settings(job, task), [_grid(field) for field in fields])
        names = [] if forecasts.members is None else forecasts.members.tolist()
        leads = forecasts.leads.astype(np.float64)
        cuts: dict[bytes, list[tuple[tuple[int, ...], tuple[int, ...], str]]] = {}
        pieces = []
        for start, date in enumerate(date_keys(forecasts.times).tolist()):
            row = self.held.ensemble[start]
            if (pattern := row.tobytes()) not in cuts:
                cuts[pattern] = [
                    (
                        at,
                        some,
                        _digest(leads[list(at)].tolist(), names and [names[m] for m in some]),
                    )
                    for at, some in self._cut(row)
                ]
            for at, members, labels in cuts[pattern]:
                stamps = self.held.stamps[start, at], obs_stamps[self.obs_positions[start, at]]
                key = _digest(common, date, labels, [one.tolist() for one in stamps])
                pieces.append(Piece(key, start, at, members))
        return pieces

    def _cut(self, row: np.ndarray) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        """The leads and the members of each piece of one start."""
        kinds = np.unique(row[row > 0])
        if "lead" in self.task.whole and kinds.size:
            members = {member for kind in kinds for member in self.held.ensembles[kind]}
            yield tuple(range(row.size)), tuple(sorted(members))
            return
        stored = next(iter(self.task.loaders.values())).stored
        for kind in kinds:
            leads, some = np.flatnonzero(row == kind).tolist(), self.held.ensembles[kind]
            room = _PIECE_BYTES / self.bytes_of(1, len(some))
            length = block_shape({"lead": len(leads)}, stored, (), room, max(4 * room, 1))["lead"]
            if stored.get("lead", 1) == 1:  # Even shares, where no stored chunk is cut by them.
                length = math.ceil(len(leads) / math.ceil(len(leads) / length))
            for first in range(0, len(leads), length):
                yield tuple(leads[first : first + length]), some

    def bytes_of(self, leads: int, members: int) -> int:
        """About how much data a piece has."""
        return max(leads * math.prod(self.task.sizes.values()), 1) * self.task.case_bytes(members)

    def batches(self, pieces: Iterable[Piece], aim: float) -> Iterator[list[Piece]]:
        """The pieces in lots of about ``aim`` bytes, each of which can be scored as one piece."""

        def shape(piece: Piece) -> tuple[tuple[int, ...], ...]:
            return piece.leads, piece.members

        alike = itertools.groupby(sorted(pieces, key=shape), shape)
        for (leads, members), group in alike:
            same = list(group)
            growing = [m for m in self.task.accumulators if m.keeps("init")]
            result = sum(32 * len(leads) * math.prod(m.kept().values()) for m in growing)
            shared = len(next(iter(self._readers().values())).sources) / len(self.forecasts.times)
            count = min(
                min(aim, _BATCH_BYTES) / self.bytes_of(len(leads), len(members)),
                _RESULT_BYTES / max(result, 1),
                _BATCH_FILES / shared,
            )
            size = max(int(count), 1)
            yield from (same[first : first + size] for first in range(0, len(same), size))

    def batch(self, pieces: Sequence[Piece]) -> Batch:
        """What a worker needs for one batch, which names no other files than its own."""
        positions = {
            "init": np.array([piece.start for piece in pieces]),
            "lead": np.array(pieces[0].leads),
            "member": np.array(pieces[0].members),
        }
        labels = {dim: coord[positions[str(dim)]] for dim, coord in self.forecasts.coords().items()}
        records = positions["init"], positions["lead"]
        observed = self.obs_positions[np.ix_(*records)]
        obs = self.observations.series[self.task.variable.observed].reader
        return Batch(
            [piece.key for piece in pieces],
            positions,
            labels,
            {name: reader.only(*records) for name, reader in self._readers().items()},
            obs.only(np.unique(observed.clip(min=0)), np.zeros(1, int)),
            observed,
        )

    def _readers(self) -> dict[str, Reader]:
        return {name: self.forecasts.series[name].reader for name in self.task.loaders}


def _settings(job: Job, task: Task) -> Any:
    """The job's settings as far as they concern a task, with the stamp of each file they name."""
    scores = {m.name: [m.spec.score, m.spec.settings, m.over] for m in task.accumulators}
    settings = [job.layout, job.obs_layout, job.method, job.area_weighted, job.regions]
    described = plain([*settings, list(job.regions), task.variable, scores], files.stamp)
    # Nothing can tell whether a Python function still does what it did.
    has_code = any(isinstance(m.spec.settings.get("weight"), Weight) for m in task.accumulators)
    return [described, uuid.uuid4().hex if has_code else None]


def _grid(field: Field) -> Any:
    labels = {str(name): _values_digest(c.values) for name, c in field.coords.variables.items()}
    return [list(field.sizes.items()), field.dtype.name, labels]


def _values_digest(values: np.ndarray) -> str:
    if values.dtype.kind in "biuf":
        return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
    return _digest(values.astype(object).tolist())


def _digest(*values: Any) -> str:
    text = json.dumps(values, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
