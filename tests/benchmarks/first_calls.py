"""The first calls in a new process: the default engine beside NumPy, with and without a cache.

Arguments are numbers of cases, in the place of the usual ones.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np

from tests.benchmarks.harness import milliseconds, print_header, print_machine, print_row

SIZES = [3_000, 30_000, 300_000, 3_000_000]
AT_MOST, ROUNDS = 1.25, 3
SCORES = ["crps", "brier", "clogs", "owcrps"]

# Each time includes whatever the call imports, numba too.
PROGRAM = """
import sys, time, numpy as np, xarray as xr, xwscore as xw
engine, cases, *names = sys.argv[1:]
values = np.random.default_rng(0).standard_normal((51, int(cases)), np.float32)
both = xr.DataArray(values, dims=["member", "case"])
xw.set_options(engine=engine)
for name in names:
    start = time.perf_counter()
    weight = [] if name == "crps" else [xw.weights.above(0.5)]
    getattr(xw, name)(both[0], both[1:], *weight)
    print(time.perf_counter() - start)
"""


def seconds(engine, cases, cache=None):
    """Those of each score, in one process. Without a folder for the cache, it starts empty."""
    with tempfile.TemporaryDirectory() as empty:
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM, engine, str(cases), *SCORES],
            env=os.environ | {"XWSCORE_CACHE_DIR": cache or empty},
            capture_output=True,
            check=True,
        )
    return np.array(done.stdout.split(), float)


def main(sizes):
    print_machine("numpy", "numba")
    print_header(
        *("cases of 50 members", "cache", "NumPy engine", "default engine"),
        *("ratio", "at most", *(f"`{name}`" for name in SCORES)),
    )
    with tempfile.TemporaryDirectory() as filled:
        seconds("numba", 100, filled)
        ways = {"numpy": ("numpy", None), "empty": ("auto", None), "filled": ("auto", filled)}
        for cases in sizes:
            rounds = [
                [seconds(engine, cases, cache) for engine, cache in ways.values()]
                for _ in range(ROUNDS)
            ]
            best = dict(zip(ways, np.min(rounds, axis=0), strict=True))
            numpy = best.pop("numpy")
            for cache, times in best.items():
                ratio = times.sum() / numpy.sum()
                print_row(
                    *(f"{cases:,}", cache, milliseconds(numpy.sum()), milliseconds(times.sum())),
                    f"{ratio:.2f}" if ratio <= AT_MOST else f"**{ratio:.2f}, over**",
                    AT_MOST,
                    *(f"{one:.2f}" for one in times / numpy),
                )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
