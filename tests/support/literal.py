"""The method, written out slowly and literally in NumPy: the oracle for the compiled kernels.

Nothing here comes from climext, and nothing is clever. A series `x` is a one-dimensional array in
time order, with NaN where a value is missing. Dates are integer arrays of the same length (`year`,
`month`, `day` of the month, and a running `day_number`), and a season is a sequence of months.

Entry points: `anomalies`, `whole_test`, `sliding_test`, `smooth`, `select`, `extremal_index` and
`bootstrap`.
"""

import math
from statistics import NormalDist

import numpy as np

QUANTILES = (0.95, 0.955, 0.96, 0.965, 0.97, 0.975, 0.98, 0.985, 0.99, 0.995)
RUN_LENGTHS = tuple(range(1, 13))
WHOLE_YEAR = tuple(range(1, 13))
FEWEST_EXCEEDANCES = 5
FEWEST_FOR_A_TREND = 30
SIGN = {"upper": 1.0, "lower": -1.0}
KERNELS = {
    "epanechnikov": lambda x: 1 - x**2,
    "tricube": lambda x: (1 - np.abs(x) ** 3) ** 3,
    "uniform": np.ones_like,
}
YEAR_LENGTH = {
    "standard": 365.25,
    "proleptic_gregorian": 365.25,
    "julian": 365.25,
    "noleap": 365,
    "all_leap": 366,
    "360_day": 360,
}


# The sample


def season_year(year, month, season):
    """The year in which each day's season ends."""
    crosses_new_year = season[0] > season[-1]
    return year + (crosses_new_year & (month >= season[0]))


def sample(x, year, month, season, tail):
    """The in-season values that are not missing, joined, and the season-year of each."""
    keep = np.isin(month, season) & np.isfinite(x)
    return SIGN[tail] * np.asarray(x, float)[keep], season_year(year, month, season)[keep]


def quantile(values, q):
    return np.quantile(values, q) if len(values) else np.nan


def gaps(values, threshold, weights=None):
    """The times between exceedances, the weight of each, and the tail probability."""
    weights = np.ones(len(values)) if weights is None else weights
    positions = np.flatnonzero(values > threshold)
    p = weights[positions].sum() / weights.sum() if len(values) else np.nan
    return np.diff(positions), weights[positions[:-1]], p


# The K-gaps model


def kgaps_theta(times, p, k, w):
    """The maximum of n₀ log(1 − θ) + 2 n₁ log θ − θ Σc."""
    c = p * np.maximum(times - k, 0)
    n0, n1, total = w[c == 0].sum(), w[c > 0].sum(), (w * c).sum()
    if n0 == 0:
        return 1.0
    if n1 == 0:
        return 0.0
    b = n0 + 2 * n1 + total
    return 4 * n1 / (b + math.sqrt(b**2 - 8 * n1 * total))


def per_gap(c, theta):
    """The score, the information, d = score² − information, and the derivative of d."""
    score, information, d, d_prime = np.zeros((4, len(c)))
    positive = c > 0
    if positive.any():
        score[positive] = 2 / theta - c[positive]
        information[positive] = 2 / theta**2
        d[positive] = 2 / theta**2 + c[positive] ** 2 - 4 * c[positive] / theta
        d_prime[positive] = -4 / theta**3 + 4 * c[positive] / theta**2
    if not positive.all():
        score[~positive] = -1 / (1 - theta)
        information[~positive] = 1 / (1 - theta) ** 2
    return score, information, d, d_prime


def statistic(c, theta):
    """The information matrix test statistic, T = m D² / V."""
    if theta == 0:
        return np.nan
    score, information, d, d_prime = per_gap(c, theta)
    v = np.mean((d - d_prime.mean() / information.mean() * score) ** 2)
    return len(c) * d.mean() ** 2 / v


def chi_squared_tail(value):
    return math.erfc(math.sqrt(value / 2))


def standard_error(times, c, theta, w, variance):
    score, information, _, _ = per_gap(c, theta)
    psi = score + np.average(c, weights=w) * (times / np.average(times, weights=w) - 1)
    spread = {
        "adjusted": np.sum((w * psi) ** 2),
        "sandwich": np.sum((w * score) ** 2),
        "information": np.sum(w**2 * information),
    }[variance]
    return math.sqrt(spread) / np.sum(w * information)


def normal_interval(theta, se, level=0.95):
    z = NormalDist().inv_cdf((1 + level) / 2)
    return np.clip(theta - z * se, 0, 1), np.clip(theta + z * se, 0, 1)


def kgaps(values, threshold, k, *, variance="adjusted", weights=None, enough_years=True):
    """Everything about one threshold and one K. There is a test only without weights."""
    times, w, p = gaps(values, threshold, weights)
    n_exceedances = np.sum(values > threshold)
    result = dict.fromkeys(["theta", "se", "statistic", "p_value"], np.nan)
    result["n_exceedances"] = n_exceedances
    result["n_clusters"] = np.sum(times > k) + 1 if n_exceedances else 0
    if n_exceedances < FEWEST_EXCEEDANCES or not enough_years:
        return result
    c = p * np.maximum(times - k, 0)
    result["theta"] = theta = kgaps_theta(times, p, k, w)
    result["se"] = standard_error(times, c, theta, w, variance)
    if weights is None:
        result["statistic"] = statistic(c, theta)
        result["p_value"] = chi_squared_tail(result["statistic"])
    return result


