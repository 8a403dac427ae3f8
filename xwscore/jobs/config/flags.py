"""Turn the flags of ``xwscore score`` into a job with the keys of a job file."""

from __future__ import annotations

import dataclasses
import os
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from xwscore.io.layout import Layout
from xwscore.jobs.config.scores import score_keys

LAYOUT_KEYS = tuple(field.name for field in dataclasses.fields(Layout))
ONE_SIDED = ("above", "below")
TWO_SIDED = ("between", "outside")


def job_from_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The job. Each weighted score is combined with each weight."""
    return {
        "forecasts": {"paths": flags["forecasts"], **{key: flags.get(key) for key in LAYOUT_KEYS}},
        "observations": {"paths": flags["obs"], "time_dim": flags["obs_time_dim"]},
        "variables": _variables(flags),
        "scores": _scores(flags),
        "regions": _regions(flags["region"]),
        "mean_over": _words(flags["mean_over"]),
        **{key: flags[key] for key in ("area_weighted", "method", "fair", "skipna")},
    }


def _words(texts: Sequence[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",") if word.strip()]


def _variables(flags: Mapping[str, Any]) -> list[dict[str, Any]]:
    names, observed = _words(flags["variable"]) or [""], _words(flags["obs_variable"])
    own = {key: flags[key] for key in ("obs_scale", "obs_offset")}
    parameters = _settings(flags["parameter"], "--parameter")
    for change in ("censored", "truncated"):
        parameters[change] = _settings(flags[change], f"--{change}") or None
    if flags["family"] is not None:
        if names == [""]:
            raise ValueError("--family needs --variable, which names the scores in the output.")
        own["distribution"] = {"family": flags["family"], **parameters}
    elif any(value is not None for value in parameters.values()):
        raise ValueError("--parameter, --censored and --truncated describe a --family. Name it.")
    if len(names) != 1 and any(value is not None for value in own.values()):
        raise ValueError("--family, --obs-scale and --obs-offset are for one --variable at a time.")
    if observed and len(observed) != len(names):
        raise ValueError(f"--obs-variable has {len(observed)} names. Give one for each --variable.")
    pairs = zip(names, observed or names, strict=True)
    return [{"name": name, "obs_name": obs_name, **own} for name, obs_name in pairs]


def _scores(flags: Mapping[str, Any]) -> list[dict[str, Any]]:
    names = list(dict.fromkeys(_words(flags["score"])))
    keys = {name: score_keys(name) for name in names}
    weights = _weights(flags)
    options = _settings(flags["option"], "--option")
    if flags["vector_dims"]:
        options["vector_dims"] = _words(flags["vector_dims"])
    for key in [*options, *["weight"] * bool(weights)]:
        if not any(key in known for known in keys.values()):
            raise ValueError(
                f"None of the scores ({', '.join(names)}) takes {key!r}. Leave it out, or add a "
                f"score that does{', such as twcrps' * (key == 'weight')}."
            )
    scores = []
    for name in names:
        own = {"score": name, **{key: options[key] for key in options if key in keys[name]}}
        settled = {*own, "weight", "vector_dims" if "patch" in own else None}
        for key, required in keys[name].items():
            if required and key not in settled:
                how = "--vector-dims" if key == "vector_dims" else f"--option {key}=VALUE"
                raise ValueError(f"{name} needs {key!r}. Give it with {how}.")
        if "weight" not in keys[name] or "weight" in own:
            scores.append(own)
        elif weights:
            scores += [{**own, "weight": weight} for weight in weights]
        else:
            raise ValueError(f"{name} needs a weight. Give one, such as --above 10 or --below 0.")
    return scores


def _weights(flags: Mapping[str, Any]) -> list[dict[str, Any]]:
    weights: list[dict[str, Any]] = []
    for kind in ONE_SIDED:
        listed = [_numbers(text) for text in flags[kind]]
        if thresholds := [number for numbers in listed for number in numbers or ()]:
            weights.append({kind: thresholds})
        texts = zip(flags[kind], listed, strict=True)
        weights += [{kind: _in_file(text, f"--{kind}")} for text, found in texts if not found]
    for kind in TWO_SIDED:
        ends = [_numbers(text) or [] for text in flags[kind]]
        if any(len(pair) != 2 for pair in ends):
            raise ValueError(f"--{kind} takes two numbers, LOWER,UPPER. Repeat it for more pairs.")
        if ends:
            weights.append(
                {kind: dict(zip(("lower", "upper"), zip(*ends, strict=True), strict=True))}
            )
    return weights + [_settings([text], "--weight") for text in flags["weight"]]


def _regions(texts: Sequence[str]) -> dict[str, Any]:
    regions: dict[str, Any] = {}
    for text in texts:
        name, _, value = text.partition("=")
        edges = _numbers(value)
        if name in regions or not name or (edges and len(edges) != 4):
            raise ValueError(
                f"--region is {text!r}; expected a new name, then =SOUTH,NORTH,WEST,EAST or "
                "=FILE:VARIABLE."
            )
        if edges:
            regions[name] = {"lat": edges[:2], "lon": edges[2:]}
        else:
            regions[name] = {"mask": _in_file(value, "--region")} if value else {}
    return regions


def _numbers(text: str) -> list[float] | None:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return None


def _in_file(text: str, flag: str) -> dict[str, str]:
    """``FILE`` or ``FILE:VARIABLE``."""
    path, _, variable = text.rpartition(":")
    if os.path.exists(os.path.expanduser(text)):
        return {"file": text}
    if not os.path.exists(os.path.expanduser(path)):
        raise ValueError(
            f"{flag} has {text!r}, which is neither numbers with commas between them nor a file "
            "that exists. Write a file as FILE or FILE:VARIABLE."
        )
    return {"file": path, "variable": variable}


def _settings(texts: Sequence[str], flag: str) -> dict[str, Any]:
    """``KEY=VALUE``, where a value is TOML, numbers with commas between them, or a word."""
    settings = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not key:
            raise ValueError(f"{flag} is {text!r}; expected KEY=VALUE.")
        try:
            settings[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            numbers: list[Any] = _numbers(value) or [value]
            settings[key] = numbers if len(numbers) > 1 else numbers[0]
    return settings
