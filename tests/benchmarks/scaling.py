"""How time and memory grow with the job."""

from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.harness import (
    best_times,
    extra_memory,
    milliseconds,
    print_header,
    print_row,
    warm_up,
)
from tests.benchmarks.work import Work, ensemble, vectors

SWEEP = xr.DataArray(np.linspace(-1, 2, 20), dims="threshold")
ROWS = {
    "`crps`, 200,000 cases": lambda k: Work("crps", *ensemble((200 * k, 1000))),
    "`twcrps`, 20 thresholds, 100,000 cases": lambda k: Work(
        "twcrps", *ensemble((100 * k, 1000)), SWEEP
    ),
    "`owcrps`, smooth weight, 30,000 cases": lambda k: Work(
        "owcrps", *ensemble((30 * k, 1000)), 0.5, True
    ),
    "`clogs`, 100,000 cases": lambda k: Work("clogs", *ensemble((100 * k, 1000)), 0.5),
    "`es`, 50,000 vectors of 2": lambda k: Work("es", *vectors(50_000 * k, 2)),
    "`vs`, 1,000 vectors of 100": lambda k: Work("vs", *vectors(1000 * k, 100)),
    "`es`, a field of 100,000 points": lambda k: Work("es", *vectors(1, 100_000 * k)),
    "`vs`, `max_lag=3`, a field of 100,000 points": lambda k: Work(
        "vs", *vectors(1, 100_000 * k), options={"max_lag": 3}
    ),
}


def main():
    print_header("work", "time", "ten times the size", "extra memory", "ten times the size")
    for name, make in ROWS.items():
        calls = {factor: partial(make(factor).ours) for factor in (1, 10)}
        warm_up(calls[1])
        times = best_times(calls, 1.0)
        memory = [f"{extra_memory(call):.1f} MB" for call in calls.values()]
        print_row(name, milliseconds(times[1]), f"x {times[10] / times[1]:.1f}", *memory)


if __name__ == "__main__":
    main()
