"""The former name of `predictive`."""

from xwscore.kernels.parametric.predictive import Predictive as Law

__all__ = ["Law"]
