"""Find a job's files, learn what they hold, and lay out the work."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xwscore.io import files
from xwscore.io.files import BadFileError, find_files
from xwscore.io.headers import Field, Header, read_headers, share_fields
from xwscore.io.index import Archive, join, suggestion
from xwscore.io.layout import Layout
from xwscore.jobs.config.job import Job, Variable
from xwscore.jobs.execution.accumulator import Accumulator, weighs
from xwscore.jobs.execution.cluster import Cluster
from xwscore.jobs.planning.partition import Holdings, Partition, Piece
from xwscore.jobs.planning.variables import PlannedVariable, dims_named, plan_variable, unknown_dim
from xwscore.jobs.progress import Progress
from xwscore.labels.matching.dates import sum_of
from xwscore.labels.matching.time import locate_times, no_overlap

_FILES_A_TASK = 64
_SHIFT = "If they mean the same period, shift the leads with lead_offset, such as '-12h'."


@dataclass
class Inputs:
    """The files of a job, and what is known of them so far."""

    job: Job
    skip_bad_files: bool
    forecasts: list[Header] = field(default_factory=list)
    observations: list[Header] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.paths = [find_files(self.job.forecasts), find_files(self.job.observations)]
        self._stamps = {}
        for path in self.job.setting_files():
            with files.reading(path):
                self._stamps[path] = files.stamp(path)

    def size(self) -> int:
        """The bytes of the forecast files, as a first guess at the work."""
        return sum(os.path.getsize(path) for path in self.paths[0] if os.path.isfile(path))

    def check_apart(self, output: str) -> None:
        """Raise if writing ``output`` would replace an input, under any of its names."""
        real = Path(output).resolve()
        for path in (*self.paths[0], *self.paths[1], *self._stamps):
            if os.path.isdir(path):
                clash = real.is_relative_to(Path(path).resolve())
            else:
                clash = real.exists() and os.path.exists(path) and real.samefile(path)
            if clash:
                raise ValueError(
                    f"The output {output} is among the inputs ({path}), and an input is never "
                    "replaced. Choose another output, or a pattern that does not match it."
                )

    def scan(self, cluster: Cluster, progress: Progress) -> None:
        """Read each file's header: here if they are few, and else on the workers."""
        job = self.job
        names = [name for variable in job.variables for name in variable.sources if name] or None
        observed = [variable.observed for variable in job.variables if variable.observed] or None
        sides: list[tuple[Layout, bool, list[str] | None]]
        sides = [(job.layout, True, names), (job.obs_layout, False, observed)]
        calls = [
            (paths[first : first + _FILES_A_TASK], *side)
            for paths, side in zip(self.paths, sides, strict=True)
            for first in range(0, len(paths), _FILES_A_TASK)
        ]
        if len(calls) > 2:
            cluster.start(len(calls))
            results = cluster.run(_read_headers, calls, progress.tick)
        else:
            results = ((call, _read_headers(*call)) for call in calls)
        known: dict[str, Field] = {}
        bad = []
        with progress.stage("Opening files", sum(map(len, self.paths))):
            for (paths, _, are_forecasts, _), headers in results:
                if isinstance(headers, Exception):
                    raise headers
                share_fields(headers, known)
                sound = self.forecasts if are_forecasts else self.observations
                sound += [header for header in headers if isinstance(header, Header)]
                bad += [header for header in headers if isinstance(header, BadFileError)]
                progress.advance(len(paths))
        for sound in (self.forecasts, self.observations):
            sound.sort(key=lambda header: header.path)
        self.drop(bad)

    def drop(self, bad: Collection[BadFileError]) -> None:
        """Go on without some files if that is allowed, and else raise."""
        errors = sorted({error.path: error for error in bad}.values(), key=lambda one: one.path)
        for error in errors:
            if error.reason.startswith("No such file") and os.path.exists(error.path):
                raise ValueError(
                    f"A worker cannot see {error.path}. Every worker needs the files under the "
                    "paths that they have here."
                )
            if error.path in self._stamps:
                raise error
        if errors and not self.skip_bad_files:
            more = [f"And {len(errors) - 10} more files."] * (len(errors) > 10)
            advice = "Replace what is damaged, or go on without it with skip_bad_files."
            raise ValueError("\n".join([*map(str, errors[:10]), *more, advice]))
        self.skipped.update({error.path: error.reason for error in errors})
        self.forecasts = [h for h in self.forecasts if h.path not in self.skipped]
        self.observations = [h for h in self.observations if h.path not in self.skipped]
        for kind, sound in (("forecast", self.forecasts), ("observation", self.observations)):
            if not sound:
                raise ValueError("\n".join([*map(str, errors[:10]), f"No {kind} file is left."]))

    def check_unchanged(self) -> None:
        """Raise if a file was written since its header was read."""
        used = {header.path: header.stamp for header in (*self.forecasts, *self.observations)}
        for path, stamp in {**used, **self._stamps}.items():
            if not os.path.exists(path) or files.stamp(path) != stamp:
                raise ValueError(
                    f"{path} changed while the job ran. Run the job again: it will redo only what "
                    "depends on that file."
                )


