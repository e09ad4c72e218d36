"""The parametric bootstrap: fits to samples that are drawn from a fitted model.

See Davison and Hinkley (1997), section 2.2. Each sample has the record's years, thresholds and
covariates. A maximum has eΛ(z) = E, and a peak Λ(z) = Λ(u) exp(−E), where E is standard
exponential. Every sample of peaks holds their expected number n. To allow for the rate being
estimated, its exposure is multiplied by n / N, where N is Poisson with the mean n.

The samples are not rounded. Their values are independent, so the refits are spread about the
estimates by √`Fit.dependence`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from climext._fits.fit import Fit, estimate
from climext._fits.posterior import Draws
from climext._fits.sample import Sample, Standardized
from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.jit import Floats, Integers
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE

_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Simulator:
    """Draws samples from the fit of one cell, in its standard units."""

    model: Fit
    threshold: Floats  # of each group, like the three below
    exposure: Floats
    covariate: Floats
    log_rate: Floats  # at the threshold

    @classmethod
    def of(cls, fit: Fit, cell: int, threshold: Floats | None = None) -> Self:
        """Take one cell of `fit`. Its peaks are drawn above `threshold`, by default its own."""
        problem, groups = fit.sample.problem, fit.sample.groups_of(cell)
        model, g = replace(fit, theta=fit.theta[cell : cell + 1]), problem.covariate[groups]
        lowest = problem.threshold[groups] if threshold is None else threshold
        log_rate = model.value(model.ask(LOG_RATE, lowest, g))[0]
        return cls(model, problem.threshold[groups], problem.exposure[groups], g, log_rate)

    @property
    def expected(self) -> Floats:
        """The expected number of peaks in each group."""
        return np.asarray(self.exposure * np.exp(self.log_rate))

    def draw(
        self, shape: tuple[int, int], random: Generator, for_years: Generator
    ) -> tuple[Floats, Integers]:
        """Return the peaks or maxima on (samples, values), and the group of each."""
        model, n_groups = self.model, len(self.exposure)
        if model.form.of_maxima:
            group = np.broadcast_to(np.arange(n_groups), shape)
            log_period = random.gumbel(size=shape) + np.log(self.exposure)
        else:
            group = np.sort(
                for_years.choice(n_groups, shape, p=self.expected / self.expected.sum())
            )
            log_period = random.standard_exponential(shape) - self.log_rate[group]
        asked = model.ask(LEVEL, log_period.ravel(), self.covariate[group.ravel()])
        return model.value(asked).reshape(shape), group

    def sample(self, peak: Floats, group: Integers, stretch: Floats, step: float) -> Standardized:
        """Return what was drawn as a sample, with each one's exposure times its `stretch`."""
        form, by_year = self.model.form._replace(tail="upper"), (len(peak), 1, len(self.exposure))
        sample = Sample(
            peak[:, None],
            group[:, None].astype(float),
            peak[:, None] if form.of_maxima else np.broadcast_to(self.threshold, by_year),
            stretch[:, None, None] * self.exposure,
            np.broadcast_to(self.covariate, (*by_year, self.covariate.shape[1])),
            np.full(by_year[:2], step),
        )
        return Standardized.of(
            sample, form._replace(distribution="normal") if form.on_logs else form
        )


def draws(fit: Fit, cell: int, bootstrap: Bootstrap) -> Draws:
    """Return the parameters of one cell's refits. They depend on the seed, and on no other cell."""
    simulator, random = Simulator.of(fit, cell), np.random.default_rng(bootstrap.seed)
    (for_years,) = random.spawn(1)
    n = n_groups = len(simulator.exposure)
    stretch = np.ones(bootstrap.n_resamples)
    if not fit.form.of_maxima:
        n = round(simulator.expected.sum())
        stretch = n / np.maximum(random.poisson(n, bootstrap.n_resamples), 1)
    refits = []
    for part in np.array_split(stretch, 1 + len(stretch) * max(n, n_groups) // _VALUES_AT_ONCE):
        peak, group = simulator.draw((len(part), n), random, for_years)
        refits.append(_refit(simulator.sample(peak, group, part, step=0)))
    theta = np.concatenate(refits)
    theta = theta[~np.isnan(theta[:, 0])]
    theta += (np.sqrt(fit.dependence[cell]) - 1) * (theta - fit.theta[cell])
    return Draws(theta, np.ones(len(theta)) / len(theta), is_enough=True)


def _refit(sample: Standardized) -> Floats:
    """Return θ in the units in which the sample was drawn."""
    found = sample.parameters(estimate(sample)[0].theta)
    return np.column_stack(found._replace(scale=np.log(found.scale)))
