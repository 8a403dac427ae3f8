"""The ensemble scores beside their fastest peers. Arguments choose rows by a part of their name."""

import sys
from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.harness import (
    against,
    best_times,
    extra_memory,
    milliseconds,
    print_header,
    print_machine,
    print_row,
)
from tests.benchmarks.work import NUMPY_PEERS, Work, ensemble, vectors

FINE, COARSE = (721, 1440), (181, 360)
SWEEP = xr.DataArray(np.linspace(-1, 2, 20, dtype=np.float32), dims="threshold")

# The work, the least ratio that we accept, and the options that it runs under.
ROWS = {
    "`crps`, 721 x 1440": (lambda: Work("crps", *ensemble(FINE)), 12, {}),
    "`twcrps`, one threshold": (lambda: Work("twcrps", *ensemble(FINE), 0.5), 20, {}),
    "`twcrps`, 181 x 360, 20 thresholds": (
        lambda: Work("twcrps", *ensemble(COARSE), SWEEP),
        60,
        {},
    ),
    "`owcrps`, 721 x 1440": (lambda: Work("owcrps", *ensemble(FINE), 0.5), 15, {}),
    "`clogs`, 181 x 360, bandwidth given": (
        lambda: Work("clogs", *ensemble(COARSE), 0.5, options={"bandwidth": 0.5}),
        6,
        {},
    ),
    "`es`, 20,000 vectors of 2": (lambda: Work("es", *vectors(20_000, 2)), 15, {}),
    "`mmds`, 20,000 vectors of 2": (lambda: Work("mmds", *vectors(20_000, 2)), 20, {}),
    "`es`, 8 fields of 29,040": (lambda: Work("es", *vectors(8, 29_040)), 5, {}),
    "`vs`, 500 vectors of 100": (lambda: Work("vs", *vectors(500, 100)), 6, {}),
    "`crps`, one thread": (lambda: Work("crps", *ensemble(FINE)), 7, {"threads": 1}),
    "`crps`, NumPy engine against NumPy peers, one thread": (
        lambda: Work("crps", *ensemble(FINE)),
        2,
        {"engine": "numpy", "threads": 1},
    ),
}


def main(wanted=()):
    print_machine("numpy", "xarray", "numba", "xskillscore", "scores", "scoringrules")
    print_header(
        *("work", "xwscore", "fastest peer", "times faster", "at least"),
        *("extra memory", "one read of the input"),
    )
    for name, (make, least, execution) in ROWS.items():
        if wanted and not any(part in name for part in wanted):
            continue
        work = make()
        call = partial(work.ours, **execution)
        ours, peers = work.race({"xwscore": call})
        if execution.get("engine") == "numpy":
            peers = {key: time for key, time in peers.items() if key in NUMPY_PEERS}
        peer = min(peers, key=peers.get)
        read = best_times({"read": work.fcst.values.max}, 0.3)["read"]
        print_row(
            name,
            milliseconds(ours["xwscore"]),
            f"{peer}, {milliseconds(peers[peer])}",
            against(peers[peer] / ours["xwscore"], least),
            least,
            f"{extra_memory(call):.1f} MB",
            milliseconds(read),
        )


if __name__ == "__main__":
    main(sys.argv[1:])
