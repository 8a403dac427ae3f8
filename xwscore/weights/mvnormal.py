"""Multivariate normal weights."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwscore.kernels.weights.mvnormal import MultivariateNormal, check_covariance
from xwscore.labels.apply import as_array
from xwscore.labels.results import brief
from xwscore.weights.base import Weight
from xwscore.weights.parameters import Parameter


def mvnorm_cdf(mean: Parameter, cov: Any) -> Weight:
    """Vectors that are high in every component: w is the multivariate normal distribution function.

    The chaining function is that of `norm_cdf` on each margin. With correlation, w is integrated
    on fixed nodes, so it is the same on every run.

    Parameters
    ----------
    mean : number, list or DataArray
        A list holds the d components, flattened in the order of ``vector_dims``.
    cov : array or DataArray
        The d x d covariance, in the same order. A DataArray holds each vector dimension twice
        (``station``, ``station_2``), and is aligned by label.

    Returns
    -------
    Weight
        For the weighted multivariate scores.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> both = xw.weights.mvnorm_cdf([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(both.weight([0, 0])), 6)
    0.333333
    """
    return _build("mvnorm_cdf", True, mean, cov)


def mvnorm_pdf(mean: Parameter, cov: Any) -> Weight:
    """Vectors near ``mean``: w is the multivariate normal density.

    The chaining function is that of `norm_pdf` on each margin.

    Parameters
    ----------
    mean : number, list or DataArray
        A list holds the d components, flattened in the order of ``vector_dims``.
    cov : array or DataArray
        The d x d covariance, in the same order. A DataArray holds each vector dimension twice
        (``station``, ``station_2``), and is aligned by label.

    Returns
    -------
    Weight
        For the weighted multivariate scores.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> near = xw.weights.mvnorm_pdf([0, 0], np.eye(2))
    >>> round(float(near.weight([0, 0])), 6)
    0.159155
    """
    return _build("mvnorm_pdf", False, mean, cov)


def _build(name: str, cumulative: bool, mean: Parameter, cov: Any) -> Weight:
    text = f"{name}({brief(mean)}, {brief(cov)})"
    if not isinstance(cov, xr.DataArray):
        cov = np.array(cov, dtype=np.float64)
        check_covariance(cov)
    if isinstance(mean, xr.DataArray) or np.ndim(mean) == 0:
        mean = as_array(mean, f"{name}()'s mean")
    else:
        mean = np.array(mean, dtype=np.float64)
        if mean.ndim != 1 or (isinstance(cov, np.ndarray) and mean.size != len(cov)):
            raise ValueError(
                f"{name}() has a mean of shape {mean.shape} and a cov of shape {cov.shape}; "
                "expected (d,) and (d, d)."
            )
    return Weight(
        text,
        partial(MultivariateNormal, cumulative),
        (("mean", mean), ("cov", cov)),
        power=0 if cumulative else None,
        joint=True,
    )
