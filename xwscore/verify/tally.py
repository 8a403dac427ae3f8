"""The way from labelled forecasts to the sums that a calibration diagnostic is made of."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwscore.dist import Distribution
from xwscore.kernels.diagnostics.tally import TOTALS, Tally, Terms
from xwscore.kernels.parametric.kernel import LawFunction
from xwscore.labels.align import align_all
from xwscore.labels.apply import Argument, as_array
from xwscore.labels.chunks import common_chunks
from xwscore.labels.conventions import as_dims
from xwscore.labels.pairing import check_units, for_each_variable, pair_ensemble
from xwscore.labels.results import units_of
from xwscore.scores.ensemble import NotNegative
from xwscore.scores.parametric import apply_to_distribution, refuse_ensemble_keywords
from xwscore.verify.summary import count_attrs
from xwscore.weights import Weight

TERM = "_term"
_PART = "_part"


@dataclass(frozen=True)
class Summary:
    """What a diagnostic needs of each case: ``size`` numbers, from either kind of forecast."""

    size: int
    of_members: Callable[..., np.ndarray]
    of_law: LawFunction


@dataclass(frozen=True)
class Pair:
    """One variable's checked observations and forecast, and the cases to sum over."""

    arrays: Mapping[str, xr.DataArray]
    """``fcst``, ``obs`` and the event's parameters, or for a distribution only its summary."""
    core: Hashable
    """The dimension of the members, or of the summary."""
    summarise: Callable[..., np.ndarray] | None
    """From blocks of the arrays to the summary, in float64."""
    units: str | None
    dims: Sequence[Hashable]
    weights: xr.DataArray

    @property
    def members(self) -> int:
        return self.arrays["fcst"].sizes[self.core]

    def tally(self, terms: Terms, size: int) -> Sums:
        """The sums of ``size`` terms of each case's summary, or else of the case itself."""
        if self.summarise is not None:
            terms = partial(_composed, terms, self.summarise)
        return _tally(terms, size, self)


@dataclass(frozen=True)
class Sums:
    """Weighted sums of terms along `TERM`, and the totals beside them."""

    table: xr.DataArray

    def means(self, part: slice | int, dim: Hashable = TERM) -> xr.DataArray:
        """The weighted means of some terms, along ``dim``. They get their labels in `beside`."""
        weight, dims = self.total("weight").data[..., None], [*self.table.dims[:-1], dim]
        means = self.table.data / np.where(weight > 0, weight, np.nan)
        return xr.DataArray(xr.Variable(dims, means)[..., part])

    def total(self, name: str) -> xr.Variable:
        return self.table.variable[..., TOTALS.index(name) - len(TOTALS)]

    def beside(self, *variables: xr.DataArray) -> xr.Dataset:
        """A diagnostic's named variables, with its counts."""
        counts = {
            name: (self.table.dims[:-1], self.total(name).data.astype(np.int64), count_attrs(name))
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
    skipna: bool = False,
    summary: Summary | None = None,
    event: Weight | None = None,
) -> xr.Dataset:
    """Check the arguments and run a diagnostic, on each variable if there are several."""
    if isinstance(dim, Iterable) and not isinstance(dim, str):
        dim = list(dim)
    case_weights = as_array(1.0 if weights is None else weights, "weights")

    def run(arrays: dict[str, xr.DataArray], core: Hashable, summarise: Any) -> xr.Dataset:
        known = [d for data in (fcst, obs) for d in getattr(data, "dims", ()) if d != core]
        frame = xr.Dataset(coords={d: [0] for d in known})
        wanted = known if dim is None else as_dims(dim, frame, "dim")
        data = [arrays[name] for name in ("fcst", "obs") if name in arrays]
        dims = [d for d in dict.fromkeys(wanted) if any(d in array.dims for array in data)]
        return diagnostic(Pair(arrays, core, summarise, units_of(*data), dims, case_weights))

    results: list[xr.Dataset] = []

    def of_ensemble(obs: Any, one: Any, given: list[Argument]) -> xr.DataArray:
        obs, one, member = pair_ensemble(obs, one, member_dim)
        for argument in given:
            check_units(argument.value, one, argument.name)
        arrays = {"fcst": one, "obs": obs, **{a.name: a.value for a in given}}
        results.append(run(arrays, member, summary and partial(summary.of_members, skipna=skipna)))
        return xr.DataArray()

    if isinstance(fcst, Distribution):
        assert summary is not None
        refuse_ensemble_keywords(member_dim=member_dim, skipna=skipna)
        each = apply_to_distribution(summary.of_law, obs, fcst, event, (), {_PART: summary.size})
        parts = each.values() if isinstance(each, xr.Dataset) else [each]
        results += [run({"fcst": part}, _PART, _widened) for part in parts]
    else:
        parameters = () if event is None else event.parameters
        given = [Argument(f"the event's {key}", value) for key, value in parameters]
        each = for_each_variable(of_ensemble, obs, fcst, given, member_dim=member_dim)
    if not isinstance(each, xr.Dataset):
        return results[0]
    return merge_variables(dict(zip(each, results, strict=True)))


def _widened(summary: np.ndarray) -> np.ndarray:
    return summary.astype(np.float64, copy=False)


def merge_variables(results: Mapping[Hashable, xr.Dataset]) -> xr.Dataset:
    """The results for several variables in one Dataset, each under its variable's name."""
    parts = [
        result.rename({field: f"{name}_{field}" for field in result.data_vars})
        for name, result in results.items()
    ]
    return xr.merge(parts, join="exact", compat="override", combine_attrs="override")


def _composed(terms: Terms, summary: Callable[..., np.ndarray], *blocks: np.ndarray) -> Any:
    return terms(summary(*blocks))


def _tally(terms: Terms, size: int, pair: Pair) -> Sums:
    """Only the first array has the core dimension, which its blocks hold whole."""
    aligned, core = align_all({**pair.arrays, "weights": pair.weights}), pair.core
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
