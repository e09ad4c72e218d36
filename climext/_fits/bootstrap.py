"""The parametric bootstrap: fits to samples that are drawn from a fitted model.

See Davison and Hinkley (1997), section 2.2. Each sample has the record's years, thresholds and
covariates. A maximum has eΛ(z) = E, and a peak Λ(z) = Λ(u) exp(−E), where E is standard
exponential. Every sample of peaks holds their expected number n. To allow for the rate being
estimated, its exposure is multiplied by n / N, where N is Poisson with the mean n.

The samples are not rounded. Their values are independent, so the refits are spread about the
estimates by √`Fit.dependence`.
"""

from dataclasses import replace

import numpy as np

from climext._fits.fit import Fit, estimate
from climext._fits.posterior import Draws
from climext._fits.sample import Sample, Standardized
from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.jit import Floats
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE

_VALUES_AT_ONCE = 2**18


def draws(fit: Fit, cell: int, bootstrap: Bootstrap) -> Draws:
    """Return the parameters of one cell's refits. They depend on the seed, and on no other cell."""
    problem, groups = fit.sample.problem, fit.sample.groups_of(cell)
    threshold, exposure = problem.threshold[groups], problem.exposure[groups]
    model, g = replace(fit, theta=fit.theta[cell : cell + 1]), problem.covariate[groups]
    log_rate = model.value(model.ask(LOG_RATE, threshold, g))[0]
    expected = exposure * np.exp(log_rate)  # number of peaks in each group
    form = fit.form._replace(tail="upper")
    form = form._replace(distribution="normal") if form.on_logs else form

    random = np.random.default_rng(bootstrap.seed)
    (for_years,) = random.spawn(1)
    n = n_groups = len(exposure)
    stretch = np.ones(bootstrap.n_resamples)
    if not form.of_maxima:
        n = round(expected.sum())
        stretch = n / np.maximum(random.poisson(n, bootstrap.n_resamples), 1)
    refits = []
    for part in np.array_split(stretch, 1 + len(stretch) * max(n, n_groups) // _VALUES_AT_ONCE):
        shape, by_year = (len(part), n), (len(part), 1, n_groups)
        if form.of_maxima:
            group = np.broadcast_to(np.arange(n_groups), shape)
            log_period = random.gumbel(size=shape) + np.log(exposure)
        else:
            group = np.sort(for_years.choice(n_groups, shape, p=expected / expected.sum()))
            log_period = random.standard_exponential(shape) - log_rate[group]
        peak = model.value(model.ask(LEVEL, log_period.ravel(), g[group.ravel()])).reshape(shape)
        sample = Sample(
            peak[:, None],
            group[:, None].astype(float),
            peak[:, None] if form.of_maxima else np.broadcast_to(threshold, by_year),
            part[:, None, None] * exposure,
            np.broadcast_to(g, (*by_year, g.shape[1])),
            np.zeros(by_year[:2]),
        )
        refits.append(_refit(Standardized.of(sample, form)))
    theta = np.concatenate(refits)
    theta = theta[~np.isnan(theta[:, 0])]
    theta += (np.sqrt(fit.dependence[cell]) - 1) * (theta - fit.theta[cell])
    return Draws(theta, np.ones(len(theta)) / len(theta), is_enough=True)


def _refit(sample: Standardized) -> Floats:
    """Return θ in the units in which the sample was drawn."""
    found = sample.parameters(estimate(sample)[0].theta)
    return np.column_stack(found._replace(scale=np.log(found.scale)))
