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
    bell = {"norm": stats.norm, "logis": stats.logistic}[family](a, b)

    def area(z):
        if family == "norm":
            return (z - a) * bell.cdf(z) + b**2 * bell.pdf(z)
        return b * np.logaddexp(0, (z - a) / b)

    return {
        "cdf": (bell.cdf, area),
        "surv": (bell.sf, lambda z: z - area(z)),
        "pdf": (bell.pdf, bell.cdf),
    }[shape]


def kernel_matrix(base, points, c=1.0, h=1.0, p=0.5, scale=1.0):
    """rho between all rows of ``points``."""
    if base == "vs":
        variograms = abs(points[:, :, None] - points[:, None, :]) ** p
        return np.array([(h * (variograms - one) ** 2).sum(axis=(1, 2)) for one in variograms])
    squares = np.array([(c * (points - point) ** 2).sum(axis=1) for point in points])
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
        return score if name == "vrmmds" else score + rest
    if form == "ow":
        return wy * (a @ to_y / a.sum() - a @ between @ a / a.sum() ** 2 / 2) if a.any() else np.nan
    if not fair:
        return q @ to_y - q @ between @ q / 2
    if np.count_nonzero(q) < 2:
        return np.nan
    return q @ to_y - (q @ between @ q - q**2 @ np.diag(between)) / (1 - q @ q) / 2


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
