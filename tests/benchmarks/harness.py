"""Timing, memory and printing for every benchmark."""

import importlib.metadata
import platform
import time
import tracemalloc
from pathlib import Path

import numpy as np
import xarray as xr
from packaging.version import Version

from xwscore.options import set_options, usable_cores

NEWEST_PEERS = {"scoringrules": "0.12", "scores": "2.7", "xskillscore": "0.0.29"}
"""The releases against which the floors were set. Older ones are slower, and flatter us."""


def warm_up(*calls):
    """Make the compiled kernels ready, as in a long session. `first_calls` times the start."""
    with set_options(engine="numba"):
        for call in calls:
            call()


def against(ratio, least):
    """A ratio, marked if it falls short of its floor."""
    return f"{ratio:.3g}" if ratio >= least else f"**{ratio:.3g}, short**"


def best_times(calls, seconds=2.0, rounds=3):
    """The least time of each call in a dict. They take turns, so noise meets them all alike."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            until = time.perf_counter() + seconds / rounds / len(calls)
            while True:
                start = time.perf_counter()
                call()
                best[name] = min(best[name], time.perf_counter() - start)
                if time.perf_counter() > until:
                    break
    return best


def extra_memory(call):
    """The peak in MB of what a call allocates beyond its result."""
    tracemalloc.start()
    try:
        result = call()
        return (tracemalloc.get_traced_memory()[1] - result.nbytes) / 1e6
    finally:
        tracemalloc.stop()


def check_agreement(name, ours, theirs, rtol=1e-4):
    """Raise unless a peer gives our answer, relative to the scores' usual size."""
    if isinstance(theirs, xr.DataArray):
        theirs = theirs.transpose(*ours.dims)
    ours = np.asarray(ours)
    floor = rtol * np.nanmean(np.abs(ours))
    np.testing.assert_allclose(theirs, ours, rtol=rtol, atol=floor, err_msg=f"{name} disagrees")


def print_machine(*packages):
    """The processor, and the versions of Python and of the packages."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = [f"{name} {importlib.metadata.version(name)}" for name in packages]
    print(f"{usable_cores()} cores of {models[0] if models else platform.processor()}")
    print(", ".join([f"Python {platform.python_version()}", *versions]))
    for name in sorted(NEWEST_PEERS.keys() & packages):
        if Version(found := importlib.metadata.version(name)) < Version(NEWEST_PEERS[name]):
            print(
                f"NOT THE NEWEST: {name} is {found}, and the floors hold against "
                f"{NEWEST_PEERS[name]}. A newer Python may bring it."
            )


def print_header(*titles):
    """Begin a Markdown table."""
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def milliseconds(seconds):
    return f"{seconds * 1e3:,.0f} ms" if seconds >= 0.01 else f"{seconds * 1e3:.2g} ms"