def stack(results):
    """A list of dictionaries as a dictionary of arrays, with the list as their first axis."""
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def surface(values, thresholds, k, tail, **options):
    """`kgaps` on (threshold, K); the threshold and its exceedances are on the first axis alone."""
    result = stack([stack([kgaps(values, u, each, **options) for each in k]) for u in thresholds])
    result["n_exceedances"] = result["n_exceedances"][:, 0]
    result["threshold"] = SIGN[tail] * np.array(thresholds)
    return result


def whole_test(x, *, q=QUANTILES, k=RUN_LENGTHS, tail="upper", variance="adjusted"):
    """The test of a whole series that has no dates, or is already cut to its season: on (q, K)."""
    values = SIGN[tail] * np.asarray(x, float)[np.isfinite(x)]
    return surface(values, [quantile(values, each) for each in q], k, tail, variance=variance)


# Windows


def record_years(year, month, season):
    labels = season_year(year, month, season)[np.isin(month, season)]
    return np.arange(labels.min(), labels.max() + 1)


def in_window(values, labels, center, window):
    """A window's values, their places in it (within ±1), and whether half its years have data."""
    first = center - window // 2
    last = first + window - 1
    inside = (labels >= first) & (labels <= last)
    places = (labels[inside] - (first + last) / 2) / ((window + 1) / 2)
    return values[inside], places, len(np.unique(labels[inside])) >= window / 2


def sliding_test(
    x,
    year,
    month,
    *,
    q=QUANTILES,
    k=RUN_LENGTHS,
    season=WHOLE_YEAR,
    tail="upper",
    window=41,
    years=None,
    thresholds="window",
    variance="adjusted",
    kernel=None,
):
    """The test in each window: on (year, q, K). With a `kernel`, the weighted estimate instead."""
    record, labels = sample(x, year, month, season, tail)
    years = record_years(year, month, season) if years is None else years
    results = []
    for center in years:
        values, places, enough_years = in_window(record, labels, center, window)
        source = {"window": values, "record": record}[thresholds]
        result = surface(
            values,
            [quantile(source, each) for each in q],
            k,
            tail,
            variance=variance,
            weights=KERNELS[kernel](places) if kernel else None,
            enough_years=enough_years,
        )
        results.append({"year": center, "enough_years": enough_years, **result})
    return stack(results)


def smooth(x, year, month, *, kernel="epanechnikov", thresholds="record", level=0.95, **options):
    """The locally constant weighted estimate and its normal interval: on (year, q, K)."""
    result = sliding_test(x, year, month, kernel=kernel, thresholds=thresholds, **options)
    del result["statistic"], result["p_value"]
    result["lower"], result["upper"] = normal_interval(result["theta"], result["se"], level)
    return result


# Choosing the threshold and K


def select(result, q, k, rule="clusters"):
    """The pair that a rule picks from `whole_test` or `sliding_test`; None if none has a test."""
    pairs = []
    for i, j in np.ndindex(len(q), len(k)):
        by_year = {
            name: np.atleast_1d(result[name][..., i, j])
            for name in ("statistic", "theta", "n_clusters")
        }
        tested = np.isfinite(by_year["statistic"])
        if tested.any():
            means = {name: values[tested].mean() for name, values in by_year.items()}
            worst = by_year["statistic"][tested].max()
            pairs.append({"q": q[i], "k": k[j], "worst": worst, **means})
    if not pairs:
        return None

    # Of equal items, min and max return the first: the lower quantile, then the smaller K.
    pairs.sort(key=lambda pair: (pair["q"], pair["k"]))
    closest = min(pairs, key=lambda pair: pair["statistic"])
    qualified = {
        "clusters": [pair for pair in pairs if pair["statistic"] <= 1 and pair["worst"] <= 3.84],
        "fukutome": [pair for pair in pairs if pair["statistic"] < 0.05],
        "closest": [closest] if closest["statistic"] <= 3.84 else [],
    }[rule]
    best = max(qualified, key=lambda pair: pair["n_clusters"], default=closest)
    return {**best, "well_specified": bool(qualified)}


# Other estimators of θ


def intervals_theta(times):
    """Ferro and Segers (2003)."""
    t, m = times.astype(float), len(times)
    if t.max() <= 2:
        return min(2 * t.sum() ** 2 / (m * np.sum(t**2)), 1.0)
    return min(2 * np.sum(t - 1) ** 2 / (m * np.sum((t - 1) * (t - 2))), 1.0)


