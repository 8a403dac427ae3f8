"""Data for trying xwscore: synthetic archives, and the data sets of Allen (2024)."""

from xwscore.tutorial.demo import write_study
from xwscore.tutorial.generated import synthetic, write_synthetic
from xwscore.tutorial.published import gdp, innsbruck

__all__ = ["gdp", "innsbruck", "synthetic", "write_study", "write_synthetic"]
