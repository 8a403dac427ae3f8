"""Adaptive quadrature of many integrals at once."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MOST_HALVINGS = 60
_MOST_PANELS_EACH = 2000


def integrate(
    integrand: Integrand,
    lower: np.ndarray,
    upper: np.ndarray,
    owner: np.ndarray,
    count: int,
    *,
    order: int = 16,
    rtol: float = 1e-11,
    atol: float = 0.0,
) -> np.ndarray:
    """Sum the integrals over finite panels into ``count`` totals, ``owner`` saying which.

    ``integrand(z, owner)`` gets nodes of shape ``(panels, order + 1)`` and each row's owner. A
    panel is halved until two nested Clenshaw-Curtis rules agree to ``rtol`` of its owner's total.
    The rules reach to just inside both ends, so no jump can hide beside an edge, and a jump at an
    edge costs nothing.
    """
    nodes, weights = _rule(order)
    totals = np.zeros(count)
    most = max(_MOST_PANELS_EACH * count, 50 * lower.size)
    for halvings in range(_MOST_HALVINGS + 1):
        if not lower.size:
            break
        if lower.size > most:
            raise ValueError(
                "A numerical integral does not settle: the function is noisy or oscillates very "
                "fast. Use a smoother function, computed in float64."
            )
        width = upper - lower
        inner = np.nextafter(lower, upper), np.nextafter(upper, lower)
        z = lower[:, None] + width[:, None] * nodes
        z[:, 0], z[:, -1] = np.maximum(z[:, 0], inner[0]), np.minimum(z[:, -1], inner[1])
        fine, coarse = np.einsum("pk,rk->rp", integrand(z, owner), weights) * width
        size = abs(totals + np.bincount(owner, fine, count))[owner]
        split = (abs(fine - coarse) > rtol * size + atol) & (inner[0] < inner[1])
        split &= halvings < _MOST_HALVINGS
        totals += np.bincount(owner[~split], fine[~split], count)
        middle = (lower + width / 2)[split]
        lower, upper = np.append(lower[split], middle), np.append(middle, upper[split])
        owner = np.tile(owner[split], 2)
    return totals


def panels_between(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower ends, upper ends and rows of the panels between each row's edges. NaN is no edge."""
    edges = np.sort(edges, axis=1)
    row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return edges[row, column], edges[row, column + 1], row


@functools.cache
def _rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in (0, 1), with the weights of the full rule and of that on every other node."""
    nodes = -np.cos(np.pi * np.arange(order + 1) / order)
    weights = np.zeros((2, order + 1))
    for row, step in enumerate((1, 2)):
        degree = np.arange(order // step + 1)
        moments = np.zeros(degree.size)
        moments[::2] = 1 / (1 - degree[::2] ** 2)
        basis = np.polynomial.chebyshev.chebvander(nodes[::step], degree[-1])
        weights[row, ::step] = np.linalg.solve(basis.T, moments)
    return np.clip((nodes + 1) / 2, 2.0**-50, 1 - 2.0**-50), weights
