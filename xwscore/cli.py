"""The command ``xwscore``."""

from __future__ import annotations

import contextlib
import importlib.util
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from xwscore.version import __version__

BAD_INPUT, FAILED = 2, 1

_BAD_PATHS = (
    *(FileNotFoundError, FileExistsError, PermissionError),
    *(IsADirectoryError, NotADirectoryError),
)
_RESUME = "Finished pieces are kept: run the same command to do the rest."
_RUN_FLAGS = {"skip_bad_files", "scheduler_file", "memory_limit", "overwrite"}
_RENAMED = {"obs_name": "obs_variable", "observations.time_dim": "obs_time_dim"}
_SCORE_FLAGS = {
    *("init_from_name", "lead_from_name", "member_from_name", "lead_units", "lead_offset"),
    *("init_dim", "lead_dim", "member_dim", "time_dim", "mean_over", "vector_dims"),
    *("obs_scale", "obs_offset", *_RENAMED),
}
_DEMO_JOB = """\
# A job on synthetic data. Change it, and then: xwscore run demo.toml --overwrite
format_version = 1
forecasts = "forecasts/*.nc"
observations = "observations/*.nc"
output = "scores.nc"
variables = ["tas", "pr"]
mean_over = ["lat", "lon"]

[[scores]]
score = "crps"

[[scores]]
score = "twcrps"
variables = ["tas"]
weight = { below = [-5, 0, 5] }

[[scores]]
score = "twcrps"
variables = ["pr"]
weight = { above = [1, 5, 20] }
"""

Decorator = Callable[[Any], Any]


