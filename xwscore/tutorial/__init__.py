"""Data for trying xwscore: a synthetic archive, and the data sets of Allen (2024)."""

from xwscore.tutorial.generated import synthetic, write_synthetic
from xwscore.tutorial.published import gdp, innsbruck

__all__ = ["gdp", "innsbruck", "synthetic", "write_synthetic"]
