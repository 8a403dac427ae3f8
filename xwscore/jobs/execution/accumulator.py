"""One score of one variable: its shape in the output, and its values on a block of cases."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwscore.jobs.config.scores import ScoreSpec
from xwscore.jobs.config.tables import InFile
from xwscore.verify.summary import SUMS, weighted_sums

_POINT = "_point"


@dataclass(frozen=True)
class Block:
    """Some cases with all that their scores need, on the same labels."""

    obs: xr.DataArray
    fcst: Any
    fields: dict[InFile, xr.DataArray]
    area: xr.Variable | None
    regions: dict[str, xr.Variable]


@dataclass(frozen=True)
class Accumulator:
    """A variable of the output."""

    name: str
    variable: str
    spec: ScoreSpec
    sizes: dict[Hashable, int]
    """The dimensions of the score of one start and lead: places, then thresholds and the like."""
    coords: xr.Dataset
    attrs: dict[Hashable, Any]
    dtype: np.dtype
    over: tuple[Hashable, ...] | None
    """The dimensions of its mean, or None for the full field."""
    table_over: tuple[Hashable, ...]
    """The places that the closing table averages over."""
    regions: tuple[str, ...]

    @property
    def has_lead(self) -> bool:
        """Whether each lead has its own score, which it has not as part of a vector."""
        return "lead" not in self.spec.settings.get("vector_dims", ())

    def kept(self, table: bool = False) -> dict[Hashable, int]:
        """The dimensions that follow the starts and leads, in the output or in the table."""
        gone = self.table_over if table else self.over or ()
        sizes = {dim: size for dim, size in self.sizes.items() if dim not in gone}
        return {**sizes, "region": len(self.regions)} if self.regions else sizes

    def keeps(self, dim: str, table: bool = False) -> bool:
        """Whether ``init`` or ``lead`` is a dimension of the output, or of the table."""
        if dim == "lead" and not self.has_lead:
            return False
        return dim == "lead" if table else dim not in (self.over or ())

    def empty(self, starts: int, leads: int, table: bool = False) -> xr.Variable:
        """Room for the results of some starts and leads: NaN for scores, or zeros for `SUMS`."""
        records = {"init": starts, "lead": leads}
        sizes: dict[Hashable, int] = {d: n for d, n in records.items() if self.keeps(d, table)}
        sizes.update(self.kept(table))
        if self.over is None and not table:
            return xr.Variable(list(sizes), np.full(list(sizes.values()), np.nan, self.dtype))
        return xr.Variable([*sizes, "_sum"], np.zeros([*sizes.values(), len(SUMS)]))

    def add(
        self, block: Block, where: Mapping[Hashable, slice], result: xr.Variable, table: xr.Variable
    ) -> None:
        """Score a block, and enter it at ``where`` in arrays that came from `empty`."""
        for index, (score, share) in enumerate(self._by_region(block)):
            at = {**where, "region": index}
            gone = {"init", *self.table_over}
            if self.over is None:
                _view(result, at)[...] = score.variable.transpose(*result.dims).values
            elif set(self.over) - {"init", "lead"} == set(self.table_over):
                # Both means are over the same places, so one pass over the scores serves both.
                sums = _sums(score, gone if "init" in self.over else gone - {"init"}, block, share)
                _enter(result, at, sums)
                _enter(table, at, sums)
                continue
            else:
                _enter(result, at, _sums(score, set(self.over), block, share))
            _enter(table, at, _sums(score, gone, block, share))

    def _by_region(self, block: Block) -> Iterator[tuple[xr.DataArray, xr.Variable | None]]:
        """The scores that each region averages, and the share that each case has in it."""
        vector = set(self.spec.settings.get("vector_dims", ()))
        whole = None
        shares: list[xr.Variable | None] = [*block.regions.values()] or [None]
        for share in shares:
            if share is not None and vector & set(share.dims):
                yield self._of_points(block, share), None
                continue
            if whole is None:
                whole = self.spec.call(block.obs, block.fcst, block.fields)
            yield whole, share

    def _of_points(self, block: Block, share: xr.Variable) -> xr.DataArray:
        """The multivariate score of the vector of a region's points."""
        inside = zip(share.dims, np.nonzero(share.values), strict=True)
        points = {dim: xr.Variable(_POINT, positions) for dim, positions in inside}

        def cut(array: xr.DataArray) -> xr.DataArray:
            return array.isel(points, missing_dims="ignore")

        others = [dim for dim in self.spec.settings["vector_dims"] if dim not in points]
        settings = {**self.spec.settings, "vector_dims": [*others, _POINT]}
        fields = {source: cut(field) for source, field in block.fields.items()}
        return replace(self.spec, settings=settings).call(cut(block.obs), cut(block.fcst), fields)


def weighs(area: xr.Variable, dims: Iterable[Hashable], over: Iterable[Hashable]) -> bool:
    """Whether the area varies among the cases of a mean ``over`` some of a score's ``dims``."""
    return set(area.dims) <= set(dims) and not set(area.dims).isdisjoint(over)


def _sums(
    score: xr.DataArray, over: set[Hashable], block: Block, share: xr.Variable | None
) -> xr.Variable:
    weights = xr.Variable((), 1.0) if share is None else share
    if block.area is not None and weighs(block.area, score.dims, over):
        weights = weights * block.area
    dims = [dim for dim in score.dims if dim in over]
    sums = weighted_sums(xr.DataArray(score.variable), dims, weights=xr.DataArray(weights))
    stacked = np.stack([sums[name].values for name in SUMS], -1)
    return xr.Variable([*sums[SUMS[0]].dims, "_sum"], stacked)


def _view(target: xr.Variable, at: Mapping[Hashable, Any]) -> np.ndarray:
    return np.asarray(target.values[tuple(at.get(dim, slice(None)) for dim in target.dims)])


def _enter(target: xr.Variable, at: Mapping[Hashable, Any], sums: xr.Variable) -> None:
    dims = [dim for dim in target.dims if dim != "region"]
    extra = [dim for dim in sums.dims if dim not in dims]
    values = sums.transpose(*extra, *dims).values
    with np.errstate(invalid="ignore"):  # Scores of both infinities have no mean.
        _view(target, at)[...] += values.sum(tuple(range(len(extra))))
