"""Every ensemble score of one case, from its definition. It shares no code with xwscore."""

import numpy as np
from scipy import special, stats

WEIGHTS = [
    ("above", -0.8),
    ("below", 0.9),
    ("between", -1.2, 1.5),
    ("outside", -0.2, 0.1),
    *[
        (f"{family}_{shape}", 0.3, 0.8)
        for family in ("norm", "logis")
        for shape in ("cdf", "surv", "pdf")
    ],
]


def weight_functions(name, a, b=None):
    """w and v of a constructor of `xwscore.weights`."""
    if name == "outside":
        return (
            lambda z: 1.0 * ((z < a) | (z > b)),
            lambda z: np.minimum(z - a, 0) + np.maximum(z - b, 0),
        )
    if name in ("above", "below", "between"):
        lower, upper = {"above": (a, np.inf), "below": (-np.inf, a), "between": (a, b)}[name]
        return lambda z: 1.0 * ((z > lower) & (z < upper)), lambda z: np.clip(z, lower, upper)
    family, shape = name.split("_")
    base = {"norm": stats.norm, "logis": stats.logistic}[family](a, b)

    def area(z):
        if family == "norm":
            return (z - a) * base.cdf(z) + b**2 * base.pdf(z)
        return b * np.logaddexp(0, (z - a) / b)

    return {
        "cdf": (base.cdf, area),
        "surv": (base.sf, lambda z: z - area(z)),
        "pdf": (base.pdf, base.cdf),
    }[shape]


def kernel_matrix(base, points, c=1.0, h=1.0, p=0.5, scale=1.0, kernel="gaussian", circular=None):
    """rho between all rows of ``points``."""
    if circular is not None:
        return abs((points - points.T + circular / 2) % circular - circular / 2)
    if base == "vs":
        variograms = abs(points[:, :, None] - points[:, None, :]) ** p
        return np.array([(h * (variograms - one) ** 2).sum(axis=(1, 2)) for one in variograms])
    squares = np.array([(c * (points - point) ** 2).sum(axis=1) for point in points])
    if kernel == "inverse_multiquadric":
        return -((1 + squares / scale**2) ** -0.5)
    return -np.exp(-squares / (2 * scale**2)) if base == "mmds" else np.sqrt(squares)


def kernel_score(name, y, x, w=None, v=None, *, q=None, fair=False, centre=0.0, **settings):
    """``x`` is (M,) or (M, d). ``w`` and ``v`` act on each value."""
    form = name[:2] if name[:2] in ("tw", "ow", "vr") else ""
    y, x = np.atleast_1d(np.asarray(y, float)), np.asarray(x, float).reshape(len(x), -1)
    q = np.full(len(x), 1 / len(x)) if q is None else q / np.sum(q)
    points = np.vstack([x, y, np.broadcast_to(centre, y.shape)])
    rho = kernel_matrix(name[len(form) :], v(points) if form == "tw" else points, **settings)
    between, to_y, to_centre = rho[:-2, :-2], rho[-2, :-2], rho[-1, :-2]
    if form in ("ow", "vr"):
        wy, a = w(y).prod(), q * w(x).prod(axis=1)
    if form == "vr":
        score = wy * a @ to_y - a @ between @ a / 2
        rest = (a @ to_centre - wy * rho[-1, -2]) * (a.sum() - wy)
        score = score if name == "vrmmds" else score + rest
        if not fair:
            return score
        # The kernel between two members once it is re-scaled, which is 0 for equal ones.
        wx = w(x).prod(axis=1)
        far = wx * to_centre
        own = (
            (wx[:, None] ** 2 + wx**2) / 2
            if name == "vrmmds"
            else (far[:, None] - far) * (wx[:, None] - wx)
        )
        spread = q @ (np.outer(wx, wx) * between + own) @ q / 2
        return score - spread * (q @ q) / (1 - q @ q) if np.count_nonzero(q) > 1 else np.nan
    if form == "ow":
        return wy * (a @ to_y / a.sum() - a @ between @ a / a.sum() ** 2 / 2) if a.any() else np.nan
    if not fair:
        return q @ to_y - q @ between @ q / 2
    if np.count_nonzero(q) < 2:
        return np.nan
    return q @ to_y - (q @ between @ q - q**2 @ np.diag(between)) / (1 - q @ q) / 2


def fair_score(name, y, x, w=None, v=None, *, q=None, groups=None, **settings):
    """The fair estimator of any kernel score, in which only members of different groups pair."""
    q = np.full(len(x), 1 / len(x)) if q is None else q / np.sum(q)
    groups = np.arange(len(x)) if groups is None else groups
    kept = np.flatnonzero(q)
    alone = {i: kernel_score(name, y, x[[i]], w, v, **settings) for i in kept}
    spread = mass = 0.0
    for i in kept:
        for j in kept[groups[kept] != groups[i]]:
            # Two members score their mean score, less a quarter of the kernel between them.
            kernel = 2 * (alone[i] + alone[j]) - 4 * kernel_score(
                name, y, x[[i, j]], w, v, **settings
            )
            spread, mass = spread + q[i] * q[j] * kernel / 2, mass + q[i] * q[j]
    return sum(q[i] * alone[i] for i in kept) - spread / mass if mass else np.nan


def log_score(y, x, w=None, *, q=None, bandwidth=None, censored=True, kinks=()):
    """`logs` or, given ``w``, `clogs`."""
    q = np.full(len(x), 1 / len(x)) if q is None else q / np.sum(q)
    if bandwidth is None:
        sd = np.std(x, ddof=1)
        bandwidth = 1.06 * (min(sd, stats.iqr(x) / 1.34) or sd) * len(x) ** -0.2

    def mass(factor):
        reach = [x.min() - 30 * bandwidth, x.max() + 30 * bandwidth]
        edges = np.unique([*np.linspace(*reach, 400), *kinks])
        nodes, weights = np.polynomial.legendre.leggauss(20)
        half = np.diff(edges)[:, None] / 2
        z = edges[:-1, None] + half * (nodes + 1)
        return np.sum(half * weights * factor(z) * (stats.norm.pdf(z[..., None], x, bandwidth) @ q))

    logs = -special.logsumexp(stats.norm.logpdf(y, x, bandwidth), b=q)
    if w is None:
        return logs
    if censored:
        return w(y) * logs - special.xlogy(1 - w(y), mass(lambda z: 1 - w(z)))
    return w(y) * logs + special.xlogy(w(y), mass(w))
