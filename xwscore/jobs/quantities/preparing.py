"""Make the forecasts and the observations of a job's variable the same quantity."""

from __future__ import annotations

from dataclasses import dataclass

from xwscore.io.index import Archive
from xwscore.jobs.config.variables import Variable
from xwscore.jobs.quantities.source import Side


@dataclass(frozen=True)
class Prepared:
    """Both sides of a variable, ready to be paired by their time stamps."""

    forecasts: Side
    observations: Side
    """Its one quantity has the name ``variable.observed``."""
    notes: list[str]
    """For people: what each side stores, and what is made of it."""
    period: str | None = None
    statistic: str | None = None
    units: str | None = None


def prepare(variable: Variable, forecasts: Archive, observations: Archive) -> Prepared:
    """The quantity that a variable asks for, on both sides. No field is read."""
    return Prepared(
        Side.as_stored(forecasts, variable.sources),
        Side.as_stored(observations, variable.obs_sources),
        notes=[],
    )
