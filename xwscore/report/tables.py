"""The tables of a report, as plain text for the template to escape."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwscore.plot import text
from xwscore.report.analysis import Analysis
from xwscore.verify.overview import verdicts

MOST_ROWS = 200
_SHADES = (0.01, 0.05, 0.15)  # The skills at which a cell's colour deepens.


@dataclass(frozen=True)
class Cell:
    text: str
    hint: str = ""
    look: str = ""


@dataclass(frozen=True)
class Table:
    caption: str
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]
    left_out: int = 0


def means(analysis: Analysis) -> Table:
    """The mean score, with a column for each lead."""

    def cell(values: dict[Any, Any]) -> Cell:
        hint = f"{values['n_scored']:,.0f} scored, {values['n_missing']:,.0f} missing"
        return Cell(text.number(values["score"]), hint)

    caption = f"Mean {text.quantity(analysis.stored.score)}"
    return _by_lead(analysis, analysis.means, caption, cell, "forecast")


def counts(analysis: Analysis) -> Table:
    """The cases behind each mean."""

    def cell(values: dict[Any, Any]) -> Cell:
        missing = f" ({values['n_missing']:,.0f})" if values["n_missing"] else ""
        return Cell(f"{values['n_scored']:,.0f}{missing}")

    return _by_lead(analysis, analysis.means, "Cases scored (and missing)", cell, "cases")


def card(analysis: Analysis) -> Table:
    """One score's part of the scorecard."""
    assert analysis.comparison is not None
    result, has_skill = analysis.comparison.result, analysis.comparison.has_skill

    def cell(values: dict[Any, Any]) -> Cell:
        mark, difference = text.MARKS[values["verdict"]], values["difference"]
        hint = f"{text.number(values['score'])} against {text.number(values['reference'])}"
        if has_skill:
            shown, depth = (
                text.percent(values["skill"]),
                sum(abs(values["skill"]) >= s for s in _SHADES),
            )
        else:
            shown, depth = text.number(difference, 3, "+"), 2 * bool(mark)
        look = f"{'better' if difference < 0 else 'worse'}{depth}" if depth else ""
        return Cell(f"{mark} {shown}".strip(), hint, look + " sure" * bool(mark))

    kind = "skill" if has_skill else "difference"
    caption = f"{analysis.name}: {kind} in {text.name_of(analysis.stored.score)}"
    if context := text.context_of(analysis.stored.score):
        caption += f", {context}"
    return _by_lead(analysis, result.assign(verdict=verdicts(result)), caption, cell, kind)


def details(analysis: Analysis) -> Table:
    """Every figure of a comparison, with a row for each lead."""
    assert analysis.comparison is not None
    result, has_skill = analysis.comparison.result, analysis.comparison.has_skill
    dims = [*analysis.rows, *filter(None, [analysis.lead])]
    rows = []
    for label, values in _records(result, dims, 10 * MOST_ROWS):
        interval = " to ".join(text.number(values[end], 3, "+") for end in ("lower", "upper"))
        cells = [
            *(text.number(values[name]) for name in ("score", "reference")),
            text.number(values["difference"], 3, "+"),
            text.DASH if math.isnan(values["lower"]) else interval,
            text.percent(values["skill"]) if has_skill else text.DASH,
            *(_p_value(values[name]) for name in ("p_value", "p_adjusted")),
            f"{values['n_scored']:,.0f}",
        ]
        rows.append((label or "all", [Cell(cell) for cell in cells]))
    columns = ["forecast", "reference", "difference", "95% interval", "skill", "p", "adjusted p"]
    left_out = result["score"].size - len(rows)
    return Table("On the cases that both have", [*columns, "cases"], rows, left_out)


def _p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else text.DASH if math.isnan(value) else f"{value:.3f}"


def _by_lead(
    analysis: Analysis,
    data: xr.Dataset,
    caption: str,
    cell: Callable[[dict[Any, Any]], Cell],
    alone: str,
) -> Table:
    leads = list(filter(None, [analysis.lead]))
    columns = text.labels_of(data[leads[0]]) if leads else ["all"]
    records = _records(data, [*analysis.rows, *leads], MOST_ROWS * len(columns))
    cells = [cell(values) for _, values in records]
    starts = range(0, len(cells), len(columns))
    rows = [
        (label or alone, cells[start : start + len(columns)])
        for start, (label, _) in zip(starts, text.selections(data, analysis.rows), strict=False)
    ]
    return Table(caption, columns, rows, data["score"].size // len(columns) - len(rows))


def _records(data: xr.Dataset, dims: list[Any], most: int) -> list[tuple[str, dict[Any, Any]]]:
    """The first so many combinations of labels, each with its variables' values."""
    flat = {name: np.ravel(one.transpose(*dims))[:most].tolist() for name, one in data.items()}
    labels = itertools.islice(text.selections(data, dims), most)
    return [(label, {n: flat[n][i] for n in flat}) for i, (label, _) in enumerate(labels)]
