"""Which stored values make up each period. Times here are whole seconds on one line.

A stored value links the end of its span back to the begin. Following the links back from both
ends of a period until they meet gives the values to add and those to take away. That one rule
serves equal steps, totals since the start, and buckets that reset.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xwscore.labels.timeline import commonest


@dataclass(frozen=True)
class PeriodTerms:
    """One stored value for each of some periods, none of which comes twice."""

    periods: np.ndarray
    spans: np.ndarray
    """The place of each value in its `Tiling`."""
    positions: np.ndarray
    """Where the values are stored."""
    signs: np.ndarray
    seconds: np.ndarray
    """The length of each value's span."""


@dataclass(frozen=True)
class Tiling:
    """The spans of the stored values, in the order of their ends."""

    begins: np.ndarray
    ends: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, begins: np.ndarray, ends: np.ndarray) -> Tiling:
        """From the span at each position. An empty span is never used, and need not be stored."""
        usable = np.flatnonzero(begins < ends)
        order = usable[np.unique(ends[usable], return_index=True)[1]]
        return cls(begins[order], ends[order], order)

    def terms(self, begins: np.ndarray, ends: np.ndarray) -> Iterator[PeriodTerms]:
        """The terms of some periods, round by round. Those of one that is not tiled stop short."""
        periods = np.flatnonzero(begins < ends)
        early, late = begins[periods], ends[periods]
        while periods.size and self.ends.size:
            adds = late > early
            reached = np.maximum(early, late)
            at = np.searchsorted(self.ends, reached).clip(max=self.ends.size - 1)
            linked = self.ends[at] == reached
            periods, early, late, adds, at = (a[linked] for a in (periods, early, late, adds, at))
            if not periods.size:
                return
            back = self.begins[at]
            yield PeriodTerms(
                periods=periods,
                spans=at,
                positions=self.positions[at],
                signs=np.where(adds, 1, -1),
                seconds=self.ends[at] - back,
            )
            early, late = np.where(adds, early, back), np.where(adds, back, late)
            periods, early, late = (a[early != late] for a in (periods, early, late))

    def survey(self, begins: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which periods are tiled, and which of them only by taking something away."""
        early, late = begins.copy(), ends.copy()
        for terms in self.terms(begins, ends):
            late[terms.periods] -= terms.seconds * (terms.signs > 0)
            early[terms.periods] -= terms.seconds * (terms.signs < 0)
        return (early == late) & (begins < ends), early != begins

    def has_gap(self, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Which periods hold a time, between the first span and the last, that no span covers."""
        # What is covered from each span on begins at the earliest begin of that and all later ones.
        resumes = np.minimum.accumulate(self.begins[::-1])[::-1][1:]
        is_gap = resumes > self.ends[:-1]
        opened = np.searchsorted(self.ends[:-1][is_gap], ends, side="left")
        closed = np.searchsorted(resumes[is_gap], begins, side="right")
        return np.asarray(opened > closed)

    def near(self, begins: np.ndarray, ends: np.ndarray) -> Tiling:
        """The part that some periods need, which is small enough to send."""
        used = [terms.spans for terms in self.terms(begins, ends)]
        keep = np.unique(np.concatenate([np.empty(0, int), *used]))
        return Tiling(self.begins[keep], self.ends[keep], self.positions[keep])


def steps_before(times: np.ndarray, are_leads: bool) -> np.ndarray:
    """The time that each instant stands for: back to the one before, unless some are missing.

    A record has its commonest step. Forecasts are stored less often as the lead grows, so there a
    longer step counts once it repeats, unless a shorter one comes back after it.
    """
    order = np.argsort(times)
    gaps = np.diff(times[order])
    if not gaps.size:
        return np.zeros(times.size, np.int64)
    repeats = np.append(gaps[1:] == gaps[:-1], False)
    if are_leads and repeats.any():
        unlimited = np.where(repeats, gaps, gaps.max())
        usual = np.minimum.accumulate(unlimited[::-1])[::-1]
        last = np.flatnonzero(repeats)[-1]
        usual[last:] = gaps[last]
    else:
        usual = np.full(gaps.size, commonest(gaps))
    steps = np.empty(times.size, np.int64)
    steps[order] = np.append(usual[0], np.minimum(gaps, usual))
    return steps
