"""What a job is: its files, variables, scores and means."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.files import PathLike
from xwscore.io.index import suggestion
from xwscore.io.layout import Layout
from xwscore.jobs.config.distributions import DistributionSpec
from xwscore.jobs.config.regions import Region
from xwscore.jobs.config.scores import AREA, ScoreSpec, score_keys
from xwscore.jobs.config.tables import InFile, JobTable, files_in, read_toml
from xwscore.jobs.config.variables import Variable
from xwscore.labels.matching.grids import Method

JOB_FORMAT = 1

_KEYS = (
    *("format_version", "forecasts", "observations", "output", "variables", "scores", "regions"),
    *("mean_over", "area_weighted", "method", "fair", "skipna"),
)


@dataclass(frozen=True)
class Job:
    """A checked job, with absolute paths."""

    forecasts: tuple[str, ...]
    layout: Layout
    observations: tuple[str, ...]
    obs_layout: Layout
    output: str | None
    variables: tuple[Variable, ...]
    scores: tuple[ScoreSpec, ...]
    regions: dict[str, Region]
    mean_over: tuple[str, ...]
    area_weighted: bool
    method: Method
    fair: bool
    skipna: bool

    def specs(self, variable: Variable) -> dict[str, ScoreSpec]:
        """The scores of a variable with the job's defaults, by their names in the output."""
        own = [r for r in self.scores if not r.variables or variable.name in r.variables]
        if not own:
            raise ValueError(f"No score applies to {variable.name!r}. Add one, or leave it out.")
        uses = Counter(spec.score for spec in own if spec.name is None)
        defaults = {} if variable.distribution else {"fair": self.fair, "skipna": self.skipna}
        named = {}
        for spec in own:
            several = uses[spec.score] > 1 and spec.kind
            name = spec.name or (f"{spec.score}_{spec.kind}" if several else spec.score)
            if (name := f"{variable.name}_{name}") in named:
                raise ValueError(
                    f"Two scores would be called {name!r}. Give each its own name in a job file, "
                    "or list the thresholds in one weight."
                )
            on = {key: True for key in score_keys(spec.score) if defaults.get(key)}
            named[name] = replace(spec, settings={**on, **spec.settings})
        return named

    def setting_files(self) -> list[str]:
        """The files that hold thresholds, masks and the like."""
        found = [source for spec in self.scores for source in files_in(spec.settings)]
        found += [region.mask for region in self.regions.values() if region.mask]
        return sorted({source.file for source in found if source != AREA})

    def as_json(self) -> str:
        """The job with the keys of a job file."""
        values = {"format_version": JOB_FORMAT, **plain(self)}
        for key, layout in (("forecasts", "layout"), ("observations", "obs_layout")):
            values[key] = {"paths": values[key], **values.pop(layout)}
        values["scores"] = [{**score.pop("settings"), **score} for score in values["scores"]]
        return json.dumps(values, ensure_ascii=False)


def plain(value: Any, file_as: Any = str) -> Any:
    """Settings as lists and dicts, without what is not set. ``file_as`` spells a file's path."""
    if isinstance(value, InFile):
        if value == AREA:
            return "area"
        value = replace(value, file=file_as(value.file))
    if isinstance(value, xr.DataArray):
        value = value.to_series().to_dict()
    if isinstance(value, DistributionSpec):
        value = value.settings()
    if isinstance(value, Job | Layout | Variable | ScoreSpec | Region | InFile):
        value = vars(value)
    if isinstance(value, Mapping):
        given = {k: v for k, v in value.items() if v is not None and not _is_empty_tuple(v)}
        return {str(key): plain(one, file_as) for key, one in given.items()}
    if isinstance(value, list | tuple):
        return [plain(one, file_as) for one in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float) else repr(value)


def _is_empty_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and not value


