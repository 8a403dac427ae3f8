"""Find the stretches of a family's axis that matter to an integral, however far out they lie."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwscore.kernels.parametric.family import Family
from xwscore.kernels.parametric.rows import side_by_side, take
from xwscore.kernels.quadrature import NestedRule, clenshaw_curtis, lobatto_kronrod, panels_between
from xwscore.kernels.weights.base import WeightFunction, require_at_most_one
from xwscore.kernels.weights.smooth import Smooth

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes points on the axis, and the case that each row of them belongs to."""

RUN = 32
"""A panel of counts holds at most so many, so that panels can be the rows of one array."""

# The next four are differences of logs.
# A panel this far below the total is dropped: 7e-13 of it, well within the tolerance of 1e-8 even
# for many panels. Less would show in results, and more would follow every tail further.
_NEGLIGIBLE = 28.0
# A panel whose highest probe stands this far above the next is halved. Its mass lies in a sliver,
# which could fall between the nodes of both quadrature rules, and they would agree on 0.
_STEEP = 40.0
# So is one whose probes span this much: its integrand could leave the range of floats, e^709.
_ABRUPT = 400.0
# This far below its top, a density counts as 0 under a user's weight. No finite weight can make up
# for that, and without such an end the search for a weight that is still 0 would never stop.
_NIL = 3000.0

# Into how many parts each panel is cut, where a narrow feature of a user's weight could lie
# anywhere. More finds narrower ones, at a cost in proportion.
_SEARCH = 8
# The terms of one case's sum, 64 MB for each array of them. Several cases get a sixteenth of that
# between them, and are split up if they need more.
_MOST_COUNTS = 2**23


class TooManyTerms(ValueError):
    """The sums of these cases do not fit in memory together."""


