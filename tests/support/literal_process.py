"""The point-process likelihood as its formula stands, and scipy's searches of it."""

import numpy as np
from scipy import optimize


def location_and_scale(theta, model, g):
    location, scale, _, slope, *spread = theta
    if model == "scale":
        return location * np.exp(slope * g), scale * np.exp(slope * g)
    return location + slope * g, scale * np.exp(spread[0] * g if spread else 0 * g)


def rate(theta, model, z, g):
    mu, sigma = location_and_scale(theta, model, g)
    with np.errstate(all="ignore"):
        return np.maximum(1 + theta[2] * (z - mu) / sigma, 0) ** (-1 / theta[2])


def parameters(fit):
    names = ["location", "scale", "shape", "slope", *["spread"] * ("spread" in fit)]
    return np.array([float(fit[name]) for name in names])


def by_year(fit):
    """The function that gives each year's −ℓ, from what an upper-tail fit holds."""
    used = fit.where(fit.exposure > 0, drop=True)
    g, model, half = used.covariate.values, fit.attrs["model"], float(fit.rounding_step) / 2
    of_maxima = fit.attrs["extremes"] == "maxima"
    if of_maxima:
        u, z, year = used.maximum.values, used.maximum.values, np.arange(len(g))
    else:
        u, z = used.threshold.values, fit.peak.dropna("cluster").values
        year = np.searchsorted(used.year, fit.peak_year.dropna("cluster"))
    exposure = used.exposure.values

    def terms(theta):
        expected = exposure * rate(theta, model, u, g)
        with np.errstate(all="ignore"):
            if half:
                low, high = (rate(theta, model, z + offset, g[year]) for offset in (-half, half))
                if of_maxima:
                    return -np.log(np.exp(-high) - np.exp(-low))
                return expected - np.bincount(year, np.log(low - high), len(g))
            sigma = location_and_scale(theta, model, g[year])[1]
            of_peaks = np.log(sigma) - (1 + theta[2]) * np.log(rate(theta, model, z, g[year]))
            return expected + np.bincount(year, of_peaks, len(g))

    return terms


def negative_log_likelihood(fit):
    terms = by_year(fit)
    return lambda theta: (
        min(np.nan_to_num(terms(theta).sum(), nan=np.inf), 1e10) if theta[2] > -1 else 1e10
    )


def careful_minimum(function, start):
    for _ in range(3):
        options = {"xatol": 1e-9, "fatol": 1e-11, "maxfev": 5000}
        start = optimize.minimize(function, start, method="Nelder-Mead", options=options).x
    return function(start)


def jacobian(function, theta):
    steps = 1e-4 * np.eye(len(theta))
    return np.array([(function(theta + h) - function(theta - h)) / 2e-4 for h in steps]).T


def profile_limits(fit, quantity):
    """Its extremes within the χ² cut-off, which the sandwich may raise."""
    theta, nll = parameters(fit), negative_log_likelihood(fit)
    covariance = np.linalg.inv(jacobian(lambda point: jacobian(nll, point), theta))
    gradient, scores = jacobian(quantity, theta), jacobian(by_year(fit), theta)
    factor = np.sum((scores @ covariance @ gradient) ** 2) / (gradient @ covariance @ gradient)
    ceiling, root = (
        nll(theta) + 3.841458820694124 / 2 * max(factor, 1),
        np.linalg.cholesky(covariance),
    )
    size = np.linalg.norm(gradient @ root)

    def at_edge(direction):
        step = root @ direction / np.linalg.norm(direction)
        return quantity(
            theta + step * optimize.brentq(lambda r: nll(theta + r * step) - ceiling, 0, 9)
        )

    found = [
        optimize.minimize(
            lambda x, side=side: -side * at_edge(x) / size / 4, side * gradient @ root / size
        )
        for side in (-1, 1)
    ]
    return [at_edge(result.x) for result in found]
