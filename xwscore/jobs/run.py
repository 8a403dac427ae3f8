"""Run a job from its files to its output."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from xwscore.io.files import BadFileError, PathLike
from xwscore.jobs.config.job import load_job
from xwscore.jobs.console import closing_tables, count, describe_plan
from xwscore.jobs.execution.cluster import Cluster, ClusterError
from xwscore.jobs.execution.parts import Parts
from xwscore.jobs.execution.task import Task, score_batch
from xwscore.jobs.output import Results, check_replaceable, write_output
from xwscore.jobs.planning.plan import Inputs, Plan
from xwscore.jobs.progress import Progress

__all__ = ["run_job"]

_BYTES_A_WORKER = 128 * 2**20
_BATCHES_A_THREAD = 16
_BATCHES_OF_A_LARGE_JOB = 1024


def run_job(
    job: PathLike | Mapping[str, Any],
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    keep_parts: bool = False,
    skip_bad_files: bool = False,
    dry_run: bool = False,
    scheduler: Any = None,
    scheduler_file: PathLike | None = None,
    workers: int | None = None,
    memory_limit: str | int | None = None,
    quiet: bool = False,
) -> Path | None:
    """Score an archive and write the scores to a NetCDF file, as ``xwscore run`` does.

    Finished pieces are saved beside the output as they complete. After a crash, the same call
    does only the rest.

    Parameters
    ----------
    job : path or dict
        A TOML job file, or a dict with the same keys. In a dict, a score's ``weight`` may also be
        any object from `xwscore.weights`; pieces of such a score are never reused.
    output : path, optional
        Replaces the job's own ``output``.
    overwrite : bool
        Replace an output that exists. An input is never replaced.
    keep_parts : bool
        Keep the pieces, so that the next run scores only what is new or has changed.
    skip_bad_files : bool
        Go on without the files that cannot be read, and list them in the output.
    dry_run : bool
        Only print what was found and how it would be matched.
    scheduler : str, Client or cluster, optional
        A running dask cluster. By default the job starts its own workers, on the loopback address.
    scheduler_file : path, optional
        The file in which a running scheduler has left its address.
    workers : int, optional
        How many workers to start. By default up to one a core, as the work and the memory allow.
    memory_limit : str or int, optional
        The memory that each of those workers plans for, such as ``"1GB"``.
    quiet : bool
        Print no description, progress or closing table.

    Returns
    -------
    Path or None
        The output, or None after a dry run.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     observations, forecasts = xw.tutorial.write_synthetic(folder, starts=2)
    ...     job = {
    ...         "forecasts": forecasts,
    ...         "observations": observations,
    ...         "variables": ["pr"],
    ...         "scores": [{"score": "twcrps", "weight": {"above": [1, 10]}}],
    ...         "mean_over": ["init", "lat", "lon"],
    ...     }
    ...     path = xw.run_job(job, output=f"{folder}/scores.nc", quiet=True)
    ...     dict(xr.load_dataset(path).pr_twcrps.sizes)
    {'lead': 6, 'threshold': 2}
    """
    settings = load_job(job, output)
    if settings.output is None and not dry_run:
        raise ValueError("The job has no output. Name the file to write, such as scores.nc.")
    inputs = Inputs(settings, skip_bad_files)
    if settings.output is not None:
        inputs.check_apart(settings.output)
        check_replaceable(settings.output, overwrite or dry_run)
    progress = Progress(not quiet)
    cluster = Cluster(scheduler, scheduler_file, workers, memory_limit)
    if dry_run:
        with cluster:
            inputs.scan(cluster, progress)
        plan = Plan.of(inputs)
        finished = {} if settings.output is None else Parts(settings.output).finished(plan.keys())
        print(describe_plan(plan, inputs.skipped, finished))
        return None

    assert settings.output is not None
    with Parts(settings.output) as parts:
        with cluster:
            cluster.prepare(1 if parts.exist() else 1 + inputs.size() // _BYTES_A_WORKER)
            inputs.scan(cluster, progress)
            plan = Plan.of(inputs)
            finished = parts.finished(plan.keys())
            progress.say(describe_plan(plan, inputs.skipped, finished))
            while bad := _score(plan, parts, finished, cluster, progress, skip_bad_files):
                inputs.drop(bad)
                for error in {error.path: error for error in bad}.values():
                    progress.say(f"Skipped {error.path}: {error.reason}.")
                plan = Plan.of(inputs)
                finished = parts.finished(plan.keys())
        inputs.check_unchanged()
        results = Results.of(plan, parts, finished)
        tables = None if quiet else closing_tables(results)
        write_output(results, inputs.skipped, overwrite)
        parts.keep_only(finished if keep_parts else ())
    if not quiet:
        skipped = f", without {count(len(inputs.skipped), 'bad file')}" * bool(inputs.skipped)
        print(f"{tables}\n\nWrote {settings.output}{skipped}")
    return Path(settings.output)


def _uncompiled(task: Task) -> Task:
    """On little data, NumPy finishes a univariate ensemble score before numba has compiled it."""
    is_light = not task.whole and task.variable.distribution is None
    return replace(task, engine="numpy") if is_light and task.engine == "auto" else task


def _score(
    plan: Plan,
    parts: Parts,
    finished: dict[str, list[str]],
    cluster: Cluster,
    progress: Progress,
    skip_bad_files: bool,
) -> list[BadFileError]:
    """Do the pieces that are not ``finished``, and add them to it. Return the files that failed."""
    done = {key for keys in finished.values() for key in keys}
    sizes = {
        piece.key: partition.bytes_of(len(piece.leads), len(piece.members))
        for partition, pieces in plan.partition
        for piece in pieces
    }
    total = sum(sizes.values())
    left = total - sum(sizes[key] for key in done)
    if not left:
        return []
    cluster.start(min(math.ceil(left / _BYTES_A_WORKER), len(sizes) - len(done)))
    aim = left / (_BATCHES_A_THREAD * cluster.threads())
    if not cluster.is_own:  # It may grow, as a batch system starts its workers.
        aim = min(aim, max(2 * _BYTES_A_WORKER, left / _BATCHES_OF_A_LARGE_JOB))
    brief = cluster.is_own and left < _BYTES_A_WORKER

    def calls() -> Iterator[tuple[Any, ...]]:
        for partition, pieces in plan.partition:
            if pending := [piece for piece in pieces if piece.key not in done]:
                task = cluster.share(_uncompiled(partition.task) if brief else partition.task)
                for batch in partition.batches(pending, aim):
                    yield task, partition.batch(batch), str(parts.folder)

    bad = []
    with progress.stage("Scoring", total, total - left):
        for (_, batch, _), result in cluster.run(score_batch, calls(), progress.tick):
            if isinstance(result, BadFileError):
                bad.append(result)
                if not skip_bad_files:
                    break
            elif isinstance(result, ClusterError):
                paths = sorted({s.path for r in batch.readers.values() for s in r.sources})
                more = f" and {count(len(paths) - 1, 'other file')}" * (len(paths) > 1)
                raise ClusterError(f"{result} It was reading {paths[0]}{more}.")
            elif isinstance(result, Exception):
                raise result
            else:
                finished[result] = batch.keys
                progress.advance(sum(sizes[key] for key in batch.keys))
    return bad
