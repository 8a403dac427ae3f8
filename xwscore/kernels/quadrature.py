"""Adaptive quadrature of many integrals at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Enough to close in on a jump to the last digit, even from a very wide panel.
_MOST_HALVINGS = 100
# More panels than this for a case mean noise, which would double them until memory ran out.
_MOST_PANELS_EACH = 2000
# The integrand gets so many nodes at a time, so that its temporaries stay in the cache.
_NODES_AT_ONCE = 2**16


class NestedRule(NamedTuple):
    """Nodes in (0, 1), with the weights of the full rule and of that on every other node.

    They reach to just inside both ends, so nothing can hide beside an edge, and a jump at an edge
    costs nothing.
    """

    nodes: np.ndarray
    weights: np.ndarray
    running: np.ndarray
    """``values @ running`` is the integral from 0 to each node."""


class Settled(NamedTuple):
    """Panels that need no further halving, with the integrand on their nodes."""

    lower: np.ndarray
    width: np.ndarray
    owner: np.ndarray
    values: np.ndarray
    integrals: np.ndarray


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

    This is `refine` with the Clenshaw-Curtis rule of ``order + 1`` nodes.
    """
    totals = np.zeros(count)
    for part in refine(integrand, lower, upper, owner, count, clenshaw_curtis(order), rtol, atol):
        totals += np.bincount(part.owner, part.integrals, count)
    return totals


def refine(
    integrand: Integrand,
    lower: np.ndarray,
    upper: np.ndarray,
    owner: np.ndarray,
    count: int,
    rule: NestedRule,
    rtol: float | np.ndarray,
    atol: float | np.ndarray = 0.0,
) -> Iterator[Settled]:
    """Halve each panel until the two rules agree to ``rtol`` of its owner's total.

    ``integrand(z, owner)`` gets nodes of shape ``(panels, nodes)`` and each row's owner. It may
    stack further functions on a first axis: they must settle too, and only the first is reported.
    The tolerances may differ by owner.
    """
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
        values = _on_nodes(integrand, lower, width, inner, owner, rule.nodes)
        fine, coarse = (np.einsum("fpk,k->fp", values, row) * width for row in rule.weights)
        allowed = rtol * abs(totals + _by_owner(owner, fine, count)) + atol
        split = (abs(fine - coarse) > allowed[:, owner]).any(axis=0) & (inner[0] < inner[1])
        split &= halvings < _MOST_HALVINGS
        done = np.flatnonzero(~split)
        totals = totals + _by_owner(owner[done], fine[:, done], count)
        yield Settled(lower[done], width[done], owner[done], values[0, done], fine[0, done])
        middle = (lower + width / 2)[split]
        lower, upper = np.append(lower[split], middle), np.append(middle, upper[split])
        owner = np.tile(owner[split], 2)


def panels_between(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower ends, upper ends and rows of the panels between each row's edges. NaN is no edge."""
    edges = np.sort(edges, axis=1)
    row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return edges[row, column], edges[row, column + 1], row


@functools.cache
def clenshaw_curtis(order: int) -> NestedRule:
    """The rule for functions that may jump."""
    return _nested(-np.cos(np.pi * np.arange(order + 1) / order))


@functools.cache
def lobatto_kronrod(order: int) -> NestedRule:
    """The rule for smooth functions: ``order + 1`` Lobatto nodes, and Kronrod's between them."""
    lobatto = np.array([-1, *legendre.Legendre.basis(order).deriv().roots().real, 1])
    x, weights = legendre.leggauss(2 * order + 1)
    basis = legendre.legvander(x, order)
    # Their polynomial, times that of Lobatto's nodes, is orthogonal to all of a lower degree.
    products = (basis[:, :-1].T * weights * np.prod(x[:, None] - lobatto, axis=1)) @ basis
    added = legendre.legroots(np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1))
    return _nested(np.sort(np.append(added.real, lobatto)))


def _nested(nodes: np.ndarray) -> NestedRule:
    def integrals(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Of each Lagrange polynomial through the points, from -1 to each end."""
        lagrange = np.linalg.inv(chebyshev.chebvander(points, points.size - 1))
        return chebyshev.chebval(ends, chebyshev.chebint(lagrange, lbnd=-1)) / 2

    weights = np.zeros((2, nodes.size))
    for row, chosen in enumerate((slice(None), slice(None, None, 2))):
        weights[row, chosen] = integrals(nodes[chosen], np.array(1.0))
    # The end nodes move a few floats inward, to the panel's own side of any jump.
    inside = np.clip((nodes + 1) / 2, 2.0**-50, 1 - 2.0**-50)
    return NestedRule(inside, weights, integrals(nodes, nodes))


def _on_nodes(
    integrand: Integrand,
    lower: np.ndarray,
    width: np.ndarray,
    inner: tuple[np.ndarray, np.ndarray],
    owner: np.ndarray,
    nodes: np.ndarray,
) -> np.ndarray:
    """The values, of shape (functions, panels, nodes)."""
    parts, step = [], _NODES_AT_ONCE // nodes.size
    for part in (slice(start, start + step) for start in range(0, lower.size, step)):
        z = lower[part, None] + width[part, None] * nodes
        z[:, 0] = np.maximum(z[:, 0], inner[0][part])
        z[:, -1] = np.minimum(z[:, -1], inner[1][part])
        parts.append(integrand(z, owner[part]).reshape(-1, *z.shape))
    return np.concatenate(parts, axis=1)


def _by_owner(owner: np.ndarray, integrals: np.ndarray, count: int) -> np.ndarray:
    return np.array([np.bincount(owner, row, count) for row in integrals])