def _options(*options: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _one(name: str, metavar: str, text: str, **more: Any) -> Decorator:
    return click.option(*name.split(), metavar=metavar, help=text, **more)


def _many(name: str, metavar: str, text: str, **more: Any) -> Decorator:
    return _one(name, metavar, text, multiple=True, **more)


def _flag(name: str, text: str, **more: Any) -> Decorator:
    return click.option(*name.split(), is_flag=True, help=text, **more)


_running = _options(
    _one("--output -o", "FILE", "The NetCDF file to write."),
    _flag("--overwrite", "Replace the output if it exists."),
    _flag("--dry-run", "Show what was found and how it is matched; score nothing."),
    _flag("--keep-parts", "Keep finished pieces, so that the next run scores only what is new."),
    _flag("--skip-bad-files", "Go on without unreadable files, and list them in the output."),
    _one("--scheduler", "ADDRESS", "Use this running dask cluster."),
    _one("--scheduler-file", "FILE", "Use the dask cluster whose address is in this file."),
    _one("--workers", "N", "Start this many local workers.  [default: up to one a core]", type=int),
    _one("--memory-limit", "SIZE", "The memory that each local worker plans for, such as 1GB."),
    _flag("--quiet -q", "Print only errors and warnings."),
)
_RUNNING = (
    *("output", "overwrite", "dry_run", "keep_parts", "skip_bad_files", "scheduler"),
    *("scheduler_file", "workers", "memory_limit", "quiet"),
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="xwscore")
def commands() -> None:
    """Verify archives of forecasts with weighted proper scoring rules.

    Exit status: 0 done, 2 bad arguments or input, 1 any other failure.
    """


@commands.command()
@click.argument("forecasts", nargs=-1, required=True)
@_options(
    _many("--obs", "PATTERN", "The observation files. Quote the pattern.", required=True),
    _many("--variable", "NAMES", "The forecast variables.  [default: the only one]"),
    _many("--obs-variable", "NAMES", "Their observations.  [default: the same names]"),
    _many("--score", "NAMES", "Scores, such as twcrps.", default=["crps"], show_default=True),
    _many("--above", "T,...|FILE:VAR", "Weight the outcomes above each threshold."),
    _many("--below", "T,...|FILE:VAR", "Weight the outcomes below each threshold."),
    _many("--between", "LOWER,UPPER", "Weight the outcomes inside an interval."),
    _many("--outside", "LOWER,UPPER", "Weight the outcomes outside an interval."),
    _many("--weight", "KIND=TOML", "Any weight, such as 'norm_cdf={loc=30,scale=2}'."),
    _many("--vector-dims", "DIMS", "The dimensions of a multivariate score's vectors."),
    _many("--option", "KEY=VALUE", "A keyword for the scores that take it, such as p=1."),
    _flag("--fair", "Use the fair estimator in the scores that have one."),
    _flag("--skipna", "Leave out members that are NaN."),
    _many("--mean-over", "DIMS", "Average over these, such as init,lat,lon.  [default: none]"),
    _flag("--area-weighted/--no-area-weighted", "Weight means by area.", default=True),
    _many("--region", "NAME=S,N,W,E|NAME=FILE:VAR|NAME", "Average over a box, a mask, or all."),
    _one("--method", "nearest|linear", "How to match grids that differ, or a grid and stations."),
    _one("--family", "NAME", "The forecasts are this distribution of xwscore.dist."),
    _many("--parameter", "KEY=VAR", "A parameter of the family: a variable or a number."),
    _many("--censored", "KEY=VALUE", "Censor the family, such as lower=0."),
    _many("--truncated", "KEY=VALUE", "Truncate the family, such as lower=0."),
    _one("--obs-scale", "X", "Multiply the observations by this.", type=float),
    _one("--obs-offset", "X", "Then add this.", type=float),
    _one("--init-from-name", "PATTERN", "Find the start in each file's name, such as %Y%m%d."),
    _one("--lead-from-name", "PATTERN", "Find the lead in each file's name, such as '_f{}.nc'."),
    _one("--member-from-name", "PATTERN", "Find the member in each file's name."),
    _one("--init-dim", "NAME", "What holds the start."),
    _one("--lead-dim", "NAME", "What holds the lead."),
    _one("--member-dim", "NAME", "What holds the members."),
    _one("--time-dim", "NAME", "What holds the forecasts' valid time."),
    _one("--obs-time-dim", "NAME", "What holds the observations' time."),
    _one("--lead-units", "UNITS", "The units of leads that are plain numbers."),
    _one("--lead-offset", "SPAN", "Added to every lead, such as -12h."),
)
@_running
def score(**flags: Any) -> None:
    """Score the FORECASTS (files, folders or quoted patterns) against observations.

    \b
    xwscore score 'ens/*.nc' --obs 'era5/*.nc' --variable tas --obs-variable t2m \\
        --score crps --score twcrps --below 273.15,280 --mean-over lat,lon --output scores.nc
    """
    with _reported(_RUN_FLAGS | _SCORE_FLAGS):
        from xwscore.jobs.config.flags import job_from_flags
        from xwscore.jobs.run import run_job

        _check_obs_quoted(flags)
        run_job(job_from_flags(flags), **{key: flags[key] for key in _RUNNING})


def _check_obs_quoted(flags: dict[str, Any]) -> None:
    """A pattern that the shell expands after --obs would add observations to the forecasts."""
    words = click.get_current_context().obj
    for first, second, third in zip(words, words[1:], words[2:], strict=False):
        alike = os.path.dirname(second) == os.path.dirname(third)
        if first == "--obs" and third in flags["forecasts"][1:] and alike:
            raise ValueError(
                f"--obs takes one pattern, but {third} follows {second}. Put the pattern in "
                "quotes, so that the shell leaves it alone."
            )


@commands.command()
@click.argument("job")
@_running
def run(job: str, **flags: Any) -> None:
    """Run the TOML file JOB, which can hold several variables, weights and regions."""
    with _reported(_RUN_FLAGS):
        from xwscore.jobs.run import run_job

        run_job(job, **flags)


@commands.command()
@click.argument("scores")
@_one("--output -o", "FILE", "The HTML file to write.", required=True)
@_one("--reference", "FILE", "The scores of another system, to compare with.")
def report(scores: str, output: str, reference: str | None) -> None:
    """Write a report on the score file SCORES, as one HTML page."""
    with _reported(set()):
        from xwscore.report import write_report

        write_report(scores, output, reference=reference)
        click.echo(f"Wrote {output}")


@commands.command()
@_one("--folder", "FOLDER", "Where to write.", default="xwscore-demo", show_default=True)
def demo(folder: str) -> None:
    """Write a synthetic archive, verify it, and write a report."""
    with _reported(_RUN_FLAGS):
        from xwscore.jobs.run import run_job
        from xwscore.report import write_report
        from xwscore.tutorial import write_synthetic

        job, page = Path(folder, "demo.toml"), Path(folder, "report.html")
        _check_demo_folder(job)
        click.echo(f"Writing a synthetic archive in {folder}. None of it is real weather.")
        job.parent.mkdir(parents=True, exist_ok=True)
        job.write_text(_DEMO_JOB, encoding="utf-8")
        write_synthetic(folder)
        click.echo(f"\n$ xwscore run {job} --overwrite")
        scores = run_job(job, overwrite=True)
        assert scores is not None
        click.echo(f"\n$ xwscore report {Path(folder, scores.name)} --output {page}")
        write_report(scores, page)
        for module, extra, gain in (("matplotlib", "plot", "plots"), ("numba", "fast", "speed")):
            if importlib.util.find_spec(module) is None:
                click.echo(f"For {gain}, install the extra: pip install 'xwscore[{extra}]'")
        click.echo(f"Wrote {page}. Open it in a browser.")


def _check_demo_folder(job: Path) -> None:
    """The demo replaces only what an earlier demo wrote."""
    if job.exists():
        own = job.read_text(encoding="utf-8", errors="replace") == _DEMO_JOB
        held = [] if own else [job]
    else:
        names = ("forecasts", "observations", "scores.nc", "report.html")
        held = [path for name in names if (path := job.with_name(name)).exists()]
    if held:
        raise FileExistsError(
            f"{held[0]} is not as the demo writes it, and would be replaced. Move it, or choose "
            "another --folder."
        )


@contextlib.contextmanager
def _reported(flags: set[str]) -> Iterator[None]:
    """End with a message and a status, where Python would with a traceback."""

    def end(text: object, status: int) -> None:
        click.echo(f"Error: {_as_flags(str(text), flags)}", err=True)
        sys.exit(status)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except (ValueError, *_BAD_PATHS) as error:
            end(error, BAD_INPUT)
        except BrokenPipeError:
            raise
        except ImportError as error:
            end(error, FAILED)
        except (OSError, MemoryError) as error:
            end(f"{str(error) or 'Out of memory.'} {_RESUME if flags else ''}", FAILED)
        except KeyboardInterrupt:
            end(f"Interrupted. {_RESUME if flags else ''}", FAILED)


def _as_flags(text: str, flags: set[str]) -> str:
    """A message with the command's flags in place of Python's keywords."""

    def flag(found: re.Match[str]) -> str:
        name, valued = found[1], bool(found[2])
        if name not in flags and not (name == "method" and valued and "mean_over" in flags):
            return found[0]
        return f"--{_RENAMED.get(name, name).replace('_', '-')}{' ' * valued}"

    return re.sub(r"(?<![^\s(])([a-z_]+(?:\.time_dim)?)(?:(=)(?=')|(?=[.,;]?(?:\s|$)))", flag, text)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A log keeps its order, in any encoding.
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    commands.main(words, prog_name="xwscore", obj=words)
