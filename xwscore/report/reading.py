"""Find the scores in a file, and the reference that goes with each."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xwscore.labels.align import align_to, locate
from xwscore.labels.conventions import find
from xwscore.labels.units import units_differ
from xwscore.verify.likeness import unlikeness

_NEWEST_FORMAT = 1
_CHUNK_VALUES = 2**22


class NotComparable(ValueError):
    """A score has no like in the reference."""


@dataclass(frozen=True)
class Stored:
    """One score of a file, with the counts behind it if it is a mean."""

    score: xr.DataArray
    n_scored: xr.DataArray | None = None
    n_missing: xr.DataArray | None = None

    def map(self, function: Any) -> Stored:
        counts = (None if one is None else function(one) for one in (self.n_scored, self.n_missing))
        return Stored(function(self.score), *counts)

    def chunked(self, whole: Sequence[Hashable]) -> Stored:
        """In chunks that are read straight from the file, with the ``whole`` dimensions uncut."""
        if self.score.chunks is not None:
            return self
        chunks, room = {}, _CHUNK_VALUES
        for dim in dict.fromkeys([*whole, *reversed(self.score.dims)]):
            size = self.score.sizes[dim]
            chunks[dim] = size if dim in whole else min(max(room, 1), size)
            room //= chunks[dim]
        return self.map(lambda array: array.chunk({dim: chunks[dim] for dim in array.dims}))


def open_scores(path: Path) -> xr.Dataset:
    """A score file, lazily. A score in days stays a number, and only leads become time spans."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Give the path of a score file.")
    try:
        raw = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, cache=False)
    except OSError as error:
        raise ValueError(
            f"{path} cannot be read as NetCDF ({error.strerror or error}). Give a file that "
            "'xwscore score' or 'xwscore run' wrote."
        ) from error
    leads = {name: raw[name].variable for name in find(raw, "lead") if name in raw.coords}
    decoded = xr.decode_cf(xr.Dataset(coords=leads), decode_timedelta=True)
    scores = raw.assign_coords(decoded.coords)
    scores.set_close(raw.close)
    return scores


def scores_in(data: xr.Dataset, source: str) -> dict[str, Stored]:
    """The scores by name: the variables that a job or a score function has marked as such."""
    version = data.attrs.get("xwscore_format_version", _NEWEST_FORMAT)
    if not isinstance(version, numbers.Integral) or int(version) > _NEWEST_FORMAT:
        raise ValueError(
            f"{source} has the format version {version}, and this release reads up to "
            f"{_NEWEST_FORMAT}. Upgrade xwscore."
        )
    found = {}
    for name, score in data.items():
        if {"xwscore_score", "estimator"} & set(score.attrs):
            prefix = "" if name == "score" else f"{name}_"  # As summarize names its counts.
            stored = Stored(score, *(data.get(prefix + n) for n in ("n_scored", "n_missing")))
            found[str(name)] = stored.map(methodcaller("rename", _plain_names(score, data)))
    if not found:
        raise ValueError(
            f"{source} holds no scores; its variables are {list(data.data_vars)}. Give a file that "
            "'xwscore score' or 'xwscore run' wrote."
        )
    for name, stored in found.items():
        if not stored.score.size:
            raise ValueError(f"{name} in {source} is empty: {dict(stored.score.sizes)}.")
    return found


def counterpart(name: str, ours: dict[str, Stored], theirs: dict[str, Stored]) -> Stored:
    """The reference of the same name. Files of one variable each may call it differently."""
    if name in theirs:
        return theirs[name]
    own, other = (
        {str(one.score.attrs.get("xwscore_variable")) for one in scores.values()}
        for scores in (ours, theirs)
    )
    renamed = name.replace(min(own), min(other), 1)
    if len(own) == len(other) == 1 and renamed in theirs:
        return theirs[renamed]
    raise NotComparable(f"the reference has no such score; it has {', '.join(theirs)}")


def paired(ours: Stored, theirs: Stored) -> tuple[Stored, Stored, list[str]]:
    """Both scores on the labels that they share, and notes on what that leaves out."""
    _check_alike(ours.score, theirs.score)
    if set(ours.score.dims) != set(theirs.score.dims):
        raise NotComparable(
            f"its dimensions are {ours.score.dims} and the reference's {theirs.score.dims}"
        )
    notes, shared = [], {}
    for dim in [
        d for d in ours.score.dims if d in ours.score.indexes and d in theirs.score.indexes
    ]:
        units = [one.score[dim].attrs.get("units") for one in (ours, theirs)]
        wanted, held = ours.score.indexes[dim], theirs.score.indexes[dim]
        found = locate(wanted, held, f"The reference's {dim!r}") >= 0
        if units_differ(*units) or not found.any():
            raise NotComparable(f"the reference has none of its {dim!r} labels")
        if not found.all():
            shared[dim] = np.flatnonzero(found)
            notes.append(
                f"The reference lacks {np.count_nonzero(~found):,} of the {found.size:,} {dim!r} "
                "labels. The comparison covers the rest."
            )
    ours = ours.map(lambda array: array.isel(shared))
    theirs = theirs.map(lambda array: align_to(ours.score, array, "the reference", "the score"))
    for name, coord in ours.score.coords.items():
        if str(name).startswith("threshold") and not _same(coord, theirs.score.coords.get(name)):
            raise NotComparable(f"its {name!r} differs from the reference's")
    estimators = [str(one.score.attrs.get("estimator")) for one in (ours, theirs)]
    if estimators[0] != estimators[1] and "fair" in estimators:
        notes.append(
            f"The estimator is {estimators[0]} here and {estimators[1]} in the reference. The fair "
            "one gives an ensemble lower scores."
        )
    return ours, theirs, notes


def _check_alike(ours: xr.DataArray, theirs: xr.DataArray) -> None:
    units = [array.attrs.get("units", "not given") for array in (ours, theirs)]
    if units_differ(*units):
        raise NotComparable(f"its units are {units[0]}, and the reference's are {units[1]}")
    if clause := unlikeness(ours, theirs):
        raise NotComparable(clause)


def _plain_names(score: xr.DataArray, data: xr.Dataset) -> dict[Hashable, Hashable]:
    """Names such as ``threshold_2`` without the numbers, which only keep a file's scores apart."""
    own = {*score.dims, *score.coords}
    bare = {name: re.sub(r"_\d+$", "", str(name)) for name in own}
    return {
        name: base
        for name, base in bare.items()
        if base not in own
        and base in {*data.dims, *data.coords}
        and list(bare.values()).count(base) == 1
    }


def _same(coord: xr.DataArray, other: xr.DataArray | None) -> bool:
    if other is None or coord.dims != other.dims:
        return False
    if coord.dtype.kind in "iuf" and other.dtype.kind in "iuf":
        return bool(np.allclose(coord.values, other.values, rtol=1e-6, atol=0, equal_nan=True))
    return coord.variable.equals(other.variable)
