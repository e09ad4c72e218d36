"""Check the options of a K-gaps estimate of θ against each other, and run it."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import xarray as xr

from climext._core import inputs
from climext._core.apply.extremes import Extremes
from climext._core.apply.pooling import POOLED_COUNTS, Pool, from_sums
from climext._core.errors import InputError, Option, joined
from climext._kernels.clustering import corrected, kgaps
from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.clustering.gaps import TREATMENTS
from climext._kernels.clustering.pooling import moments_length

_NAMES = ("theta", "se", "lower", "upper", "n_clusters")
# What goes with each estimator, and with a pool. The first interval is the default.
_ALLOWED: dict[str, dict[str, tuple[str | None, ...]]] = {
    "mle": {
        "gaps": TREATMENTS,
        "variance": kgaps.VARIANCES,
        "interval": ("normal", "likelihood", "bootstrap", None),
    },
    "corrected": {
        "gaps": ("joined",),
        "variance": ("adjusted",),
        "interval": ("wilson", "normal", "bootstrap", None),
    },
}
_WITH_POOL: dict[str, tuple[str | None, ...]] = {
    "gaps": ("joined",),
    "variance": ("adjusted", "sandwich"),
    "interval": ("normal", "likelihood", "wilson", None),
}


@dataclass(frozen=True)
class Estimation:
    """The options of `kgaps.fit` that say how θ and its interval are estimated."""

    estimator: str
    gaps: str = "joined"
    variance: str = "adjusted"
    interval: str | None = "wilson"
    level: float = 0.95
    bootstrap: Bootstrap | None = None

    @classmethod
    def of(
        cls,
        estimator: str,
        gaps: str,
        variance: str,
        interval: str | None,
        level: float,
        n_resamples: int,
        seed: int | None,
    ) -> Self:
        """Check the options, and resolve those that are "auto"."""
        inputs.one_of("estimator", estimator, ("auto", *_ALLOWED))
        inputs.one_of("gaps", gaps, TREATMENTS)
        inputs.one_of("variance", variance, kgaps.VARIANCES)
        inputs.one_of("interval", interval, ("auto", "wilson", *_ALLOWED["mle"]["interval"]))
        if estimator == "auto":
            needs_mle = gaps != "joined" or variance != "adjusted" or interval == "likelihood"
            estimator = "mle" if needs_mle else "corrected"
        interval = _ALLOWED[estimator]["interval"][0] if interval == "auto" else interval
        bootstrap = inputs.bootstrap_for(interval, n_resamples, seed)
        self = cls(estimator, gaps, variance, interval, inputs.confidence_level(level), bootstrap)
        self._check(_ALLOWED[estimator], f"the estimator {estimator!r}")
        return self

    def run(
        self, extremes: Extremes, settings: dict[str, Any], pool: Pool | None = None
    ) -> xr.Dataset:
        """Estimate θ for each series or for the `pool`, and record the `settings` in the result."""
        extremes, shared = extremes.for_theta(), {"interval": self.interval, "level": self.level}
        chosen = {"estimator": self.estimator, "gaps": self.gaps, "variance": self.variance}
        settings = settings | chosen | shared | (self.bootstrap._asdict() if self.bootstrap else {})
        if pool and pool.dims:
            self._check(_WITH_POOL, Option("pool"))
            pool.check_years(extremes)
            result = self.from_sums(self.sums(extremes, pool), pool.independent)
            return extremes.labelled(result, settings | pool.recorded)
        model: Any = corrected.estimate
        if self.estimator == "mle":
            model = partial(kgaps.estimate, treatment=self.gaps, variance=self.variance)
        return extremes.run(model, _NAMES, settings, bootstrap=self.bootstrap, **shared)

    def sums(self, extremes: Extremes, pool: Pool) -> xr.DataArray:
        """Return the sums of the pool, from which its θ follows."""
        model: Any = corrected.sums
        if self.estimator == "mle":
            model = partial(kgaps.sums, variance=self.variance)
        return pool.sums(extremes, model, partial(moments_length, independent=pool.independent))

    def from_sums(self, sums: xr.DataArray, independent: bool) -> xr.Dataset:
        """Return the θ of a pool, from its `sums`."""
        pooled = kgaps.pooled if self.estimator == "mle" else corrected.pooled
        kernel = partial(pooled, independent=independent, interval=self.interval, level=self.level)
        return from_sums(sums, kernel, [*_NAMES, *POOLED_COUNTS])

    def _check(self, allowed: dict[str, tuple[str | None, ...]], context: str) -> None:
        """Refuse an option that is not `allowed`, and name those that go with the `context`."""
        for name, choices in allowed.items():
            if (value := getattr(self, name)) not in choices:
                usable = [choice for choice in choices if choice in _ALLOWED[self.estimator][name]]
                others = joined(" or ", [Option(name, choice) for choice in usable])
                raise InputError(
                    Option(name, value) + " does not go with " + context + ". Use " + others + "."
                )
