"""The scores by their definitions, from SciPy's distributions on a fixed, very fine grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

import xwscore as xw

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
LEVELS = np.concatenate([10.0 ** -np.arange(2, 15), np.linspace(0.03, 0.5, 9)])


@dataclass
class Blend:
    """A mixture of SciPy's distributions."""

    parts: list
    weights: list

    def __getattr__(self, method):
        def blended(z):
            if method in ("ppf", "isf"):
                return np.concatenate([getattr(part, method)(z) for part in self.parts])
            pairs = zip(self.parts, self.weights, strict=True)
            return sum(q * getattr(part, method)(z) for part, q in pairs) / sum(self.weights)

        return blended

    def support(self):
        return -np.inf, np.inf


@dataclass
class Mirrored:
    """The distribution of 2 loc - X."""

    part: Any
    loc: float

    def __getattr__(self, method):
        swapped = {"cdf": "sf", "sf": "cdf", "ppf": "isf", "isf": "ppf"}.get(method, method)
        function = getattr(self.part, swapped)
        if method == "pdf":  # The other half holds the point where they meet.
            return lambda z: function(2 * self.loc - z) * (z < self.loc)
        if method in ("ppf", "isf"):
            return lambda p: 2 * self.loc - function(p)
        return lambda z: function(2 * self.loc - z)


def two_piece(half):
    def make(loc, left, right):
        return Blend([Mirrored(half(loc, left), loc), half(loc, right)], [left, right])

    return make


class ByLogistic:
    """The log-logistic, whose upper tail SciPy takes by subtraction."""

    def __init__(self, mu, sigma):
        self.log = stats.logistic(mu, sigma)

    def __getattr__(self, method):
        function = getattr(self.log, method)
        if method in ("ppf", "isf"):
            return lambda p: np.exp(function(p))
        if method == "pdf":
            return lambda z: np.where(z > 0, function(np.log(z)) / z, 0.0)
        return lambda z: function(np.log(np.maximum(z, 0)))

    def support(self):
        return 0.0, np.inf


SCIPY = {
    "Normal": stats.norm,
    "Logistic": stats.logistic,
    "StudentT": stats.t,
    "Laplace": stats.laplace,
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "Exponential": lambda scale, loc=0: stats.expon(loc, scale),
    "Gamma": lambda shape, scale, loc=0: stats.gamma(shape, loc, scale),
    "Beta": lambda a, b, lower=0, upper=1: stats.beta(a, b, lower, upper - lower),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)),
    "LogLogistic": ByLogistic,
    "LogLaplace": lambda mu, sigma: stats.loglaplace(1 / sigma, 0, np.exp(mu)),
    "GEV": lambda shape, loc, scale: stats.genextreme(-shape, loc, scale),
    "GPD": stats.genpareto,
    "TwoPieceNormal": two_piece(stats.halfnorm),
    "TwoPieceExponential": two_piece(stats.expon),
    "NormalMixture": lambda loc, scale, q: Blend(list(map(stats.norm, loc, scale)), q),
    "Poisson": stats.poisson,
    "NegativeBinomial": stats.nbinom,
    "Binomial": stats.binom,
    "Hypergeometric": lambda good, bad, draws: stats.hypergeom(good + bad, good, draws),
}


