"""Distributions from ``scipy.stats``."""

from __future__ import annotations

import functools
from functools import partial
from typing import Any

import numpy as np
import scipy

from xwscore.dist.base import Distribution, define, made_from
from xwscore.dist.specification import Parameter, Specification
from xwscore.kernels.parametric.foreign import ForeignContinuous, ForeignCounting, resolve
from xwscore.kernels.parametric.parameters import ANY, REAL, SCALE, WHOLE, Relation


def from_scipy(family: Any, **parameters: Parameter) -> Distribution:
    """Any univariate family of ``scipy.stats``, scored by quadrature, or by sums if it counts.

    Parameters
    ----------
    family : scipy.stats.rv_continuous, scipy.stats.rv_discrete or str
        The family, such as ``scipy.stats.weibull_min``, or its name.
    **parameters : number or DataArray
        Its shapes, ``loc`` and ``scale``, under SciPy's names and with SciPy's meanings.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Virtanen and others (2020). SciPy 1.0: fundamental algorithms for scientific computing in
    Python. Nature Methods 17.

    Examples
    --------
    >>> wind = xw.dist.from_scipy("weibull_min", c=2.0, scale=8.0)
    >>> round(float(xw.crps(5.0, wind)), 4)
    1.1759
    """
    source = _source(family)
    family = resolve(source)
    title = f"scipy.stats.{family.name}" if isinstance(source, str) else type(family).__name__
    shapes = (family.shapes or "").replace(",", " ").split()
    counts = isinstance(family, scipy.stats.rv_discrete)
    optional = {"loc": (0, WHOLE)} if counts else {"loc": (0, REAL), "scale": (1, SCALE)}
    if not set(shapes) <= set(parameters) <= {*shapes, *optional}:
        raise TypeError(
            f"{title} was given {list(parameters) or 'no parameters'}. It needs "
            f"{shapes or 'none'}, and also takes {list(optional)}."
        )
    given = {name: (parameters[name], ANY) for name in shapes}
    for name, (default, allowed) in optional.items():
        given[name] = parameters.get(name, default), allowed
    valid = Relation(
        tuple(shapes),
        partial(_refused, source),
        "SciPy does not allow that: see its documentation of the family for the ranges.",
    )
    make = partial(ForeignCounting if counts else ForeignContinuous, source)
    return made_from(define(Specification(), title, make, (valid,) if shapes else (), given))


def _source(family: Any) -> Any:
    """The name of one of SciPy's own families, or else the checked object."""
    kinds = scipy.stats.rv_continuous, scipy.stats.rv_discrete
    found = vars(scipy.stats).get(family, family) if isinstance(family, str) else family
    if not isinstance(found, kinds):
        raise (ValueError if isinstance(family, str) else TypeError)(
            f"family is {family!r}; expected a univariate family of scipy.stats or its name, with "
            "the parameters given apart: from_scipy(scipy.stats.weibull_min, c=2, scale=8)."
        )
    if np.any(np.asarray(getattr(found, "xk", 0)) % 1):
        raise ValueError(
            "family has point masses on numbers that are not whole. Score them as an ensemble, "
            "with their probabilities as member_weights."
        )
    name = str(found.name)
    return name if getattr(scipy.stats, name, None) is found else found


def _refused(source: Any, *shapes: np.ndarray) -> np.ndarray:
    unknown = functools.reduce(np.logical_or, map(np.isnan, shapes))
    return np.isnan(resolve(source).support(*shapes)[0]) & ~unknown
