"""The energy and MMD scores, whose kernels are functions of the Euclidean distance."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xwscore.kernels.blocks import CACHE_VALUES
from xwscore.kernels.ensemble.cases import Cases, pair_mass
from xwscore.kernels.ensemble.rule import Rule, Weighting, refined
from xwscore.kernels.threads import stop_if_interrupted

Sums = tuple[np.ndarray, np.ndarray]
"""The sum of q_i g(x_i, y), and that of q_i q_j g(x_i, x_j) over i < j, with g = abs(rho)."""

_SHORT_VECTOR = 8
_GRAM_MEMBERS = 256
# A Gram matrix loses a squared distance that is this small beside the squared lengths.
_NEARLY_EQUAL = 1e-5
# float32 is trusted where the terms are at most this many times the score, and squares fit it.
_MOST_CANCELLATION = 25
_LEAST_FLOAT32 = 1e-14


class Radial(NamedTuple):
    """abs(rho) as a function of the squared distance s: with neither factor given, sqrt(s)."""

    gaussian: float | None = None
    """The factor r in exp(r s)."""
    multiquadric: float | None = None
    """The factor r in 1 / sqrt(1 + r s)."""

    @property
    def bounded(self) -> bool:
        return self != (None, None)

    def in_place(self, squares: np.ndarray) -> np.ndarray:
        if self.gaussian is not None:
            squares *= self.gaussian
            return np.exp(squares, out=squares)
        if self.multiquadric is None:
            return np.sqrt(squares, out=squares)
        squares *= self.multiquadric
        squares += 1
        return np.reciprocal(np.sqrt(squares, out=squares), out=squares)


@dataclass(frozen=True)
class Distance(Rule):
    """The energy score or, if its kernel is bounded, the MMD. Its own array weights components."""

    fair: bool = False
    radial: Radial = Radial()  # noqa: RUF009

    compile_seconds = 2.4  # Doubtful float32 cases need the kernel in float64 as well.

    def __call__(self, cases: Cases) -> np.ndarray:
        if self.radial.bounded and (cases.own is not None or cases.kept is not None):
            cases = replace(cases, single=False)  # Scaled components are rounded before they meet.
        score = refined(self._score, cases, unbounded=not self.radial.bounded)
        weights = _component_weights(cases)
        if weights is not None and not np.all(weights > 0):
            score[cases.missing() | np.isnan(weights).any(axis=1)] = np.nan
        return np.where(np.isnan(pair_mass(cases.probabilities(), self.fair)), np.nan, score)

    def work(self, members: int, components: int) -> float:
        return members * (members + 1) * components / 2

    def has_twin(self, members: int) -> bool:
        return True

    def saving(self, weighting: Weighting, members: int, components: int) -> float:
        # On long vectors NumPy has BLAS, and is nearly as fast.
        pair = 0.55 * components if components <= _SHORT_VECTOR else 15 + 0.04 * components
        return pair * members * (members + 1) / 2

    def variant(self, members: int, components: int) -> Hashable:
        return tuple(factor is None for factor in self.radial), min(components, _SHORT_VECTOR + 1)

    def spread(self, cases: Cases) -> np.ndarray:
        """Half the mean kernel between two members."""
        return self._terms(cases)[1]

    def _score(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        near, spread = self._terms(cases)
        size = np.maximum(abs(near), abs(spread))
        score = near - spread
        doubtful = (size > _MOST_CANCELLATION * abs(score)) | (size < _LEAST_FLOAT32)
        if not self.radial.bounded and (zero := size == 0).any():  # Dry days are common, and exact.
            some = cases.take(zero)
            doubtful[zero] = (some.x != some.y[:, None]).any(axis=(1, 2))
        return score, doubtful

    def _terms(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        q, weights = cases.probabilities(), _component_weights(cases)
        radial = self.radial
        if cases.compiled:
            from xwscore.kernels.compiled.distance import distance_sums

            near, pairs = distance_sums(cases, q, weights, radial)
        else:
            short = cases.x.shape[2] <= _SHORT_VECTOR
            near, pairs = (_by_offsets if short else _by_gram)(cases.cleaned(), q, weights, radial)
        if radial.bounded:  # Then rho is negative, and -1 between a member and itself.
            near, pairs = -near, -pairs - (0 if self.fair else 0.5 * (q * q).sum(axis=1))
        return near, pairs / pair_mass(q, self.fair)


def _component_weights(cases: Cases) -> np.ndarray | None:
    if cases.kept is None:
        return None if cases.own is None else cases.own.astype(np.float64)
    return np.where(cases.kept, 1.0 if cases.own is None else cases.own, 0.0)


def _by_offsets(cases: Cases, q: np.ndarray, weights: np.ndarray | None, radial: Radial) -> Sums:
    """For short vectors: each member against the one so many places on, in all cases at once."""
    x = np.ascontiguousarray(cases.x.T, dtype=cases.dtype)
    q = np.ascontiguousarray(q.T)
    factors = None if weights is None else weights.T[:, None].astype(x.dtype)

    def kernel(differences: np.ndarray) -> np.ndarray:
        differences *= differences
        if factors is not None:
            differences = np.where(factors == 0, 0, differences * factors)
        squares = differences[0]
        for component in differences[1:]:
            squares += component
        return radial.in_place(squares)

    near = (q * kernel(x - cases.y.T[:, None].astype(x.dtype))).sum(axis=0)
    pairs = np.zeros(near.shape)
    for offset in range(1, len(q)):
        stop_if_interrupted()
        values = kernel(x[:, offset:] - x[:, :-offset])
        if cases.q is None:
            pairs += values.sum(axis=0, dtype=None if len(q) < 200 else np.float64) * q[0] ** 2
        else:
            pairs += (q[offset:] * q[:-offset] * values).sum(axis=0)
    return near, pairs


def _by_gram(cases: Cases, q: np.ndarray, weights: np.ndarray | None, radial: Radial) -> Sums:
    """For long vectors: squared distances from inner products in float64, which BLAS does well."""
    count, members, _ = cases.x.shape
    q = np.broadcast_to(q, (count, members))
    roots = None if weights is None else np.broadcast_to(np.sqrt(weights), cases.y.shape)
    near, pairs = np.zeros(count), np.zeros(count)
    groups = [slice(start, start + _GRAM_MEMBERS) for start in range(0, members, _GRAM_MEMBERS)]
    step = max(1, 4 * CACHE_VALUES // min(members, _GRAM_MEMBERS) ** 2)
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        x, y, root = cases.x[rows], cases.y[rows], None if roots is None else roots[rows]
        for index, first in enumerate(groups):
            for second in groups[: index + 1]:
                stop_if_interrupted()
                other = None if second == first else x[:, second]
                to_y, between = _squared_distances(x[:, first], other, y, root)
                values = radial.in_place(between)
                if other is None:
                    near[rows] += (q[rows, first] * radial.in_place(to_y)).sum(axis=1)
                    values = np.tril(values, -1)
                pairs[rows] += (q[rows, None, first] @ values @ q[rows, second, None])[:, 0, 0]
    return near, pairs


def _squared_distances(
    first: np.ndarray, second: np.ndarray | None, y: np.ndarray, roots: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """From the first members to y, and to the second members, which None makes the same ones."""
    size = first.shape[2]
    other = first if second is None else second

    def scaled(a: np.ndarray, b: np.ndarray, root: np.ndarray | None) -> np.ndarray:
        difference = np.subtract(a, b, dtype=np.float64)
        return difference if root is None else np.where(root == 0, 0.0, difference * root)

    gram = np.zeros((len(y), first.shape[1], other.shape[1]))
    lengths = np.zeros((len(y), first.shape[1])), np.zeros((len(y), other.shape[1]))
    step = max(64, 2 * CACHE_VALUES // (len(y) * first.shape[1]))
    for part in (slice(start, start + step) for start in range(0, size, step)):
        centre, root = y[:, None, part], None if roots is None else roots[:, None, part]
        a = scaled(first[..., part], centre, root)
        b = a if second is None else scaled(second[..., part], centre, root)
        gram += a @ b.transpose(0, 2, 1)
        if second is not None:
            for length, errors in zip(lengths, (a, b), strict=True):
                length += np.einsum("nmd,nmd->nm", errors, errors)
    if second is None:
        lengths = (np.diagonal(gram, axis1=1, axis2=2).copy(),) * 2
    both = lengths[0][:, :, None] + lengths[1][:, None, :]
    squares = both - 2 * gram
    lost = ~(squares > _NEARLY_EQUAL * both) & (both > 0)
    case, i, j = np.nonzero(np.tril(lost, -1) if second is None else lost)
    step = max(1, CACHE_VALUES // size)
    for part in (slice(start, start + step) for start in range(0, case.size, step)):
        n = case[part]
        direct = scaled(first[n, i[part]], other[n, j[part]], None if roots is None else roots[n])
        squares[n, i[part], j[part]] = np.einsum("pd,pd->p", direct, direct)
    return lengths[0], squares
