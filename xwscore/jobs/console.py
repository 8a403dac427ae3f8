"""What a job tells a person: what it found and how it matched it, and the closing table."""

from __future__ import annotations

import itertools
import math
import shutil
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from xwscore.jobs.execution.accumulator import Accumulator
from xwscore.jobs.output import Results, means
from xwscore.jobs.planning.plan import Plan
from xwscore.jobs.planning.variables import PlannedVariable
from xwscore.labels.matching.dates import show_lead, show_span
from xwscore.labels.matching.space import describe_places

_MOST_LEADS = 48
_MOST_COLUMNS = 24


def count(number: int, noun: str) -> str:
    """A number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_plan(plan: Plan, skipped: Mapping[str, str], finished: Mapping[str, list[str]]) -> str:
    """What was found, how it was matched, what will be written, and what is done already."""
    forecasts, observations = plan.forecasts, plan.observations
    assert forecasts.leads is not None
    leads = " to ".join(dict.fromkeys(map(show_lead, forecasts.leads[[0, -1]])))
    rows = [
        ("Forecasts", count(len(forecasts.headers), "file")),
        ("", f"{count(forecasts.times.size, 'start')}, {show_span(forecasts.times)}"),
        ("", f"{count(forecasts.leads.size, 'lead')}, {leads}"),
        ("Observations", count(len(observations.headers), "file")),
        ("", f"{count(observations.times.size, 'time')}, {show_span(observations.times)}"),
        *(("Skipped", f"{path}: {reason}") for path, reason in skipped.items()),
    ]
    for pair in plan.pairs:
        lines = list(_pair_lines(plan, pair))
        rows += zip([pair.variable.name, *[""] * len(lines)], lines, strict=False)
    if done := sum(map(len, finished.values())):
        rows.append(("Reused", f"{done:,} of {count(len(plan.keys()), 'piece')} of work"))
    width = max(len(title) for title, _ in rows)
    return "\n".join(f"{title:{width}}  {text}" for title, text in rows)


def _pair_lines(plan: Plan, pair: PlannedVariable) -> Iterator[str]:
    variable = pair.variable
    partition = next(
        partition for partition, _ in plan.partition if partition.task.variable is variable
    )
    held = partition.held.ensemble > 0
    sizes = sorted(
        {len(partition.held.ensembles[kind]) for kind in np.unique(partition.held.ensemble[held])}
    )
    what = count(sizes[0], "member") if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]} members"
    if variable.distribution is not None:
        what = f"{variable.distribution.family} of {', '.join(variable.sources)}"
    elif "quantile" in pair.grid.coords and sizes == [1]:
        what = count(pair.grid["quantile"].size, "quantile")
    yield f"{what}, against {variable.observed}, at {describe_places(pair.grid)}"
    yield "matched: " + "; ".join(["time to start + lead", *pair.how])
    if not held.all():
        yield f"{np.count_nonzero(~held):,} of {held.size:,} starts x leads are in no file"
    places = math.prod(size for dim, size in pair.grid.sizes.items() if dim not in pair.own_dims)
    covered = round(places * pair.observed.values.mean())
    forecasts, timed = int(held.sum()), np.count_nonzero(held & (partition.obs_positions >= 0))
    lacking = forecasts * places - timed * covered
    causes = []
    if timed < forecasts:
        unobserved = plan.valid.values[held & (partition.obs_positions < 0)]
        causes.append(
            f"{forecasts - timed:,} of {forecasts:,} starts x leads, valid {show_span(unobserved)}"
        )
    if covered < places:
        causes.append(f"{places - covered:,} of {places:,} places")
    detail = f": {'; '.join(causes)}" if causes else ""
    yield f"{lacking:,} of {count(forecasts * places, 'case')} lack an observation{detail}"
    for accumulator in plan.accumulators():
        if accumulator.variable == variable.name:
            yield _accumulator_line(plan, accumulator)


def _accumulator_line(plan: Plan, accumulator: Accumulator) -> str:
    dims = [dim for dim in ("init", "lead") if accumulator.keeps(dim)] + list(accumulator.kept())
    notes = [str(accumulator.attrs["weight"])] if "weight" in accumulator.attrs else []
    if plan.job.fair:
        notes.append("fair" if accumulator.attrs.get("estimator") == "fair" else "not fair")
    if accumulator.over:
        how = "area-weighted " if plan.is_area_weighted(accumulator, accumulator.over) else ""
        notes.append(f"{how}mean over {', '.join(map(str, accumulator.over))}")
    return f"{accumulator.name} ({', '.join(map(str, dims))}){': ' * bool(notes)}{'; '.join(notes)}"


def closing_tables(results: Results) -> str:
    """The mean of each score by lead, over all starts and places."""
    plan = results.plan
    assert plan.forecasts.leads is not None
    texts = []
    for pair in plan.pairs:
        accumulators = [m for m in plan.accumulators() if m.variable == pair.variable.name]
        sums = {m.name: results.gather(m, {}, table=True) for m in accumulators}
        weighted = any(plan.is_area_weighted(m, m.table_over) for m in accumulators)
        title = f"{pair.variable.name}: {'area-weighted ' * weighted}mean scores by lead"
        for index, region in enumerate(plan.job.regions or [None]):
            texts.append(f"\n{title}" + ("" if region is None else f" in {region}"))
            found = {
                name: means(one.isel(region=index, missing_dims="ignore"))
                for name, one in sums.items()
            }
            for by_lead in (True, False):
                alike = [m for m in accumulators if m.has_lead == by_lead]
                columns = [column for m in alike for column in _columns(m, found[m.name][""])]
                rows = [show_lead(lead) for lead in plan.forecasts.leads] if by_lead else ["all"]
                texts += _table(rows, columns) if columns else []
            texts += [note for m in accumulators for note in _left_out(m, found[m.name])]
    return "\n".join(texts)


def _left_out(accumulator: Accumulator, found: Mapping[str, np.ndarray]) -> Iterator[str]:
    scored, missing = found["_n_scored"].sum(), found["_n_missing"].sum()
    if missing:
        undefined = " or are undefined" * accumulator.spec.score.startswith("ow")
        yield (
            f"{accumulator.name} leaves out {missing:,} of {scored + missing:,} cases, which lack "
            f"data{undefined}."
        )


def _columns(accumulator: Accumulator, values: Any) -> Iterator[tuple[str, str, Any]]:
    """The two titles and the values of each column of a score."""
    dims = [dim for dim in accumulator.kept(table=True) if dim != "region"]
    values = values if accumulator.has_lead else values[None]
    title = accumulator.name.removeprefix(f"{accumulator.variable}_")
    for index in itertools.product(*(range(accumulator.sizes[dim]) for dim in dims)):
        labels = [_label(accumulator, dim, at) for dim, at in zip(dims, index, strict=True)]
        if "threshold" not in dims and "weight" in accumulator.attrs:
            labels.insert(0, str(accumulator.attrs["weight"]).partition("<")[0].rstrip("(")[:24])
        yield title, ", ".join(labels), values[(slice(None), *index)]


def _label(accumulator: Accumulator, dim: Hashable, position: int) -> str:
    def show(name: Hashable) -> str:
        value = (
            accumulator.coords[name].values[position] if name in accumulator.coords else position
        )
        return f"{value:g}" if isinstance(value, float | np.floating) else str(value)

    if dim != "threshold" or accumulator.spec.kind is None:
        return f"{dim} {show(dim)}"
    several = [name for name in accumulator.coords.coords if str(name).startswith("threshold_")]
    return f"{accumulator.spec.kind} {'/'.join(map(show, several or [dim]))}"


def _table(rows: Sequence[str], columns: Sequence[tuple[str, str, Any]]) -> list[str]:
    """Lines that fit the terminal. What is too much to read is left to the file."""
    shown = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _MOST_LEADS)).round()).astype(
        int
    )
    cells = [
        [title, label, *(f"{value:#.7g}" for value in values[shown])]
        for title, label, values in columns[:_MOST_COLUMNS]
    ]
    stub = _aligned(["", "lead", *(rows[index] for index in shown)])
    room = max(shutil.get_terminal_size((100, 24)).columns, 60)
    lines: list[str] = []
    current = stub
    for column in map(_aligned, cells):
        if current is not stub and len(current[0]) + 2 + len(column[0]) > room:
            lines += [*current, ""]
            current = stub
        current = [f"{left}  {right}" for left, right in zip(current, column, strict=True)]
    lines += current
    if len(shown) < len(rows) or len(cells) < len(columns):
        lines.append(f"({len(shown)} of {len(rows)} leads, {len(cells)} of {len(columns)} columns)")
    return [line.rstrip() for line in lines]


def _aligned(cells: Sequence[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]
