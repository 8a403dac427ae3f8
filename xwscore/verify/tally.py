"""The way from labelled forecasts to the sums that a calibration diagnostic is made of."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwscore.kernels.tally import TOTALS, Tally, Terms
from xwscore.labels.align import align_all
from xwscore.labels.apply import Argument, as_array
from xwscore.labels.chunks import common_chunks
from xwscore.labels.conventions import as_dims
from xwscore.labels.pairing import check_units, for_each_variable, pair_ensemble
from xwscore.scores.ensemble import NotNegative
from xwscore.verify.summary import count_attrs
from xwscore.weights import Weight

TERM = "_term"
_PART = "_part"


@dataclass(frozen=True)
class Pair:
    """One variable's checked observations and forecast, and the cases to sum over."""

    obs: xr.DataArray
    fcst: Any
    """An ensemble, or a distribution."""
    member: Hashable | None
    """The ensemble's member dimension."""
    units: str | None
    event: Sequence[Argument]
    """The parameters of the event, if there is one."""
    dims: Sequence[Hashable]
    weights: xr.DataArray

    def ensemble_size(self, diagnostic: str, advice: str) -> int:
        """The number of members, for a diagnostic that a distribution does not have."""
        if self.member is None:
            raise TypeError(f"{diagnostic} needs an ensemble, and fcst is a distribution. {advice}")
        return self.fcst.sizes[self.member]

    def tally(
        self, terms: Terms, size: int, of_members: Callable[..., np.ndarray] | None = None
    ) -> Sums:
        """Sum ``terms`` of what ``of_members`` makes of each case, or else of the case itself."""
        arrays = {"fcst": self.fcst, "obs": self.obs, **{a.name: a.value for a in self.event}}
        terms = terms if of_members is None else partial(_composed, terms, of_members)
        return _tally(terms, size, arrays, self.member, self)


@dataclass(frozen=True)
class Sums:
    """Weighted sums of terms along `TERM`, and the totals beside them."""

    table: xr.DataArray

    def means(self, part: slice | int, dim: Hashable = TERM) -> xr.DataArray:
        """The weighted means of some terms, along ``dim``."""
        weight = self.total("weight")
        means = self.table.isel({TERM: part}) / weight.where(weight > 0)
        return means.rename({TERM: dim}) if TERM in means.dims else means

    def total(self, name: str) -> xr.DataArray:
        return self.table.isel({TERM: TOTALS.index(name) - len(TOTALS)})

    def beside(self, *variables: xr.DataArray) -> xr.Dataset:
        """A diagnostic's named variables, with its counts."""
        counts = {
            name: self.total(name).astype(np.int64).assign_attrs(count_attrs(name)).variable
            for name in ("n_scored", "n_missing")
        }
        named = {variable.name: variable.variable for variable in variables}
        return xr.Dataset({**named, **counts}, self.table.coords)


def diagnose(
    diagnostic: Callable[[Pair], xr.Dataset],
    obs: Any,
    fcst: Any,
    dim: Hashable | Iterable[Hashable] | None,
    *,
    weights: xr.DataArray | None,
    member_dim: Hashable | None,
    event: Weight | None = None,
) -> xr.Dataset:
    """Check the arguments and run a diagnostic, on each variable if there are several."""
    if isinstance(dim, Iterable) and not isinstance(dim, str):
        dim = list(dim)
    results: list[xr.Dataset] = []

    def run(obs: Any, one: Any, given: list[Argument]) -> xr.DataArray:
        obs, one, member = pair_ensemble(obs, one, member_dim)
        for argument in given:
            check_units(argument.value, one, argument.name)
        cases = [d for d in dict.fromkeys([*one.dims, *obs.dims]) if d != member]
        others = [d for d in getattr(fcst, "dims", ()) if d != member]
        known = xr.Dataset(coords={d: [0] for d in [*cases, *others]})
        dims = cases if dim is None else [d for d in as_dims(dim, known, "dim") if d in cases]
        units = one.attrs.get("units", obs.attrs.get("units"))
        case_weights = as_array(1.0 if weights is None else weights, "weights")
        results.append(diagnostic(Pair(obs, one, member, units, given, dims, case_weights)))
        return xr.DataArray()

    parameters = () if event is None else event.parameters
    given = [Argument(f"the event's {key}", value) for key, value in parameters]
    names = for_each_variable(run, obs, fcst, given, member_dim=member_dim)
    if not isinstance(names, xr.Dataset):
        return results[0]
    return merge_variables(dict(zip(names, results, strict=True)))


def merge_variables(results: Mapping[Hashable, xr.Dataset]) -> xr.Dataset:
    """The results for several variables in one Dataset, each under its variable's name."""
    parts = [
        result.rename({field: f"{name}_{field}" for field in result.data_vars})
        for name, result in results.items()
    ]
    return xr.merge(parts, join="exact", compat="override", combine_attrs="override")


def _composed(terms: Terms, summary: Callable[..., np.ndarray], *blocks: np.ndarray) -> Any:
    return terms(summary(*blocks))


def _tally(
    terms: Terms, size: int, given: Mapping[str, xr.DataArray], core: Hashable, pair: Pair
) -> Sums:
    """Only the first array has the ``core`` dimension, which its blocks hold whole."""
    aligned = align_all({**given, "weights": pair.weights})
    for name, array in list(aligned.items())[1:]:
        if core in array.dims:
            raise ValueError(f"{name} has the member dimension {core!r}. Reduce over it.")
    arrays = list(aligned.values())
    variables = [array.variable.to_base_variable() for array in arrays]
    order = [d for d in dict.fromkeys(d for v in variables for d in v.dims) if d != core]
    axes = tuple(axis for axis, d in enumerate(order) if d in pair.dims)
    kernel = partial(_checked, Tally(terms, size, len(order), axes))
    if lazy := any(v.chunks is not None for v in variables):
        chunks = common_chunks(variables, [core])
        variables = [v.chunk({d: chunks[d] for d in v.dims}) for v in variables]
    data = [
        v.set_dims([d for d in order if d not in v.dims] + list(v.dims)).transpose(*order, ...).data
        for v in variables
    ]
    sums = _blockwise(kernel, data, axes, size + len(TOTALS)) if lazy else kernel(*data)
    kept = [d for d in order if d not in pair.dims]
    coords = {
        name: coord.variable
        for position, array in reversed(list(enumerate(arrays)))
        for name, coord in array.coords.items()
        if set(coord.dims) <= set(kept) and (position == 0 or coord.dims)
    }
    return Sums(xr.DataArray(sums.sum(axes), coords, [*kept, TERM]))


def _checked(kernel: Tally, *blocks: np.ndarray) -> np.ndarray:
    NotNegative("weights")(np.asarray(blocks[-1]))
    return kernel(*blocks)


def _blockwise(kernel: Any, data: list[Any], axes: tuple[int, ...], size: int) -> Any:
    import dask.array as da

    cases = tuple(range(data[-1].ndim))
    return da.blockwise(
        kernel,
        (*cases, -1),
        *(item for array in data for item in (array, tuple(range(array.ndim)))),
        new_axes={-1: size},
        adjust_chunks=dict.fromkeys(axes, 1),
        concatenate=True,
        token="xwscore-tally",
        meta=np.empty((0,) * (len(cases) + 1)),
    )
