"""Put a report together, and write it."""

from __future__ import annotations

import contextlib
import json
import os
from importlib import resources
from pathlib import Path
from typing import Any

import xarray as xr

from xwscore.labels.conventions import Role, find
from xwscore.plot import text
from xwscore.report import pictures, tables
from xwscore.report.analysis import Analysis, add_reference, adjust_together, analyse
from xwscore.report.reading import NotComparable, counterpart, open_scores, scores_in
from xwscore.verify.overview import verdicts
from xwscore.version import __version__

Source = str | os.PathLike[str] | xr.Dataset

_SETTINGS = ("estimator", "vector_dims", "patch", "edges", "centre", "p", "scale", "max_lag")
_AXES: dict[str, Role] = {"Starts": "start", "Times": "time", "Leads": "lead"}


def write_report(
    scores: Source, output: str | os.PathLike[str], *, reference: Source | None = None
) -> Path:
    """Write one HTML page, which needs no other file and no network, on a file of scores.

    It has each score's means over all times and places, by lead, threshold and region. With the
    extra ``plot`` it also has curves and maps.

    Parameters
    ----------
    scores : path or Dataset
        A score file, or a Dataset of scores as their functions give them.
    output : path
        The page. One that exists is replaced.
    reference : path or Dataset, optional
        The same scores of another forecast. The page then opens with a scorecard, from
        Diebold-Mariano tests along the starts. It says why, where a score has no like there.

    Returns
    -------
    Path
        ``output``.
    """
    output = Path(output)
    _check_output(output)
    with contextlib.ExitStack() as files:
        sources = {"Scores": _opened(scores, files)}
        if reference is not None:
            sources["Reference"] = _opened(reference, files)
        page = _page(sources, _analyses(*sources.values()))
    unfinished = output.with_name(f".{output.name}.{os.getpid()}")
    try:
        unfinished.write_text(page, encoding="utf-8", errors="replace")
        unfinished.replace(output)
    finally:
        unfinished.unlink(missing_ok=True)
    return output


def _check_output(output: Path) -> None:
    if output.is_dir():
        raise ValueError(f"The output {output} is a folder. Name the page, as in report.html.")
    if not output.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {output.parent} for the report. Create it.")
    if output.is_file():
        with output.open("rb") as existing:
            if existing.read(4).startswith((b"\x89HDF", b"CDF", b"GRIB")):
                raise ValueError(
                    f"The output {output} is a data file, which the report would replace. Name "
                    "the page, as in report.html."
                )


def _opened(source: Source, files: contextlib.ExitStack) -> tuple[str, xr.Dataset]:
    if isinstance(source, xr.Dataset):
        return "a Dataset", source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"Got a {type(source).__name__}; expected the path of a score file, or a Dataset."
        )
    return Path(source).name, files.enter_context(open_scores(Path(source)))


def _analyses(
    scores: tuple[str, xr.Dataset], reference: tuple[str, xr.Dataset] | None = None
) -> list[Analysis]:
    ours = scores_in(scores[1], scores[0])
    theirs = None if reference is None else scores_in(reference[1], reference[0])
    analyses = [analyse(name, stored) for name, stored in ours.items()]
    if theirs is None:
        return analyses
    refusals = []
    for analysis in analyses:
        try:
            add_reference(analysis, counterpart(analysis.name, ours, theirs))
        except NotComparable as reason:
            refusals.append(f"{analysis.name} is not compared: {reason}.")
            analysis.notes.append(refusals[-1])
    if len(refusals) == len(analyses):
        raise ValueError(
            f"Nothing can be compared with the reference. {' '.join(refusals)} Score both "
            "forecasts with the same scores, weights and means."
        )
    adjust_together([one.comparison for one in analyses if one.comparison is not None])
    return analyses


