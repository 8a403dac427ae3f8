"""Mixtures of normal distributions, and ensembles smoothed into one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xwscore.dist.base import Distribution, define, made_from
from xwscore.dist.specification import Parameter, Specification
from xwscore.kernels.blocks import CACHE_VALUES, map_cases
from xwscore.kernels.ensemble.kde import default_bandwidth
from xwscore.kernels.parametric.mixture import Mixture
from xwscore.kernels.parametric.parameters import POSITIVE, REAL, SCALE
from xwscore.labels.apply import Argument, apply_kernel, as_array, result_dtype
from xwscore.labels.conventions import MemberDim, find_member_dim
from xwscore.labels.members import dims_to_pool, pooled
from xwscore.labels.pairing import for_each_variable
from xwscore.labels.vectors import vector_argument
from xwscore.options import Execution


class NormalMixture(Distribution):
    r"""A mixture of normal distributions, whose components lie along the dimension ``dim``.

    .. math:: F(z) = \sum_i q_i \Phi((z - \mathrm{loc}_i) / \mathrm{scale}_i)

    Parameters
    ----------
    loc, scale : DataArray, list or number
        The components' means and positive standard deviations. A list lies along ``dim``.
    weights : DataArray or list, optional
        Their probabilities q, in any scale, and equal by default. A component of weight 0 is left
        out, even if it is NaN.
    dim : hashable
        The dimension of the components.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Grimit, Gneiting, Berrocal and Johnson (2006). The continuous ranked probability score for
    circular variables and its application to mesoscale forecast ensemble verification. Quarterly
    Journal of the Royal Meteorological Society 132.

    Examples
    --------
    >>> fcst = xw.dist.NormalMixture([-1, 2], [1, 0.5], [0.75, 0.25], dim="regime")
    >>> float(fcst.mean())
    -0.25
    """

    def __init__(
        self, loc: Parameter, scale: Parameter, weights: Parameter = None, *, dim: Hashable
    ) -> None:
        self._spec = _mixture("NormalMixture", loc, scale, weights, dim)


def kde(
    fcst: xr.DataArray | xr.Dataset,
    bandwidth: Parameter = None,
    *,
    member_dim: MemberDim = None,
    member_weights: Parameter = None,
    skipna: bool = False,
) -> Distribution:
    r"""An ensemble smoothed into a Gaussian kernel density: the one that `xwscore.logs` scores.

    .. math:: F(z) = \sum_i q_i \Phi((z - x_i) / h)

    Parameters
    ----------
    fcst : DataArray or Dataset
        The ensemble, with the members x.
    bandwidth : number or DataArray, optional
        The positive width h. The default is R's ``bw.nrd``. Equal members have none, and every
        result for them is NaN, but for the infinite log score of a miss.
    member_dim : str or list of str, optional
        The member dimension, where its name or its CF attributes do not show it. Several are pooled
        into one ensemble.
    member_weights : DataArray or list, optional
        The members' probabilities q, in any scale. A member of weight 0 is left out.
    skipna : bool
        Leave out the members that are NaN. Otherwise their case gives NaN.

    Returns
    -------
    Distribution
        A mixture with a normal component for each member.

    References
    ----------
    Krüger, Lerch, Thorarinsdottir and Gneiting (2021). Predictive inference based on Markov chain
    Monte Carlo output. International Statistical Review 89.

    Examples
    --------
    >>> smooth = xw.dist.kde(xr.DataArray([1.0, 2.0, 4.0], dims="member"), bandwidth=1)
    >>> round(float(xw.logs(3.0, smooth)), 4)
    1.7186
    """
    if not isinstance(fcst, xr.Dataset):
        fcst = as_array(fcst, "fcst")
    if dims := dims_to_pool(fcst, member_dim):
        member_weights = pooled(member_weights, fcst, dims, "member_weights")
        fcst = pooled(fcst, fcst, dims, "fcst")
    member = find_member_dim(fcst, member_dim)
    if fcst.sizes[member] == 0:
        raise ValueError(f"fcst has no members: {member!r} has length 0. Select at least one.")

    def widths(_: None, members: xr.DataArray, given: list[Argument]) -> xr.DataArray:
        weights = vector_argument("member_weights", given[0].value, members, [member])
        arguments = [Argument("fcst", members, (member,)), weights]
        return apply_kernel(_bandwidth, arguments, dtype=result_dtype(members))

    given, default = [Argument("member_weights", member_weights)], bandwidth is None
    if default:
        bandwidth = for_each_variable(widths, None, fcst, given, member_dim=member)
    elif getattr(bandwidth, "chunks", None) is None and not isinstance(bandwidth, xr.Dataset):
        check_bandwidth(as_array(bandwidth, "bandwidth").values)
    if isinstance(fcst, xr.Dataset):
        fcst = fcst[[name for name, array in fcst.data_vars.items() if member in array.dims]]
    spec = _mixture("kde", fcst, bandwidth, member_weights, member)
    return made_from(replace(spec, skipna=bool(skipna), default_bandwidth=default))


def check_bandwidth(values: np.ndarray) -> None:
    """Raise unless every bandwidth is positive and finite, or missing."""
    if np.any(wrong := (values <= 0) | np.isinf(values)):
        raise ValueError(
            f"bandwidth holds {values[wrong].flat[0]:g}. Give a positive, finite width, or None "
            "for the default."
        )


def _bandwidth(x: np.ndarray, q: np.ndarray | None, *, execution: Execution) -> np.ndarray:
    def block(x: np.ndarray, q: np.ndarray | None) -> np.ndarray:
        return default_bandwidth(x if q is None else np.where(q == 0, np.nan, x))

    size, threads = 2 * CACHE_VALUES // x.shape[-1], execution.thread_count()
    return map_cases(block, [(x, 1), (q, 1)], dtype=np.float64, block=size, threads=threads)


def _mixture(title: str, loc: Any, scale: Any, weights: Any, dim: Hashable) -> Specification:
    given = {"loc": loc, "scale": scale, "weights": 1 if weights is None else weights}
    for name, value in given.items():
        if not isinstance(value, xr.DataArray | xr.Dataset) and np.ndim(value) == 1:
            given[name] = xr.DataArray(np.array(value), dims=[dim])
    sizes = {name: getattr(value, "sizes", {}).get(dim) for name, value in given.items()}
    if not any(sizes.values()) or 0 in sizes.values():
        raise ValueError(
            f"{title} has no components along {dim!r}. Name the dimension that holds at least one."
        )
    if sizes["weights"] is None and getattr(given["weights"], "sizes", None):
        raise ValueError(
            f"{title}'s weights lack the dimension {dim!r}. Rename one; weights for cases belong "
            "in xwscore.summarize."
        )
    ranges = {"loc": REAL, "scale": POSITIVE, "weights": SCALE}
    parameters = {name: (given[name], ranges[name]) for name in given}
    return define(Specification(component_dim=dim), title, Mixture, (), parameters)