@dataclass(frozen=True)
class AxisWeight:
    """A weight function, or its complement, along a family's axis. No weight function means 1."""

    family: Family
    weight_function: WeightFunction | None
    complement: bool = False

    @property
    def rough(self) -> bool:
        """Whether it may jump or vanish anywhere."""
        return self.weight_function is not None and not isinstance(self.weight_function, Smooth)

    def knots(self) -> list[np.ndarray]:
        knots = [] if self.weight_function is None else self.weight_function.knots()
        # Every other knot is enough for quadrature, which refines panels by itself. Sums do not.
        return [self.family.position(knot) for knot in knots[:: 1 if self.family.whole else 2]]

    def _at(self, t: np.ndarray, rows: np.ndarray) -> tuple[WeightFunction, np.ndarray]:
        family, weight_function = take((self.family, self.weight_function), rows)
        if not isinstance(weight_function, Smooth):
            return weight_function, family.origin + family.offset(t)
        # The weight moves instead, since a large origin would swallow small offsets.
        weight_function.loc = weight_function.loc - family.origin
        return weight_function, family.offset(t)

    def times(self, factor: np.ndarray, t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """``factor`` times the weight."""
        if self.weight_function is None:
            return factor
        if self.rough:
            return factor * np.exp(self.log(t, rows, np.log(factor)))
        weight_function, z = self._at(t, rows)
        return factor * weight_function.weight(z)

    def log(self, t: np.ndarray, rows: np.ndarray, log_factor: np.ndarray) -> np.ndarray:
        """The log weight. A user's function is not asked where its factor is nothing."""
        if self.weight_function is None:
            return np.zeros((1, 1))
        weight_function, z = self._at(t, rows)
        if not self.rough:
            return (
                weight_function.log_complement(z)
                if self.complement
                else weight_function.log_weight(z)
            )
        logs, asked = np.full(t.shape, -np.inf), log_factor > -np.inf
        if asked.any():
            logs[asked] = self.log_rough(weight_function, z, rows, asked)
        # A weight that overflows where the factor has underflowed is taken to lose.
        return np.where((logs == np.inf) & (log_factor < -700), -np.inf, logs)

    def log_rough(
        self, weight_function: WeightFunction, z: np.ndarray, rows: np.ndarray, asked: np.ndarray
    ) -> np.ndarray:
        weight = weight_function.weight(z[asked])
        if not self.complement:
            return np.log(weight)
        require_at_most_one(weight)
        return np.log1p(-weight)


class Remainder(NamedTuple):
    """Tails too heavy to follow to their end: beyond t the integrand falls at a steady rate."""

    owner: np.ndarray
    t: np.ndarray
    inside: np.ndarray
    """A point somewhat before t, from which the rate is taken."""

    def extrapolate(self, log_integrand: Function) -> tuple[np.ndarray, np.ndarray]:
        """The log of the integral beyond t, and the rate. Both are inf and 0 if it diverges."""
        last, before = log_integrand(np.stack([self.t, self.inside], axis=1), self.owner).T
        rate = (before - last) / abs(self.t - self.inside)
        # A fall within rounding is no fall: the integral diverges.
        rate = np.where(last == -np.inf, 1.0, np.where(before - last > 1e-9, rate, 0.0))
        return last - np.log(rate), rate


class Panels(NamedTuple):
    """The intervals to integrate over, with the case that owns each, and how to do it."""

    lower: np.ndarray
    upper: np.ndarray
    owner: np.ndarray
    log_size: np.ndarray
    """For each case, a finite log by which the integrand can be scaled."""
    floor: np.ndarray
    """For each case, the log factor below which the integrand counts as 0."""
    remainders: list[Remainder]
    """Those at the lower and at the upper ends."""
    rule: NestedRule
    rtol: float | np.ndarray


def find_panels(
    log_factor: Function, weight: AxisWeight, start: np.ndarray, stop: np.ndarray, cut: np.ndarray
) -> Panels:
    """The panels for the integrals of a factor times a weight, with an edge at ``cut``.

    From the family's and the weight's knots, panels march outward along an endless axis until
    they add nothing. Each is probed at its ends and its middle: negligible ones are dropped, and
    steep ones halved until the peak is found. Counts are summed over (lower, upper].
    """
    family, count = weight.family, len(start)
    limits = side_by_side(count, *family.limits)
    bulk = family.knots
    step = np.broadcast_to((bulk[:, -1] - bulk[:, 0]) / 2, count)
    edges = side_by_side(count, bulk, *weight.knots(), start, stop, cut)
    reach = np.maximum(np.ceil(step), RUN) if family.whole else step
    lower, upper, owner, heading = _first_panels(edges, start, stop, reach, limits)
    # For each case, in logs: a lower bound of its integral, and the highest factor and weight seen.
    best, top_factor, top_weight = np.full((3, count), -np.inf)
    kept: list[tuple[np.ndarray, ...]] = [(lower[:0], upper[:0], owner[:0], lower[:0])]
    stopped, held = kept[:1], 0
    while lower.size:
        width = upper - lower
        # Probes lie just inside the ends, so that a jump on an edge counts for the right panel.
        inward = [1e-13 * np.minimum(width, abs(end) + step[owner]) for end in (lower, upper)]
        t = np.stack([lower + inward[0], lower + width / 2, upper - inward[1]]).T
        if family.whole:
            t = np.maximum(np.ceil(t), lower[:, None] + 1)
        factor = log_factor(t, owner)
        if weight.rough:
            np.fmax.at(top_factor, owner, factor.max(axis=1))
            factor = np.where(factor < top_factor[owner, None] - _NIL, -np.inf, factor)
        log_weight = weight.log(t, owner, factor)
        logs = bounds = factor + log_weight
        if weight.rough:  # It may be as high between the probes as it is anywhere.
            np.fmax.at(top_weight, owner, log_weight.max(axis=1))
            bounds = factor + np.nan_to_num(top_weight, neginf=0.0)[owner, None]
        left, centre, right = logs.T
        # Half the panel is at least this high, if the integrand has no dip between the probes.
        least = np.minimum(centre, np.maximum(left, right)) + np.log(width / 2)
        least = np.fmax(least, logs.max(axis=1)) if family.whole else least
        np.fmax.at(best, owner, np.minimum(least, 1e300))
        cutoff = best[owner] - _NEGLIGIBLE - np.log(width)

        # A heading of -1 or 1 marks the outermost panel at an open end. While the integrand matters
        # there, a panel twice as wide follows.
        end, limit = np.where(heading > 0, upper, lower), limits[owner, (heading > 0) * 1]
        onward = (heading != 0) & (np.where(heading > 0, bounds[:, 2], bounds[:, 0]) > cutoff)
        at_limit = onward & (heading * end >= heading * limit)
        if at_limit.any():
            stopped.append((end[at_limit], heading[at_limit], owner[at_limit], width[at_limit]))
        onward &= ~at_limit

        low, second, high = _ordered(*bounds.T)
        middle = np.floor(lower + width / 2) if family.whole else lower + width / 2
        steep = (high - second > _STEEP) | ((high - low > _ABRUPT) & (low > -np.inf))
        matters = ~(high <= cutoff)
        halve = matters & (width > RUN if family.whole else steep)
        halve &= (lower < middle) & (middle < upper)
        done = matters & ~halve
        kept.append((lower[done], upper[done], owner[done], (high + np.log(width))[done]))
        held += int(done.sum())
        if family.whole:
            _check_terms((held + 2 * int(halve.sum())) * RUN, count)

        parts = [
            (lower[halve], middle[halve], owner[halve], 0 * heading[halve]),
            (middle[halve], upper[halve], owner[halve], 0 * heading[halve]),
            _next_panels(*(a[onward] for a in (end, 2 * width, limit, owner, heading))),
        ]
        lower, upper, owner, heading = map(np.concatenate, zip(*parts, strict=True))

    lower, upper, owner, height = map(np.concatenate, zip(*kept, strict=True))
    lower, upper, owner = (a[~(height < best[owner] - _NEGLIGIBLE)] for a in (lower, upper, owner))
    end, heading, last, _ = map(np.concatenate, zip(*stopped, strict=True))
    # The last 2% of the way gives the rate: far enough for digits, near enough to be steady.
    remainders = [
        Remainder(last[side], end[side], end[side] * 0.98) for side in (heading < 0, heading > 0)
    ]
    if weight.rough and not family.whole:
        lower, upper, owner = subdivide(lower, upper, owner, np.full(owner.size, _SEARCH))
    # The probes may have missed a rough weight's peak. Scaled by this, it cannot overflow.
    best = np.fmax(best, top_factor + np.nan_to_num(top_weight, neginf=0.0) - 600)
    smooth = family.smooth and not weight.rough
    # The tolerance bounds the coarse rule's error. On smooth functions the fine rule is far better
    # than that; across a jump it is not, so more is asked.
    rule, rtol = (lobatto_kronrod(10), 1e-8) if smooth else (clenshaw_curtis(16), 1e-10)
    if weight.rough:  # It sees outcomes that have been rounded beside the origin.
        rtol += (1e-15 * abs(family.origin) / family.extent())[:, 0]
    log_size = np.where(abs(best) < 1e300, best, 0.0)
    return Panels(
        lower,
        upper,
        owner,
        log_size=log_size,
        floor=top_factor - _NIL,
        remainders=remainders,
        rule=rule,
        rtol=rtol,
    )


def subdivide(
    lower: np.ndarray, upper: np.ndarray, owner: np.ndarray, parts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each panel cut into so many equal parts."""
    whole = np.repeat(np.arange(owner.size), parts)
    index = np.arange(whole.size) - (np.cumsum(parts) - parts)[whole]
    first, step = lower[whole], ((upper - lower) / parts)[whole]
    ends = np.where(index + 1 == parts[whole], upper[whole], first + (index + 1) * step)
    return first + index * step, ends, owner[whole]


def _first_panels(
    edges: np.ndarray, start: np.ndarray, stop: np.ndarray, step: np.ndarray, limits: np.ndarray
) -> list[np.ndarray]:
    """The panels between the knots, and one beyond them at each open end, with their headings."""
    edges = np.clip(edges, start, stop)
    edges[~(np.isfinite(edges) & (start < stop))] = np.nan
    lower, upper, owner = panels_between(edges)
    parts = [(lower, upper, owner, np.zeros(owner.size))]
    for side, (heading, bound, outermost) in enumerate([(-1, start, np.fmin), (1, stop, np.fmax)]):
        rows = np.flatnonzero(np.isinf(bound) & (start < stop))
        end = outermost.reduce(edges[rows], axis=1)
        # Far out, a step must still be large enough to change a float.
        reach = np.maximum(step[rows], np.floor(1e-9 * abs(end)))
        headings = np.full(rows.size, float(heading))
        # Even beyond the limit there is one panel, which shows whether anything remains.
        limit = heading * np.maximum(heading * limits[rows, side], heading * end + 1e-3 * reach)
        parts.append(_next_panels(end, reach, limit, rows, headings))
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _next_panels(
    end: np.ndarray, width: np.ndarray, limit: np.ndarray, owner: np.ndarray, heading: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    far = heading * np.minimum(heading * end + width, heading * limit)
    return np.minimum(end, far), np.maximum(end, far), owner, heading


def _ordered(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, ...]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.clip(c, low, high), np.maximum(high, c)


def _check_terms(terms: int, cases: int) -> None:
    if terms > (_MOST_COUNTS if cases == 1 else _MOST_COUNTS // 16):
        raise TooManyTerms(
            f"A distribution of counts spreads over more than {_MOST_COUNTS:,} values, too many "
            "to sum. Censor it from above, or use a continuous family such as Gamma."
        )