def _read_headers(
    paths: list[str], layout: Layout, forecasts: bool, variables: list[str] | None
) -> list[Header | BadFileError]:
    """`read_headers`, whose errors name the job's keys."""
    try:
        return read_headers(paths, layout, forecasts, variables)
    except ValueError as error:
        if forecasts:
            raise
        raise ValueError(str(error).replace(" time_dim", " observations.time_dim")) from None


@dataclass(frozen=True)
class Plan:
    """All that a job will do."""

    job: Job
    forecasts: Archive
    observations: Archive
    valid: xr.Variable
    """The valid time of each start and lead."""
    pairs: list[PlannedVariable]
    partition: list[tuple[Partition, list[Piece]]]

    @classmethod
    def of(cls, inputs: Inputs) -> Plan:
        """Check the job against its files' headers."""
        job = inputs.job
        variables = [replace(v, name=v.name or _only_name(inputs.forecasts)) for v in job.variables]
        names = dict.fromkeys(name for variable in variables for name in variable.sources)
        forecasts = join(inputs.forecasts, job.layout, True, names)
        _check_observed(variables, inputs.observations)
        observed = dict.fromkeys(variable.observed for variable in variables)
        observations = join(inputs.observations, job.obs_layout, False, observed)
        labels = forecasts.coords()
        valid = sum_of(labels["init"], labels["lead"])
        everywhere = locate_times(valid.values, observations.times)

        pairs, partition = [], []
        for variable in variables:
            held = Holdings.of([forecasts.series[name].reader for name in variable.sources])
            seen = Holdings.of([observations.series[variable.observed].reader]).ensemble[:, 0] > 0
            positions = np.where(np.append(seen, False)[everywhere], everywhere, -1)
            needed = valid.copy(data=(held.ensemble > 0) & (positions >= 0))
            if not needed.values.any():
                wanted = valid.values[held.ensemble > 0]
                raise ValueError(no_overlap(wanted, observations.times[seen], _SHIFT))
            pairs.append(plan_variable(job, variable, forecasts, observations, needed))
            for task in pairs[-1].tasks:
                one = Partition(task, forecasts, observations, held, positions)
                partition.append((one, one.pieces(job)))
        known = {name for pair in pairs for name in dims_named(job.mean_over, pair.grid)}
        for name in (name for name in job.mean_over if name not in known):
            raise unknown_dim("mean_over", name, [dim for pair in pairs for dim in pair.grid.dims])
        return cls(
            replace(job, variables=tuple(variables)),
            forecasts,
            observations,
            valid,
            pairs,
            partition,
        )

    def keys(self) -> set[str]:
        """The keys of all the pieces."""
        return {piece.key for _, pieces in self.partition for piece in pieces}

    def accumulators(self) -> list[Accumulator]:
        """The variables of the output, in the job's order."""
        by_name = {
            m.name: m for partition, _ in self.partition for m in partition.task.accumulators
        }
        return [by_name[name] for pair in self.pairs for name in self.job.specs(pair.variable)]

    def is_area_weighted(self, accumulator: Accumulator, over: Iterable[Hashable]) -> bool:
        """Whether a mean of a score over some dimensions weights its cases by their area."""
        [area] = [p.tasks[0].area for p in self.pairs if p.variable.name == accumulator.variable]
        return area is not None and weighs(area, accumulator.sizes, over)


def _held(headers: Iterable[Header]) -> list[str]:
    return list(dict.fromkeys(name for header in headers for name in header.stored))


def _only_name(headers: Sequence[Header]) -> str:
    fields = {name: field for header in headers for name, field in header.fields.items()}
    names = [name for name, field in fields.items() if field.has_members] or list(fields)
    if len(names) != 1:
        raise ValueError(f"Say which forecast variable to score. {suggestion('', names)}")
    return names[0]


def _check_observed(variables: Iterable[Variable], headers: Sequence[Header]) -> None:
    held = _held(headers)
    for variable in variables:
        if variable.observed not in held:
            raise ValueError(
                f"No observation file has the variable {variable.observed!r}. Name the one that "
                f"goes with {variable.name!r}, with obs_name. {suggestion(variable.observed, held)}"
            )
