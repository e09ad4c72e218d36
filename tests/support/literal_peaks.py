"""Peaks over threshold by their definitions, with no thought for speed."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import exprel


def events(values, steps, threshold, k):
    """(peak, its step, first step, last step, size) for each cluster."""
    clusters = []
    for step, value in zip(steps, values, strict=True):
        if value > threshold:
            if not clusters or step - clusters[-1][-1][0] > k:
                clusters.append([])
            clusters[-1].append((step, value))
    peaks = [max(cluster, key=lambda member: member[1]) for cluster in clusters]
    return [
        (peak, step, cluster[0][0], cluster[-1][0], len(cluster))
        for (step, peak), cluster in zip(peaks, clusters, strict=True)
    ]


def log_likelihood(y, scale, shape):
    x = shape * y / scale
    if scale <= 0 or x.min() <= -1:
        return -np.inf
    if shape == 0:
        return -len(y) * np.log(scale) - y.sum() / scale
    return -len(y) * np.log(scale) - (1 + 1 / shape) * np.log1p(x).sum()


def covariance(y, scale, shape):
    """The inverse of a Hessian by central differences."""
    at, steps = np.array([scale, shape]), 1e-4 * np.diag([scale, 1.0])

    def second(a, b):
        corners = [i * j * log_likelihood(y, *at + i * a + j * b) for i in (1, -1) for j in (1, -1)]
        return sum(corners) / (4 * a.sum() * b.sum())

    return np.linalg.inv([[-second(a, b) for a in steps] for b in steps])


def profile(y, excess, events_in_period):
    """The best log-likelihood at which `excess` is passed once in the period.

    The count of peaks is Poisson, and adds nothing at the estimated rate.
    """

    def at_rate(log_ratio):
        log_events = max(np.log(events_in_period) + log_ratio, 1e-9)

        def at_shape(shape):
            return log_likelihood(y, excess / (log_events * exprel(shape * log_events)), shape)

        lowest = np.log1p(-excess / y.max()) / log_events if excess < y.max() else -1
        best = _maximum(at_shape, max(lowest, -1) + 1e-12, min(12, 500 / log_events), 25)
        return best + len(y) * (log_ratio - np.expm1(log_ratio))

    reach = 2.5 / np.sqrt(len(y))
    best = _maximum(at_rate, -reach, reach, 5)
    if excess < y.max():  # a search can miss the corner: a uniform law up to the largest value
        log_ratio = -np.log1p(-excess / y.max()) - np.log(events_in_period)
        best = max(best, len(y) * (log_ratio - np.expm1(log_ratio) - np.log(y.max())))
    return best


def profile_of_endpoint(y, endpoint):
    """The best log-likelihood of a tail that ends there."""
    return _maximum(lambda shape: log_likelihood(y, -shape * endpoint, shape), -1, -1e-6, 25)


def _maximum(function, low, high, n):
    """Scan first: there may be two peaks, or one at an end."""
    nodes = np.linspace(low, high, n)
    heights = [function(node) for node in nodes]
    top = np.argmax(heights)
    bounds = nodes[max(top - 1, 0)], nodes[min(top + 1, n - 1)]
    found = minimize_scalar(lambda x: -function(x), bounds=bounds, options={"xatol": 1e-8})
    return max(heights[top], -found.fun)


def observed_years(series, threshold):
    """Return the summed exposure of a daily pandas Series, by the definition in the manual."""
    series = series.dropna()
    series = series[(series.index.month != 2) | (series.index.day != 29)]
    day = np.array([stamp.replace(year=2001).day_of_year for stamp in series.index])
    weight = {}
    for one in set(day):
        is_near = np.minimum((day - one) % 365, (one - day) % 365) <= 15
        weight[one] = np.mean(series[is_near] > threshold)
    return sum(weight[one] for one in day) / sum(weight.values())