def load_job(job: PathLike | Mapping[str, Any], output: PathLike | None = None) -> Job:
    """The job in a TOML file, or in a mapping with the same keys. ``output`` replaces its own."""
    if isinstance(job, Mapping):
        top = JobTable(job, "the top level", os.getcwd())
    elif isinstance(job, str | os.PathLike):
        top = JobTable(read_toml(job), "the top level", os.path.dirname(os.path.abspath(job)))
    else:
        raise TypeError(f"job is of type {type(job).__name__}; expected a path or a dict.")
    if (version := top.get("format_version", float, JOB_FORMAT)) not in range(1, JOB_FORMAT + 1):
        raise ValueError(
            f"The job has format_version {version:g}, and this release reads up to {JOB_FORMAT}. "
            "Upgrade xwscore."
        )
    if output is not None:
        top.values["output"] = os.path.abspath(os.path.expanduser(output))
    top.allow(_KEYS)
    _check_not_misplaced(top)
    top.require("forecasts", "observations", "scores")
    layout_keys = [field.name for field in dataclasses.fields(Layout)]
    regions = top.table("regions")
    parsed = Job(
        *_files(top, "forecasts", layout_keys),
        *_files(top, "observations", ["time_dim"]),
        top.path("output") if "output" in top.values else None,
        tuple(map(Variable.parse, _tables(top, "variables", "name"))) or (Variable(""),),
        tuple(map(ScoreSpec.parse, _tables(top, "scores", "score"))),
        {str(name): Region.parse(regions.table(name)) for name in regions.values},
        top.texts("mean_over"),
        top.get("area_weighted", bool, True),
        top.choice("method", ("nearest", "linear")),
        top.get("fair", bool, False),
        top.get("skipna", bool, False),
    )
    _check(parsed)
    return parsed


def _check_not_misplaced(top: JobTable) -> None:
    """In TOML, a key that follows a [table] belongs to that table."""
    for name in ("forecasts", "observations", "variables", "scores"):
        for table in [one for one in top.several(name) if isinstance(one, Mapping)]:
            own = ("variables", "fair", "skipna") if name == "scores" else ()
            for key in (key for key in table if key in _KEYS and key not in own):
                raise ValueError(
                    f"In the job, {key!r} stands within {name}, but belongs to the top level. "
                    "Move it above the first [table]."
                )


def _files(top: JobTable, key: str, keys: list[str]) -> tuple[tuple[str, ...], Layout]:
    if not isinstance(top.values[key], Mapping):
        return top.paths(key), Layout()
    table = top.table(key).allow(["paths", *keys]).require("paths")
    return table.paths("paths"), Layout(**{name: table.get(name, str) for name in keys})


def _tables(top: JobTable, key: str, main: str) -> list[JobTable]:
    """A list of tables, where a text stands for a table with only its ``main`` key."""
    return [
        JobTable({main: one} if isinstance(one, str) else one, f"entry {n} of {key}", top.folder)
        for n, one in enumerate(top.several(key), start=1)
    ]


def _check(job: Job) -> None:
    if not job.scores:
        raise ValueError('The job has no score. Add one, such as scores = ["crps"].')
    names = [variable.name for variable in job.variables]
    if "" in names and len(names) > 1:
        raise ValueError("One of the job's variables has no name. Give it one.")
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise ValueError(f"The job has the variable {name!r} twice. Keep one.")
    for spec in job.scores:
        for name in (name for name in spec.variables if name not in names):
            raise ValueError(
                f"The score {spec.score!r} is for the variable {name!r}, which is not among the "
                f"job's variables. {suggestion(name, names)}"
            )
        if spec.name is not None and not re.fullmatch(r"\w[\w.+-]*", spec.name):
            raise ValueError(
                f"The score name {spec.name!r} cannot name a variable. Use letters, digits and _."
            )
    if (job.fair or job.skipna) and all(v.distribution for v in job.variables):
        raise ValueError("fair and skipna concern ensembles, and the job has only distributions.")
    if job.fair and not any("fair" in score_keys(spec.score) for spec in job.scores):
        raise ValueError("None of the job's scores has a fair form. Leave out fair.")
