"""A weight beside its chaining function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwscore.plot import style
from xwscore.weights.base import Weight, check_weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1201
_TITLES = {"weight": ("weight function", "w(z)"), "chain": ("chaining function", "v(z)")}


def weight(
    weight: Weight | Mapping[Any, Weight],
    limits: tuple[float, float] | None = None,
    *,
    ax: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """A weight function w on one pair of axes, and its chaining function v on another.

    Parameters
    ----------
    weight : Weight or dict of Weight
        An elementwise weight from `xwscore.weights`. Each name and each threshold gets a line.
    limits : (float, float), optional
        The range of outcomes. By default it surrounds the weight's parameters.
    ax : two matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> left, right = xw.plot.weight(xw.weights.norm_cdf(30, 5))
    >>> left.get_ylabel(), right.get_ylabel()
    ('w(z)', 'v(z)')
    """
    named = style.by_name(weight)
    for one in named.values():
        check_weight(one, "either", multivariate=True)
        if one.joint:
            raise ValueError(f"{one} weights whole vectors. Plot an elementwise weight.")
    if ax is not None and np.shape(np.asarray(ax, object)) != (2,):
        raise ValueError("ax must be two axes, as from matplotlib.pyplot.subplots(1, 2).")
    low, high = _surroundings(list(named.values())) if limits is None else limits
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"limits is {limits!r}; give two finite numbers, the lower first.")
    z = xr.DataArray(np.linspace(low, high, _POINTS), dims="_z")
    left, right = style.new_axes(ax, (9.0, 3.6), columns=2)
    for axes, (function, (title, y)) in zip((left, right), _TITLES.items(), strict=True):
        values = {
            name: (z * np.nan if one.lacks == function else getattr(one, function)(z))
            for name, one in named.items()
        }
        results = {name: one.to_dataset(name="value").compute() for name, one in values.items()}
        for line in style.lines_of(axes, results, ["_z"]):
            axes.plot(z.values, line.data["value"].values, **line.style | {"marker": None})
        style.finish(axes, "outcome z", y, f"{title} of {weight}" if "" in named else title)
    return left, right


def _surroundings(weights: list[Weight]) -> tuple[float, float]:
    places: list[float] = []
    reach = 0.0
    for key, value in (parameter for one in weights for parameter in one.parameters):
        values = np.ravel(value) if isinstance(value, xr.DataArray) else np.empty(0)
        values = values[np.isfinite(values)]
        if key == "scale":
            reach = max(reach, 5 * values.max(initial=0))
        else:
            places += values.tolist()
    low, high = min(places, default=0.0), max(places, default=0.0)
    reach = max(reach, (high - low) / 2) or 3.0
    return low - reach, high + reach
