"""The corrected estimate, pooling and the overall trend, gap by gap. Nothing is from climext."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from tests.support import literal


def gap_table(values, years, q, weights=None):
    """A row for each gap of one series: its time, weight and opening year, and the series' rate."""
    threshold = np.quantile(values, q)
    times, w, p = literal.gaps(values, threshold, weights)
    opened = np.flatnonzero(values > threshold)[:-1]
    return pd.DataFrame({"time": times, "w": w, "p": p, "year": years[opened], "at": opened})


def clusters(gaps, k):
    """The zero gaps of a cluster, with the positive one that ends it."""
    return (gaps.time > k).shift(fill_value=False).cumsum()


def standard_error(psi, groups):
    sums = psi.groupby(groups).sum()
    return np.sqrt(len(sums) / (len(sums) - 1) * np.sum(sums**2)), len(sums)


def corrected(gaps, k, groups, student=False):
    w, time = gaps.w, gaps.time
    positive, wait = time > k, np.maximum(time - k, 0)
    hazard, p = np.sum(w * positive) / np.sum(w * wait), np.sum(w) / np.sum(w * time)
    a, b = -np.log(1 - hazard), -np.log(1 - p)
    of_hazard = (positive - hazard * wait) / (np.sum(w * wait) * (1 - hazard) * a)
    of_p = (1 - p * time) / (np.sum(w * time) * (1 - p) * b)
    se, n_groups = standard_error(w * a / b * (of_hazard - of_p), groups)
    f = np.sum(w * positive) / np.sum(w)
    r = a / b / f
    trials = np.sum(w) if positive.all() else min(np.sum(w), f * (1 - f) * r**2 / se**2)
    alpha = 2 * stats.norm.sf(stats.t.ppf(0.975, n_groups - 1)) if student else 0.05
    lower, upper = np.clip(
        r * np.array(proportion_confint(f * trials, trials, alpha, "wilson")), 0, 1
    )
    lower = min(lower, proportion_confint(np.sum(w), np.sum(w), alpha, "wilson")[0])
    return {"theta": min(a / b, 1), "se": se, "lower": lower, "upper": upper}


def pooled_mle(gaps, k, groups):
    """With the sandwich variance. Each series has its own rate."""
    c, w = (gaps.p * np.maximum(gaps.time - k, 0)).to_numpy(), gaps.w.to_numpy()
    theta = literal.kgaps_theta(gaps.time.to_numpy(), gaps.p.to_numpy(), k, w)
    score, information, _, _ = literal.per_gap(c, theta)
    se, _ = standard_error(gaps.w * score / np.sum(w * information), groups)
    return {"theta": theta, "se": se}


def block_maxima(values, b):
    maxima = np.lib.stride_tricks.sliding_window_view(values, b).max(axis=1)
    f = stats.ecdf(values).cdf.evaluate(maxima)
    return {"northrop": 1 / np.mean(-b * np.log(f)), "berghaus": 1 / np.mean(b * (1 - f))}