def iwls_theta(times, p):
    """Süveges (2007): θ and whether it converged.

    The paper leaves three cases open, and these are climext's conventions. A cycle, or an r too
    small for a line, stops at the last θ. A flat line gives 1, or 0 if there is no gap at all.
    """
    n = len(times) + 1
    y = np.sort(p * (times - 1))[::-1]
    i = np.arange(1, n)
    x = -np.log(i / n)
    w = 1 / np.cumsum(1 / np.arange(n, 0, -1) ** 2)[::-1][:-1]  # the sums from j = i to n
    r, seen = n - 1, set()
    while r not in seen and r >= 2:
        seen.add(r)
        if y[0] == y[r - 1]:
            theta = float(y[0] > 0)
        else:
            slope, intercept = np.polyfit(x[:r], y[:r], 1, w=np.sqrt(w[:r]))
            theta = math.exp(min(intercept / slope, 0))
        previous, r = r, math.floor(theta * (n - 1))
    return theta, r == previous


ESTIMATORS = {
    "kgaps": kgaps_theta,
    "intervals": lambda times, p, k, w: intervals_theta(times),
    "iwls": lambda times, p, k, w: iwls_theta(times, p)[0],
}


def extremal_index(method, values, threshold, k=None):
    times, w, p = gaps(values, threshold)
    if np.sum(values > threshold) < FEWEST_EXCEEDANCES:
        return np.nan
    return ESTIMATORS[method](times, p, k, w)


def bootstrap(method, values, threshold, k=None, *, weights=None, n_resamples=999, seed=0):
    """θ in each resample of the times between exceedances. An interval is two percentiles."""
    times, w, p = gaps(values, threshold, weights)
    rng = np.random.default_rng(seed)
    estimates = []
    for _ in range(n_resamples):
        drawn = rng.integers(len(times), size=len(times))
        rescaled = p * np.average(times, weights=w) / np.average(times[drawn], weights=w[drawn])
        estimates.append(ESTIMATORS[method](times[drawn], rescaled, k, w[drawn]))
    return np.array(estimates)


# Anomalies


def median(values):
    return np.median(values) if len(values) else np.nan


def mad(values, center):
    """The median absolute deviation about `center`, scaled to the normal."""
    return median(np.abs(values - center)) / NormalDist().inv_cdf(0.75)


def standardize(x, center, scale):
    """(x − center) / scale; NaN where the scale is zero, or is only the centre's rounding error."""
    usable = np.isfinite(x) & (scale > 1e-12 * np.abs(center))
    return np.where(usable, x - center, np.nan) / np.where(usable, scale, np.nan)


def calendar_day(month, day, calendar):
    """The place of each date in a year without 29 February (or one of 360 days), from 0."""
    if calendar == "360_day":
        return 30 * (month - 1) + day - 1
    lengths = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    starts = np.cumsum(lengths) - lengths
    return starts[month - 1] + np.minimum(day, lengths[month - 1]) - 1


def circular_mean(by_day, width, follows_slope=False):
    """The running mean around the year, over the days that have data and at those days."""
    offsets = np.arange(-(width // 2), width // 2 + 1)
    smoothed = np.full(len(by_day), np.nan)
    for day in np.flatnonzero(np.isfinite(by_day)):
        near = by_day[(day + offsets) % len(by_day)]
        there = np.isfinite(near)
        smoothed[day] = near[there].mean()
        if follows_slope and width / 2 < there.sum() < width:
            smoothed[day] = np.polyfit(offsets[there], near[there], 1)[1]
    return smoothed


def cycle(x, month, day, *, calendar="standard", smooth=31):
    """The centre and the scale of each calendar day."""
    place = calendar_day(month, day, calendar)
    n_days = 360 if calendar == "360_day" else 365
    groups = [x[(place == each) & np.isfinite(x)] for each in range(n_days)]
    center = circular_mean(
        np.array([median(group) for group in groups]), smooth, follows_slope=True
    )
    deviations = [mad(group, middle) for group, middle in zip(groups, center, strict=True)]
    return center, circular_mean(np.array(deviations), smooth)


def deseasonalize(x, month, day, *, calendar="standard", smooth=31):
    center, scale = cycle(x, month, day, calendar=calendar, smooth=smooth)
    place = calendar_day(month, day, calendar)
    return standardize(x, center[place], scale[place])


def trend(x, day_number, *, calendar="standard", years=10):
    """The moving median at each day, and the MAD of the same values about it."""
    reach = math.floor(years * YEAR_LENGTH[calendar] / 2)
    values, days = x[np.isfinite(x)], day_number[np.isfinite(x)]
    starts = np.searchsorted(days, day_number - reach, side="left")
    stops = np.searchsorted(days, day_number + reach, side="right")
    center, scale = np.full((2, len(x)), np.nan)
    for i in range(len(x)):
        near = values[starts[i] : stops[i]]
        if len(near) >= FEWEST_FOR_A_TREND:
            center[i] = median(near)
            scale[i] = mad(near, center[i])
    return center, scale


def detrend(x, day_number, *, calendar="standard", years=10):
    return standardize(x, *trend(x, day_number, calendar=calendar, years=years))


def anomalies(x, month, day, day_number, *, calendar="standard", smooth=31, years=10):
    without_cycle = deseasonalize(x, month, day, calendar=calendar, smooth=smooth)
    return detrend(without_cycle, day_number, calendar=calendar, years=years)