@dataclass(frozen=True)
class Direct:
    """Our distribution, beside its tails, density and point masses by definition."""

    ours: Any
    cdf: Any
    sf: Any
    pdf: Any
    atoms: tuple
    """The places of the point masses, and their sizes."""
    marks: np.ndarray
    """Points across the bulk."""
    corners: tuple
    """Points towards which the grid must crowd."""

    @classmethod
    def of(cls, family, *parameters):
        keywords = {"dim": "component"} if family == "NormalMixture" else {}
        ours = getattr(xw.dist, family)(*parameters, **keywords)
        kinks = parameters[:1] if "Laplace" in family or "TwoPiece" in family else []
        kinks = np.exp(kinks) if family == "LogLaplace" else kinks
        return cls.beside(ours, SCIPY[family](*parameters), kinks)

    @classmethod
    def beside(cls, ours, theirs, kinks=()):
        if isinstance(getattr(theirs, "dist", None), stats.rv_discrete):
            low, high = theirs.support()
            reach = 60 * theirs.std() + 60 * theirs.var() / max(theirs.mean(), 1e-3) + 60
            k = np.arange(
                max(low, np.floor(theirs.mean() - reach)), min(high, theirs.mean() + reach) + 1
            )
            mass = theirs.pmf(k)
            below, above = np.append(0, mass.cumsum()), np.append(mass[::-1].cumsum()[::-1], 0)
            cdf, sf = (lambda z, t=t: t[np.searchsorted(k, z, "right")] for t in (below, above))
            return cls(ours, cdf, sf, np.zeros_like, (k, mass), np.append(k, k[-1] + 1), ())
        with np.errstate(all="ignore"):
            marks = np.append(theirs.ppf(LEVELS), theirs.isf(LEVELS))
        none = np.zeros(0), np.zeros(0)
        return cls(
            ours, theirs.cdf, theirs.sf, theirs.pdf, none, marks, (*theirs.support(), *kinks)
        )

    def mass_at(self, z):
        return self.atoms[1][self.atoms[0] == z].sum()

    def between(self, a, b):
        """The mass on (a, b]."""
        a, b = np.asarray(a, float), np.asarray(b, float)
        return np.where(self.cdf(a) < 0.5, self.cdf(b) - self.cdf(a), self.sf(a) - self.sf(b))

    def _bounded(self, ours, a, b, on_a, on_b, factor):
        """Masses on the bounds, and a multiple of this distribution strictly between them."""
        places, masses = self.atoms
        inside, at_b = (places > a) & (places < b), self.mass_at(b)

        def piecewise(z, before, within, after):
            return np.where(z < a, before, np.where(z >= b, after, within))

        return replace(
            self,
            ours=ours,
            cdf=lambda z: piecewise(z, 0, on_a + factor * self.between(a, z), 1),
            sf=lambda z: piecewise(z, 1, on_b + factor * (self.between(z, b) - at_b), 0),
            pdf=lambda z: np.where((z >= a) & (z <= b), factor * self.pdf(z), 0),
            atoms=(np.r_[a, places[inside], b], np.r_[on_a, factor * masses[inside], on_b]),
            corners=(*self.corners, a, b),
        )

    @np.errstate(all="ignore")
    def censored(self, a=-np.inf, b=np.inf):
        masses = self.cdf(np.float64(a)), self.sf(np.float64(b)) + self.mass_at(b)
        return self._bounded(self.ours.censored(a, b), a, b, *masses, 1.0)

    @np.errstate(all="ignore")
    def truncated(self, a=-np.inf, b=np.inf, on_a=0.0, on_b=0.0):
        factor = (1 - on_a - on_b) / (self.between(a, b) + self.mass_at(a))
        masses = on_a + factor * self.mass_at(a), on_b + factor * self.mass_at(b)
        return self._bounded(self.ours.truncated(a, b, on_a, on_b), a, b, *masses, factor)

    def _grid(self, y, marks):
        """Lower ends and widths of panels, which crowd towards corners and spread to 1e150."""
        bulk = self.marks[np.isfinite(self.marks)]
        unit = np.subtract(*np.quantile(bulk, [0.6, 0.4])) or 1.0
        ladder = unit * np.r_[4.0 ** np.arange(-25, -3), 1.5 ** np.arange(-10, 20)]
        far = unit * 3.0 ** np.arange(7, 300) if np.ptp(bulk) > 100 * unit else []
        near = unit * 4.0 ** np.arange(-400, -25) if 0 in self.corners[:1] else []
        centres = [point for point in (y, np.median(bulk), *self.corners) if np.isfinite(point)]
        edges = [point + np.r_[-ladder, 0, ladder] for point in centres]
        edges = np.unique(np.concatenate([bulk, marks, far, np.negative(far), near, *edges]))
        edges = edges[np.isfinite(edges)]
        return edges[:-1, None], np.diff(edges)[:, None]

    @np.errstate(all="ignore")
    def twcrps(self, y, w=np.ones_like, marks=()):
        lower, width = self._grid(y, marks)
        z = lower + width * NODES
        below = lower[:, 0] < y
        tails = np.concatenate([self.cdf(z[below]), self.sf(z[~below])])
        return np.sum(tails * width * tails * w(z) * WEIGHTS)

    @np.errstate(all="ignore")
    def reweighted(self, y, w, marks=()):
        """The mean weight, and the CRPS of the reweighted distribution."""
        lower, width = self._grid(y, marks)
        places, masses = (array[self.atoms[1] > 0] for array in self.atoms)

        def density(z):
            return np.nan_to_num(self.pdf(z) * w(z), posinf=0.0)

        # The mass from each panel's start to each of its nodes, and to its end.
        reach = width * np.append(NODES, 1)
        partial = density(lower[..., None] + reach[..., None] * NODES) @ WEIGHTS * reach
        on_start = np.bincount(np.searchsorted(lower[:, 0], places), masses * w(places), len(lower))
        panels = partial[:, -1] + on_start
        before = (np.append(0, panels.cumsum()[:-1]) + on_start)[:, None] + partial[:, :-1]
        after = (
            np.append(panels[::-1].cumsum()[::-1][1:], 0)[:, None]
            + partial[:, -1:]
            - partial[:, :-1]
        )
        tails = np.where(lower < y, before, after) / panels.sum()
        return panels.sum(), np.sum(tails * width * tails * WEIGHTS)

    @np.errstate(all="ignore")
    def expect(self, function):
        lower, width = self._grid(0.0, ())
        z, (places, masses) = lower + width * NODES, self.atoms
        dense = np.sum(np.nan_to_num(self.pdf(z), posinf=0.0) * width * function(z) * WEIGHTS)
        return dense + np.sum((masses * function(places))[masses > 0])

    @np.errstate(all="ignore")
    def logs(self, y):
        return -np.log(self.mass_at(y) or self.pdf(np.float64(y)))
