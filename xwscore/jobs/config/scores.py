"""The scores and weights that a job can name, and how their settings become a call."""

from __future__ import annotations

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwscore import scores, weights
from xwscore.io.index import suggestion
from xwscore.jobs.config.tables import InFile, JobTable, replace_files
from xwscore.scores.patches import over_patches

AREA = InFile("", "area")
"""Stands for the area weights of the forecasts' grid."""

PAIRS = ("pair_weights", "cov")
"""The settings that hold a value for each pair of components."""

_WEIGHT_KEYS = ("weight", "event")


@functools.cache
def score_functions() -> dict[str, Callable[..., Any]]:
    """Every public function that starts with the observations and the forecast."""
    found = {}
    for info in pkgutil.iter_modules(scores.__path__):
        module = importlib.import_module(f"{scores.__name__}.{info.name}")
        for name in getattr(module, "__all__", ()):
            function = getattr(module, name)
            if inspect.isfunction(function) and list(keywords(function))[:2] == ["obs", "fcst"]:
                found[name] = function
    return dict(sorted(found.items()))


def keywords(function: Callable[..., Any]) -> dict[str, bool]:
    """The parameters of a function, and whether each is required."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default is p.empty for p in parameters if p.kind is not p.VAR_KEYWORD}


def score_keys(score: str) -> dict[str, bool]:
    """The settings of a score, and whether each is required. Its event counts as its weight."""
    if score not in score_functions():
        raise ValueError(f"There is no score {score!r}. {suggestion(score, score_functions())}")
    keys = {
        "weight" if key in _WEIGHT_KEYS else key: required
        for key, required in keywords(score_functions()[score]).items()
        if key not in ("obs", "fcst", "member_dim")
    }
    return {**keys, "patch": False} if "vector_dims" in keys else keys


def _tabulated(points: Any, values: Any) -> weights.Weight:
    """The weight that is linear between the points, and constant beyond them."""
    points, values = np.asarray(points, float), np.asarray(values, float)
    if points.ndim != 1 or points.shape != values.shape or not (np.diff(points) > 0).all():
        raise ValueError("A custom weight needs ascending points, and one value for each.")
    return weights.custom(functools.partial(np.interp, xp=points, fp=values))


def weight_constructors() -> dict[str, Callable[..., weights.Weight]]:
    """The weights that data can describe. Functions are no data, so ``custom`` is a table."""
    names = [name for name in weights.__all__ if name not in ("Weight", "joint")]
    return {**{name: getattr(weights, name) for name in names}, "custom": _tabulated}


@dataclass(frozen=True)
class ScoreSpec:
    """One score with its settings, which are plain data or variables in files."""

    score: str
    settings: dict[str, Any]
    name: str | None = None
    variables: tuple[str, ...] = ()

    @classmethod
    def parse(cls, table: JobTable) -> ScoreSpec:
        """The score in one table of ``scores``."""
        if "score" not in table.values:
            known = {key for score in score_functions() for key in score_keys(score)}
            table.allow(["score", "name", "variables", *known]).require("score")
        score = table.choice("score", score_functions())
        table.where = f"the score {score!r}"
        keys = score_keys(score)
        if "weight" in keys:
            if "event" in table.values and "weight" not in table.values:
                table.values["weight"] = table.values.pop("event")
            for kind in table.values.keys() & weight_constructors():
                raise table.error(f"has the key {kind!r}. Write weight = {{ {kind} = … }}.")
        table.allow(["score", "name", "variables", *keys])
        if "patch" in table.values:
            keys.pop("vector_dims")
            if "vector_dims" in table.values:
                raise table.error("has both patch and vector_dims. A patch is the vector.")
        table.require(*(key for key, required in keys.items() if required))
        settings = {key: _setting(table, key) for key in keys if key in table.values}
        return cls(score, settings, table.get("name", str), table.texts("variables"))

    @property
    def kind(self) -> str | None:
        """The name of the weight's constructor."""
        weight = self.settings.get("weight")
        if isinstance(weight, Mapping):
            return str(next(iter(weight)))
        return None if weight is None else str(weight).partition("(")[0]

    def call(self, obs: xr.DataArray, fcst: Any, fields: Mapping[InFile, xr.DataArray]) -> Any:
        """The score of each case. ``fields`` holds what the settings take from files."""
        function = score_functions()[self.score]
        options = replace_files(self.settings, fields.__getitem__)
        weight = options.pop("weight", None)
        if isinstance(weight, Mapping):
            [(kind, parameters)] = weight.items()
            weight = weight_constructors()[kind](**parameters)
        arguments = (obs, fcst) if weight is None else (obs, fcst, weight)
        if "patch" in options:
            return over_patches(function, *arguments, size=options.pop("patch"), **options)
        return function(*arguments, **options)


def _setting(table: JobTable, key: str) -> Any:
    value = table.values[key]
    if key == "weight":
        return _weight(table)
    if key == "vector_dims":
        return list(table.texts(key))
    if key in ("patch", "max_lag"):
        steps = table.table(key).values
        if not steps or not all(type(one) is int for one in steps.values()):
            raise table.wrong(key, "whole numbers by dimension, such as { lat = 3, lon = 3 }")
        return steps
    if key == "component_weights" and isinstance(value, str) and value == "area":
        return AREA
    default = inspect.signature(score_functions()[table.values["score"]]).parameters[key].default
    if isinstance(default, bool):
        return table.get(key, bool)
    return table.get(key, str) if key.endswith("_dim") else table.numbers(key)


def _weight(score: JobTable) -> Any:
    value, constructors = score.values["weight"], weight_constructors()
    named = isinstance(value, str) and score.values["score"] == "qwcrps"
    if named or isinstance(value, weights.Weight):
        return value
    if not isinstance(value, Mapping) or len(value) != 1:
        raise score.wrong("weight", "one kind of weight, such as { above = [10, 30] }")
    table = score.table("weight").allow(constructors)
    [kind] = value
    names = list(keywords(constructors[kind]))
    if len(names) == 1 and not (isinstance(value[kind], Mapping) and names[0] in value[kind]):
        return {kind: {names[0]: table.numbers(kind)}}
    if not isinstance(value[kind], Mapping):
        raise table.wrong(kind, "{ " + ", ".join(f"{name} = …" for name in names) + " }")
    parameters = table.table(kind).allow(names).require(*names)
    return {kind: {name: parameters.numbers(name) for name in names}}
