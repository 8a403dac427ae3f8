"""A piece of work on an ensemble, as xwscore and as each peer that can do it would be called."""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.special
import xarray as xr

import xwscore as xw
from tests.benchmarks.harness import best_times, check_agreement, warm_up
from tests.helpers import in_backend


def ensemble(shape, members=50, dtype=np.float32, member_axis=0, dims=("lat", "lon")):
    """Seeded observations and members, standard normal."""
    rng = np.random.default_rng(0)
    obs = xr.DataArray(rng.standard_normal(shape, dtype=dtype), dims=dims)
    shape, dims = list(shape), list(dims)
    shape.insert(member_axis, members)
    dims.insert(member_axis, "member")
    return obs, xr.DataArray(rng.standard_normal(shape, dtype=dtype), dims=dims)


def vectors(count, size, members=50, dtype=np.float32, member_axis=0):
    return ensemble((count, size), members, dtype, member_axis, ("case", "component"))


NUMPY_PEERS = ("scores", "scoringrules (numpy)")
"""The paths of peers that are not compiled."""


@dataclass
class Work:
    """``threshold`` makes the weight ``above``, or with ``smooth`` ``norm_cdf`` of scale 1."""

    score: str
    obs: xr.DataArray
    fcst: xr.DataArray
    threshold: object = None
    smooth: bool = False
    options: dict = field(default_factory=dict)

    def ours(self, **execution):
        weight, options = [], dict(self.options)
        if self.threshold is not None:
            make = partial(xw.weights.norm_cdf, scale=1) if self.smooth else xw.weights.above
            weight.append(make(self.threshold))
        if "component" in self.fcst.dims:
            options["vector_dims"] = "component"
        with xw.set_options(**execution):
            return getattr(xw, self.score)(self.obs, self.fcst, *weight, **options)

    def peers(self):
        """The calls of the peers that can do this work, by name."""
        calls = {"xskillscore": self._xskillscore(), "scores": self._scores()}
        for backend in ("numpy", "numba"):
            calls[f"scoringrules ({backend})"] = self._scoringrules(backend)
        return {name: call for name, call in calls.items() if call is not None}

    def race(self, entrants, seconds=1.0):
        """The best times of our calls, and those of the peers that give the same answer."""
        warm_up(self.ours)
        expected, peers = self.ours(), {}
        for name, call in entrants.items():
            check_agreement(name, expected, call())
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for name, call in self.peers().items():
                answer = call()
                if self.score.startswith("ow"):  # Peers have no one answer where it is undefined.
                    answer = np.where(np.isnan(expected), np.nan, answer)
                check_agreement(name, expected, answer, rtol=1e-3)
                peers[name] = call
            times = best_times(entrants | peers, seconds * len(entrants | peers), rounds=3)
        return {name: times[name] for name in entrants}, {name: times[name] for name in peers}

    def _chain(self, z):
        if not self.smooth:
            return np.maximum(z, self.threshold)
        u = z - self.threshold
        return u * scipy.special.ndtr(u) + np.exp(-0.5 * u * u) / 2.5066282746310002

    def _weight(self, z):
        return scipy.special.ndtr(z - self.threshold) if self.smooth else z > self.threshold

    def _xskillscore(self):
        import xskillscore

        if self.score != "crps" or self.options.get("fair"):
            return None
        weights = self.options.get("member_weights")
        if weights is not None:
            weights = weights.broadcast_like(self.fcst).transpose(..., "member")
        return partial(xskillscore.crps_ensemble, self.obs, self.fcst, weights, dim=[])

    def _scores(self):
        from scores import probability

        if self.score not in ("crps", "twcrps") or "member_weights" in self.options:
            return None
        data = self.fcst, self.obs, "member"
        options = {"method": "fair" if self.options.get("fair") else "ecdf", "preserve_dims": "all"}
        if self.score == "crps":
            return partial(probability.crps_for_ensemble, *data, **options)
        if self.smooth:
            return partial(probability.tw_crps_for_ensemble, *data, self._chain, **options)
        return partial(probability.tail_tw_crps_for_ensemble, *data, self.threshold, **options)

    def _scoringrules(self, backend):
        import scoringrules

        options, kind = self.options, self.score[:2]
        if options.get("skipna") or isinstance(self.threshold, xr.DataArray):
            return None
        multivariate = "component" in self.fcst.dims
        # These build an M x M array for every case at once.
        square = kind in ("ow", "vr") and not multivariate and backend == "numpy"
        if square and self.fcst.size * self.fcst.sizes["member"] > 5e8:
            return None
        # Some of its functions only work with the axes in their default places.
        fcst = self.fcst.transpose(..., "member", *["component"] * multivariate)
        keywords = {}
        if options.get("fair"):
            keywords["estimator"] = "fair" if multivariate else "pwm"
        if "member_weights" in options:
            shape = fcst.shape[: fcst.ndim - multivariate]
            keywords["ens_w"] = np.broadcast_to(options["member_weights"], shape)
        if "bandwidth" in options:
            keywords["bw"] = np.full(self.obs.shape, options["bandwidth"], self.obs.dtype)
        if self.threshold is not None and not (self.smooth or multivariate):
            keywords["a"] = self.threshold
        elif self.threshold is not None and kind == "tw":
            keywords["v_func"] = self._chain
        elif self.threshold is not None:
            keywords["w_func"] = (
                (lambda z: self._weight(z).prod(-1)) if multivariate else self._weight
            )
        function = getattr(scoringrules, f"{self.score.replace('mmds', 'gksmv')}_ensemble")
        function = in_backend(partial(function, **keywords), backend)
        constant = 0.5 if self.score == "mmds" else 0.0
        if self.score == "vrmmds":
            constant = 0.5 * self._weight(self.obs.values).prod(-1) ** 2
        y, x = self.obs.values, fcst.values
        if self.score == "vrcrps":  # It takes only one axis of cases.
            y, x = y.ravel(), x.reshape(y.size, -1)
            return lambda: function(y, x).reshape(self.obs.shape)
        return lambda: function(y, x) - constant
