"""The scores by their traits, and one way to call any of them."""

import inspect

import numpy as np
import xarray as xr

from xwscore.scores.registry import score_functions, score_traits
from xwscore.weights import above

TRAITS = score_traits()
ALL_SCORES = list(TRAITS)
BASES = [name for name in TRAITS if f"tw{name}" in TRAITS]
KERNEL_SCORES = [form + base for base in BASES for form in ("", "tw", "ow", "vr")]
SCORES = [*KERNEL_SCORES, "logs", "clogs"]
"""The scores that come in weighted forms, which the oracle knows."""
WEIGHTED = [name for name in SCORES if TRAITS[name].takes_weight]

# A value for each argument that some score cannot do without, other than a weight.
NEEDED = {"edges": [-1.0, 0.5], "level": 0.3, "coverage": 0.6}


def is_multivariate(name):
    return TRAITS[name].multivariate


def is_weighted(name):
    return TRAITS[name].takes_weight


def can_be_fair(name):
    return TRAITS[name].can_be_fair


def score(name, obs, fcst, weight=None, **options):
    """Vectors lie along ``component``. What a score needs beside its data has a default."""
    function = score_functions()[name]
    if is_multivariate(name):
        options.setdefault("vector_dims", "component")
    for key in NEEDED.keys() & inspect.signature(function).parameters.keys():
        options.setdefault(key, NEEDED[key])
    usual = above(0.4 if TRAITS[name].weighting == "quantile" else -1.0)
    weights = [weight or usual] if is_weighted(name) else []
    return function(obs, fcst, *weights, **options)


def random_cases(name, count=5, members=7, size=3, seed=0, dtype=np.float64):
    """Observations and members, with a ``component`` dimension if the score needs one."""
    rng = np.random.default_rng(seed)
    vector = {"component": size} if is_multivariate(name) else {}
    sizes = {"case": count, "member": members + 1, **vector}
    values = xr.DataArray(rng.normal(size=list(sizes.values())).astype(dtype), dims=list(sizes))
    return values.isel(member=0).copy(), values.isel(member=slice(1, None)).copy()
