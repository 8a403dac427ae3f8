"""The ensemble scores by name, and one way to call any of them."""

import numpy as np
import xarray as xr

import xwscore as xw

BASES = ["crps", "es", "vs", "mmds"]
KERNEL_SCORES = [form + base for base in BASES for form in ("", "tw", "ow", "vr")]
SCORES = [*KERNEL_SCORES, "logs", "clogs"]
WEIGHTED = [name for name in SCORES if name not in (*BASES, "logs")]


def is_multivariate(name):
    return not name.endswith(("crps", "logs"))


def is_weighted(name):
    return name in WEIGHTED


def can_be_fair(name):
    return name.removeprefix("tw") in BASES


def score(name, obs, fcst, weight=None, **options):
    """Vectors lie along ``component``. A score that needs a weight has one by default."""
    if is_multivariate(name):
        options.setdefault("vector_dims", "component")
    weights = [weight or xw.weights.above(-1.0)] if is_weighted(name) else []
    return getattr(xw, name)(obs, fcst, *weights, **options)


def random_cases(name, count=5, members=7, size=3, seed=0, dtype=np.float64):
    """Observations and members, with a ``component`` dimension if the score needs one."""
    rng = np.random.default_rng(seed)
    vector = {"component": size} if is_multivariate(name) else {}
    sizes = {"case": count, "member": members + 1, **vector}
    values = xr.DataArray(rng.normal(size=list(sizes.values())).astype(dtype), dims=list(sizes))
    return values.isel(member=0).copy(), values.isel(member=slice(1, None)).copy()
