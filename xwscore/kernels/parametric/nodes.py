"""A weighted distribution as masses on quadrature nodes, which is scored like an ensemble.

Point masses, counts and densities all take this one form, so the outcome-weighted scores and the
moments are each written once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from xwscore.kernels.parametric.family import Family
from xwscore.kernels.parametric.panels import (
    RUN,
    AxisWeight,
    Remainder,
    TooManyTerms,
    find_panels,
    subdivide,
)
from xwscore.kernels.parametric.rows import in_batches, take
from xwscore.kernels.quadrature import refine
from xwscore.kernels.weights.custom import Custom

# A case takes some hundreds of nodes, so this keeps each array of them near 10 MB.
_CASES_AT_ONCE = 4096


class Nodes(NamedTuple):
    """Rows of nodes. The rows of one case are in rising order, and so are the nodes of a row."""

    owner: np.ndarray
    log_mass: np.ndarray
    """The mass of each row."""
    x: np.ndarray
    """The outcomes, less the family's origin."""
    share: np.ndarray
    """Each node's share of its row's mass."""
    below: np.ndarray
    """The share of the row's mass that lies below each node, with half of a point mass."""

    def scaled(self, log_factor: np.ndarray) -> Nodes:
        return self._replace(log_mass=self.log_mass + take(log_factor, self.owner)[:, 0])


