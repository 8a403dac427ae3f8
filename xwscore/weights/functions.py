"""Weights from a user's own functions."""

from __future__ import annotations

from functools import partial

from xwscore.kernels.weights.custom import Custom, Function, Joint
from xwscore.weights.base import Weight


def custom(weight: Function | None = None, chain: Function | None = None) -> Weight:
    """A weight from elementwise NumPy functions.

    Parameters
    ----------
    weight : callable, optional
        w, which must not be negative. It serves every weighted score: without ``chain`` it is
        integrated numerically, jumps included.
    chain : callable, optional
        v, an antiderivative of w. Alone it serves the threshold-weighted scores.

    Returns
    -------
    Weight
        For the scores that its functions serve.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> ramp = xw.weights.custom(weight=lambda z: np.clip(z, 0, 1))
    >>> ramp.chain([-1.0, 1.0, 3.0]).round(6)
    array([0. , 0.5, 2.5])
    """
    return Weight(
        _text("custom", weight=weight, chain=chain),
        partial(Custom, weight, chain),
        lacks="weight" if weight is None else None,
        power=None if weight is None else 0,
    )


def joint(weight: Function | None = None, chain: Function | None = None) -> Weight:
    """A weight from functions of whole vectors, for the multivariate scores.

    The vectors lie along the last axis, flattened in the order of ``vector_dims``. A component
    that ``skipna`` leaves out arrives as NaN.

    Parameters
    ----------
    weight : callable, optional
        w, from shape ``(..., d)`` to ``(...)``, for outcome-weighted and re-scaled scores.
    chain : callable, optional
        v, from shape ``(..., d)`` to ``(..., d)``, for threshold-weighted scores.

    Returns
    -------
    Weight
        For the multivariate scores that its functions serve.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> wet_region = xw.weights.joint(weight=lambda z: z.mean(axis=-1) > 10)
    >>> wet_region.weight([[0, 30], [5, 5]])
    array([1., 0.])
    """
    return Weight(
        _text("joint", weight=weight, chain=chain),
        partial(Joint, weight, chain),
        lacks="weight" if weight is None else "chain" if chain is None else None,
        power=0 if chain is None else None,
        joint=True,
    )


def _text(constructor: str, **functions: Function | None) -> str:
    given = {key: function for key, function in functions.items() if function is not None}
    if not given:
        raise ValueError(f"{constructor}() was given no function. Pass weight=, chain= or both.")
    for key, function in given.items():
        if not callable(function):
            raise TypeError(
                f"{constructor}()'s {key} is of type {type(function).__name__}; expected a "
                "function of a NumPy array."
            )
    names = (f"{key}={getattr(f, '__name__', type(f).__name__)}" for key, f in given.items())
    return f"{constructor}({', '.join(names)})"
