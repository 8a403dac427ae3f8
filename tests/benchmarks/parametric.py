"""Exact scores of a million distributions, beside scoringrules and beside sampling."""

from functools import partial

import numpy as np
import scoringrules as sr
import xarray as xr

import xwscore as xw
from tests.benchmarks.harness import (
    against,
    best_times,
    check_agreement,
    extra_memory,
    milliseconds,
    print_header,
    print_machine,
    print_row,
    warm_up,
)
from tests.helpers import in_backend

CASES, SAMPLED, MEMBERS = 1_000_000, 20_000, 1000
WEIGHTS = {
    "interval, `above(1)`": (xw.weights.above(1), 100),
    "smooth, `norm_cdf(1, 1)`": (xw.weights.norm_cdf(1, 1), 5),
}


def forecasts(count):
    """Locations, scales, numbers from 0 to 1 for shapes, and observations that suit them."""
    random = np.random.default_rng(0)
    loc, scale = random.normal(0.5, 1, count), random.uniform(0.5, 2, count)
    arrays = loc, scale, random.random(count), random.normal(loc, scale)
    return [xr.DataArray(array, dims="case") for array in arrays]


def censored_normal(loc, scale):
    return xw.dist.Normal(loc, scale).censored(lower=0)


def closed_forms():
    loc, scale, unit, y = forecasts(CASES)
    rows = {
        "normal": (xw.dist.Normal, sr.crps_normal, y, loc, scale),
        "logistic": (xw.dist.Logistic, sr.crps_logistic, y, loc, scale),
        "censored normal": (
            censored_normal,
            partial(sr.crps_cnormal, lower=0.0),
            y.clip(0),
            loc,
            scale,
        ),
        "gamma": (
            xw.dist.Gamma,
            lambda y, shape, scale, backend: sr.crps_gamma(y, shape, scale=scale, backend=backend),
            *(2 * abs(y), 0.5 + 4 * unit, scale),
        ),
        "GEV": (xw.dist.GEV, sr.crps_gev, y, 0.6 * unit - 0.2, loc, scale),
    }
    print_header(
        "`crps` of", "xwscore", "scoringrules", "times faster", "on one thread", "extra memory"
    )
    for name, (family, peer, *arrays) in rows.items():

        def ours(threads=None, family=family, arrays=arrays):
            with xw.set_options(threads=threads):
                return xw.crps(arrays[0], family(*arrays[1:]))

        warm_up(ours)
        values = [array.values for array in arrays]
        peers = {end: partial(in_backend(peer, end), *values) for end in ("numpy", "numba")}
        with np.errstate(all="ignore"):
            for backend, call in peers.items():
                check_agreement(f"scoringrules ({backend}), {name}", ours(), call(), 1e-6)
            times = best_times({"ours": ours, "serial": partial(ours, 1), **peers}, 1.0)
        fastest = min(times[backend] for backend in peers)
        print_row(
            name,
            *map(milliseconds, (times["ours"], fastest)),
            *(f"{fastest / times[key]:.1f}" for key in ("ours", "serial")),
            f"{extra_memory(ours):.1f} MB",
        )


def weighted():
    """Sampling is timed on fewer cases, since all would take 8 GB, and scaled to a million."""
    loc, scale, _, y = forecasts(CASES)
    y = y.clip(0)

    def exact(weight, count=CASES):
        return xw.twcrps(y[:count], censored_normal(loc[:count], scale[:count]), weight)

    def by_sample(weight):
        members = censored_normal(loc[:SAMPLED], scale[:SAMPLED]).sample(MEMBERS, seed=0)
        return xw.twcrps(y[:SAMPLED], members, weight)

    def by_numpy(weight):
        draws = np.random.default_rng(0).standard_normal((SAMPLED, MEMBERS))
        draws *= scale.values[:SAMPLED, None]
        draws += loc.values[:SAMPLED, None]
        members = xr.DataArray(np.maximum(draws, 0, out=draws), dims=("case", "member"))
        return xw.twcrps(y[:SAMPLED], members, weight)

    print_header(
        *("`twcrps` of a censored normal", "exact", "1,000 samples", "times faster", "at least"),
        "extra memory, 100,000 and 1,000,000 cases",
    )
    for name, (weight, least) in WEIGHTS.items():
        routes = {route: partial(route, weight) for route in (by_sample, by_numpy)}
        warm_up(partial(exact, weight, 100))
        for route, call in routes.items():
            check_agreement(route.__name__, exact(weight, SAMPLED).mean(), call().mean(), 3e-3)
        times = best_times({"exact": partial(exact, weight), **routes}, 0.5, rounds=2)
        sampling = min(times[route] for route in routes) * CASES / SAMPLED
        memory = (extra_memory(partial(exact, weight, count)) for count in (CASES // 10, CASES))
        print_row(
            name,
            *map(milliseconds, (times["exact"], sampling)),
            against(sampling / times["exact"], least),
            least,
            ", ".join(f"{size:.1f} MB" for size in memory),
        )


def small_call():
    loc, scale, _, y = forecasts(2000)
    y = y.clip(0)
    times = best_times({"logs": lambda: xw.logs(y, censored_normal(loc, scale))}, 0.5)
    print(f"\nBuilding 2,000 censored normals and taking `logs`: {milliseconds(times['logs'])}")


def main():
    print_machine("numpy", "scipy", "xarray", "numba", "scoringrules")
    closed_forms()
    weighted()
    small_call()


if __name__ == "__main__":
    main()