def batched(function: Callable[..., np.ndarray], family: Family, count: int, *given: Any) -> Any:
    """``function(*given)`` on so few cases at a time that their nodes take little memory."""

    def attempt(*some: Any) -> np.ndarray:
        *arguments, rows = some
        try:
            return function(*arguments)
        except TooManyTerms:
            if len(rows) == 1:
                raise
        return in_batches(attempt, len(rows), max(1, len(rows) // 4), *some)

    # Each component of a mixture brings knots, but beyond 16 they mostly share them.
    size = max(1, _CASES_AT_ONCE // min(family.terms(), 16 + family.terms() // 16))
    if any(isinstance(argument, Custom) for argument in given):
        size = max(1, size // 8)  # The search for narrow features takes more nodes.
    return in_batches(attempt, count, size, *given, np.arange(count))


def point_masses(owner: np.ndarray, x: np.ndarray, log_mass: np.ndarray) -> Nodes:
    """One node for each owner."""
    ones = np.ones((owner.size, 1))
    return Nodes(owner, log_mass, x[:, None], ones, ones / 2)


def discretise(
    weight: AxisWeight, start: np.ndarray, stop: np.ndarray, pivot: np.ndarray, power: float
) -> list[Nodes]:
    """The family's mass from start to stop on its axis, times the weight.

    The nodes also serve integrals that grow as a power of the distance from ``pivot``: 0 for the
    mass alone, 1/2 for the CRPS, and k for the k-th moment.
    """
    family = weight.family
    centre, unit = pivot - family.origin, family.extent()

    def log_density(t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(take(family, rows).log_density(t), t.shape)

    def distance(t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        apart = abs(take(family, rows).offset(t) - take(centre, rows))
        # Capped so that its square is still a float.
        return np.minimum(apart / take(unit, rows), 1e152)

    def log_growth(t: np.ndarray, rows: np.ndarray) -> Any:
        return power * np.log1p(distance(t, rows)) if power else 0.0

    def log_stretched(t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return log_density(t, rows) + log_growth(t, rows)

    found = find_panels(log_stretched, weight, start, stop, family.position(pivot))

    def log_mass(t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        logs = log_density(t, rows)
        logs = np.where(logs < found.floor[rows, None], -np.inf, logs) if weight.rough else logs
        return logs + weight.log(t, rows, logs)

    def integrand(t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Where the logs are huge, their rounding alone could overflow.
        logs = np.minimum(log_mass(t, rows) - found.log_size[rows, None], 650)
        mass = np.exp(logs)
        if not power:
            return mass
        apart = distance(t, rows)
        if power > 2:  # A higher power of the distance could overflow by itself.
            return np.stack([mass, np.exp(logs + np.log(apart) + (power - 1) * np.log1p(apart))])
        return np.stack([mass, mass * apart * (1 + apart) ** (power - 1)])

    if not found.owner.size:
        return []
    if family.whole:
        lower, owner = found.lower, found.owner
        t = lower[:, None] + np.arange(1.0, min(RUN, (found.upper - lower).max()) + 1)
        inside, t = t <= found.upper[:, None], np.minimum(t, found.upper[:, None])
        mass = inside * np.exp(log_mass(t, owner) - found.log_size[owner, None])
        below = np.cumsum(mass, axis=1) - mass / 2
    else:
        panels = found[:3]
        if power:  # Within a panel, masses are known only relative to the largest.
            # So no panel may span more than a factor of e^5 in distance.
            growth = np.diff(np.log1p(distance(np.stack(found[:2], axis=1), found.owner)))[:, 0]
            panels = subdivide(*panels, 1 + np.nan_to_num(abs(growth) / 5).astype(int))
        # Logs that are themselves huge leave fewer digits.
        rtol = found.rtol / 10 + 1e-14 * abs(found.log_size)
        settled = refine(integrand, *panels, len(start), found.rule, rtol)
        lower, width, owner, values, _ = map(np.concatenate, zip(*settled, strict=True))
        t, values = lower[:, None] + width[:, None] * found.rule.nodes, values * width[:, None]
        mass = values * found.rule.weights[0]
        below = np.einsum("pk,kj->pj", values, found.rule.running)
    total = mass.sum(axis=1, keepdims=True)
    order = np.lexsort((lower, owner))
    order = order[total[order, 0] != 0]
    owner, total = owner[order], total[order]
    body = Nodes(
        owner,
        np.log(total[:, 0]) + found.log_size[owner],
        take(family, owner).offset(t[order]),
        mass[order] / total,
        below[order] / total,
    )

    def lumped(rest: Remainder) -> list[Nodes]:
        """A far tail as one node, placed so that it adds what the whole tail would."""
        if not rest.owner.size:
            return []
        logs, rate = rest.extrapolate(log_mass)
        slower = rest.extrapolate(lambda t, rows: log_mass(t, rows) + log_growth(t, rows))[1]
        x = take(family, rest.owner).offset(rest.t[:, None])[:, 0]
        # Under an exponential tail, the mean of distance^power is rate / slower times its value at
        # the start.
        farther = np.where(abs(rate - slower) > 1e-6, (rate / slower) ** (1 / max(power, 1)), 1.0)
        return [point_masses(rest.owner, x * farther, logs)]

    return [*lumped(found.remainders[0]), body, *lumped(found.remainders[1])]


def log_total(parts: Sequence[Nodes], count: int) -> np.ndarray:
    """The log of each case's whole mass, as a column."""
    # Not minus infinity, which taken from itself would be NaN.
    top, total = np.full(count, -1e300), np.zeros(count)
    for part in parts:
        np.fmax.at(top, part.owner, part.log_mass)
    for part in parts:
        total += np.bincount(part.owner, np.exp(part.log_mass - top[part.owner]), count)
    return np.where(top == np.inf, top, np.log(total) + top)[:, None]


def average(parts: Sequence[Nodes], count: int, values: Sequence[np.ndarray]) -> np.ndarray:
    """Each case's mean of values on the nodes. NaN where there is no mass."""
    whole = log_total(parts, count)[:, 0]
    total = np.where(np.isfinite(whole), 0.0, np.nan)
    for part, value in zip(parts, values, strict=True):
        rows = np.einsum("pk,pk->p", part.share, np.where(part.share > 0, value, 0.0))
        chance = np.exp(part.log_mass - whole[part.owner])
        total += np.bincount(part.owner, np.where(np.isinf(rows), rows, rows * chance), count)
    return total[:, None]


def crps(parts: Sequence[Nodes], y: np.ndarray) -> np.ndarray:
    """Twice the mean of the distance from y, times the mass farther out. No term is negative.

    The parts are in rising order, and y is measured like their nodes.
    """
    if not parts:
        return np.full(y.shape, np.nan)
    owner = np.concatenate([part.owner for part in parts])
    log_mass = np.concatenate([part.log_mass for part in parts])
    chance = np.exp(log_mass - log_total(parts, len(y))[owner, 0])
    order = np.argsort(owner, kind="stable")
    before, after = np.empty((2, owner.size))
    for sums, rows in ((before, order), (after, order[::-1])):
        sums[rows] = _sums_before(chance[rows], owner[rows])
    splits = np.cumsum([part.owner.size for part in parts])[:-1]
    values = []
    columns = (np.split(array[:, None], splits) for array in (chance, before, after))
    for part, own, lower, upper in zip(parts, *columns, strict=True):
        step = part.x - y[part.owner]
        beyond = np.where(step < 0, lower + own * part.below, upper + own * (1 - part.below))
        values.append(np.where(np.isinf(step), np.inf, 2 * abs(step) * beyond))
    return np.maximum(average(parts, len(y), values), 0)


def _sums_before(values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Running sums that start anew with each owner. One sum for all would drown small values."""
    sums, lag = np.zeros(values.size), 1
    sums[1:] = np.where(owner[1:] == owner[:-1], values[:-1], 0.0)
    # A prefix sum by doubling: after each round, a sum reaches back twice as far.
    while (same := owner[lag:] == owner[:-lag]).any():
        sums[lag:] += np.where(same, sums[:-lag], 0.0)
        lag *= 2
    return sums
