"""Weights shaped like a multivariate normal distribution function or density."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy

from xwscore.kernels.blocks import CACHE_VALUES
from xwscore.kernels.weights.base import WeightFunction
from xwscore.kernels.weights.smooth import Peaked, Rising, StandardNormal


def check_covariance(cov: np.ndarray) -> None:
    """Raise unless ``cov`` is symmetric and positive definite."""
    square = cov.ndim == 2 and cov.shape[0] == cov.shape[1] > 0 and np.isfinite(cov).all()
    if not (square and np.allclose(cov, cov.T, atol=0) and np.linalg.eigvalsh(cov)[0] > 0):
        raise ValueError(
            f"cov, of shape {cov.shape}, is not a symmetric, positive definite matrix. Give the "
            "full d x d covariance, such as numpy.diag(variances)."
        )


class MultivariateNormal(WeightFunction):
    """Vectors lie along the last axis. A component that is left out is marginalised."""

    def __init__(self, cumulative: bool, mean: np.ndarray, cov: np.ndarray) -> None:
        """``cov`` is one matrix for all cases, flattened along the last axis."""
        self.cumulative, self.mean = cumulative, np.asarray(mean, np.float64)
        size = math.isqrt(cov.shape[-1])
        self.cov = cov[(0,) * (cov.ndim - 1)].reshape(size, size).astype(np.float64)
        check_covariance(self.cov)

    def chain(self, z: np.ndarray) -> np.ndarray:
        margin = Rising if self.cumulative else Peaked
        return margin(StandardNormal, self.mean, np.sqrt(np.diag(self.cov))).chain(z)

    def log_vector_weight(self, z: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        centred = z - self.mean
        rows = centred.reshape(-1, centred.shape[-1])
        if kept is None:
            return self._log_weight(rows, self.cov).reshape(centred.shape[:-1])
        masks = np.broadcast_to(kept, centred.shape).reshape(rows.shape)
        patterns, which = np.unique(masks, axis=0, return_inverse=True)
        result = np.full(len(rows), np.nan)
        for index, mask in enumerate(patterns):
            if mask.any():
                chosen = which.ravel() == index
                result[chosen] = self._log_weight(rows[chosen][:, mask], self.cov[mask][:, mask])
        return result.reshape(centred.shape[:-1])

    def _log_weight(self, rows: np.ndarray, cov: np.ndarray) -> np.ndarray:
        factor = np.linalg.cholesky(cov)
        if not self.cumulative:
            u = scipy.linalg.solve_triangular(factor, rows.T, lower=True, check_finite=False)
            log_pdf = StandardNormal().log_pdf(u).sum(axis=0) - np.log(np.diag(factor)).sum()
            return np.where(np.isinf(rows).any(1) & ~np.isnan(rows).any(1), -np.inf, log_pdf)
        sd = np.sqrt(np.diag(cov))
        limits, correlation = np.clip(rows / sd, -1e6, 1e6), cov / np.outer(sd, sd)
        if not np.tril(cov, -1).any():
            return scipy.special.log_ndtr(limits).sum(axis=1)
        step = max(1, CACHE_VALUES // (len(_cube(len(cov) - 1)[1]) + len(cov) ** 2))
        parts = [_log_orthant(limits[i : i + step], correlation) for i in range(0, len(rows), step)]
        return np.concatenate(parts)


def _log_orthant(limits: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """log P(Z <= limits), by Genz's separation of variables on fixed nodes.

    SciPy's version draws random nodes, so a score would change with the chunking, and it works
    point by point to an absolute tolerance, so ratios of small weights would be noise.
    """
    size = limits.shape[1]
    order = np.argsort(limits, axis=1, kind="stable")  # The tightest limit first is most accurate.
    limits = np.take_along_axis(limits, order, axis=1)
    factor = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
    log_nodes, log_weights = _cube(size - 1)
    draws = np.zeros((len(limits), size, len(log_weights)))
    total = log_weights
    for k in range(size):
        shift = np.einsum("nj,njp->np", factor[:, k, :k], draws[:, :k]) if k else 0.0
        log_mass = scipy.special.log_ndtr((limits[:, k, None] - shift) / factor[:, k, k, None])
        total = total + log_mass
        if k < size - 1:
            draws[:, k] = scipy.special.ndtri_exp(log_mass + log_nodes[:, k])
    return scipy.special.logsumexp(total, axis=1)


@functools.cache
def _cube(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Logs of nodes and weights on the unit cube: tanh-sinh in few dimensions, else Sobol."""
    if dimensions > 2:
        nodes = scipy.stats.qmc.Sobol(dimensions, seed=0).random(2**13) + 2.0**-32
        return np.log(nodes), np.full(len(nodes), -np.log(len(nodes)))
    t = np.linspace(-3, 3, 97 if dimensions == 1 else 41)
    log_node = scipy.special.log_expit(np.pi * np.sinh(t))
    log_weight = np.log(np.cosh(t)) + log_node + log_node[::-1]
    log_weight -= scipy.special.logsumexp(log_weight)
    grid = np.indices([t.size] * dimensions).reshape(dimensions, -1).T
    return log_node[grid], log_weight[grid].sum(axis=1)