def _page(sources: dict[str, tuple[str, xr.Dataset]], analyses: list[Analysis]) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    drawing = pictures.can_draw()
    compared = [one for one in analyses if one.comparison is not None]
    name, data = sources["Scores"]
    return environment.from_string(template).render(
        title=data.attrs.get("forecast_title") or name,
        facts=_facts(sources),
        skipped={role: _skipped(one) for role, (_, one) in sources.items()},
        jobs={role: _job(one) for role, (_, one) in sources.items()},
        verdict=_verdict(analyses) if compared else None,
        cards=[tables.card(one) for one in compared],
        sections=[_section(one, drawing) for one in analyses],
        drawing=drawing,
        marks=text.MARKS,
        version=__version__,
    )


def _facts(sources: dict[str, tuple[str, xr.Dataset]]) -> dict[str, str]:
    facts = {}
    for role, (name, data) in sources.items():
        about = [str(data.attrs.get(key, "")) for key in ("forecast_title", "forecast_source")]
        facts[role] = "; ".join(filter(None, [name, *about]))
    data = sources["Scores"][1]
    for heading, role in _AXES.items():
        for dim in [dim for dim in find(data, role) if dim in data.indexes][:1]:
            labels = text.labels_of(data[dim].sortby(dim))
            span = f"{len(labels):,}, from {labels[0]} to {labels[-1]}"
            facts[heading] = span if len(labels) > 1 else labels[0]
    return facts


def _parsed(data: xr.Dataset, attribute: str) -> Any:
    """An attribute that holds JSON, or else its text."""
    raw = str(data.attrs.get(attribute, ""))
    try:
        return json.loads(raw)
    except ValueError:
        return raw


def _skipped(data: xr.Dataset) -> list[str]:
    skipped = _parsed(data, "xwscore_skipped_files")
    if isinstance(skipped, dict):
        return [f"{path}: {reason}" for path, reason in skipped.items()]
    return [str(skipped)] if skipped else []


def _job(data: xr.Dataset) -> str:
    job = _parsed(data, "xwscore_job")
    return job if isinstance(job, str) else json.dumps(job, indent=2, ensure_ascii=False)


def _verdict(analyses: list[Analysis]) -> dict[str, Any]:
    results = [one.comparison.result for one in analyses if one.comparison is not None]
    return {
        "better": sum(int((verdicts(result) > 0).sum()) for result in results),
        "worse": sum(int((verdicts(result) < 0).sum()) for result in results),
        "tests": sum(int(result["p_value"].count()) for result in results),
        "uncompared": [one.name for one in analyses if one.comparison is None],
        "noted": [one.name for one in analyses if one.comparison is not None and one.notes],
    }


def _section(analysis: Analysis, drawing: bool) -> dict[str, Any]:
    score = analysis.stored.score
    about = [text.name_of(score), text.context_of(score)]
    about += [f"{key}: {score.attrs[key]}" for key in _SETTINGS if key in score.attrs]
    how = [f"Stored as {score.attrs['cell_methods']}."] if "cell_methods" in score.attrs else []
    if dims := ", ".join(map(str, [*analysis.times, *analysis.places])):
        by = ["area"] * analysis.by_area
        by += ["the number of cases in each stored mean"] * (analysis.stored.n_scored is not None)
        how.append(f"Averaged here over {dims}{', weighted by ' * bool(by)}{' and '.join(by)}.")
    scored, missing = (int(analysis.means[name].sum()) for name in ("n_scored", "n_missing"))
    if missing:
        share = text.number(100 * missing / (scored + missing), 3)
        how.append(f"{share}% of the cases have no score, and are left out.")
    return {
        "name": analysis.name,
        "about": ", ".join(filter(None, about)),
        "how": " ".join(how),
        "notes": analysis.notes,
        "means": tables.means(analysis),
        "counts": tables.counts(analysis),
        "details": None if analysis.comparison is None else tables.details(analysis),
        "pictures": pictures.pictures(analysis) if drawing else [],
    }
