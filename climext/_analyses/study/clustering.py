"""What the reports on a study say of θ and its trend, for one series or for a pooled field.

The estimate, the curve and the trend are of one θ: see `results.Lead`. Where a function takes
`pooled`, that is the prefix "field_" of a field's pooled variables, or nothing.
"""

import math
from functools import partial

import numpy as np
import xarray as xr

from climext._core import diagnostics, results
from climext._core.errors import Option, joined
from climext._core.results import TWELVE_PAIRS, Lead
from climext._kernels.faults import Fault
from climext._report import wording
from climext._report.page import Method, Section
from climext._report.tables import Estimate, Table
from climext._report.wording import series_of, when

TWELVE = "the quantiles 0.95, 0.96, 0.97 and 0.98 with K = 1, 2 and 4"

_DRIFT = ("rate_slope", "rate_p_value", "status")
_ANOMALIES = {
    "yes": "median and MAD: annual cycle smoothed over 31 days, then a 10-year window",
    "no": "none: the values as they are",
}
_per_decade = partial(wording.change, decimals=3)


def is_corrected(study: xr.Dataset) -> bool:
    """Not so in a study that climext 0.1.0 saved."""
    return "corrected_k" in study


def leads_with_twelve(study: xr.Dataset) -> bool:
    return Lead.of(study) == TWELVE_PAIRS


def follows_season(study: xr.Dataset) -> bool:
    return study.attrs.get("trend_thresholds") == "moving"


def symbol(study: xr.Dataset) -> str:
    return "θ̃" if is_corrected(study) else "θ̂"


def estimate(study: xr.Dataset, prefix: str, name: str = "") -> Estimate:
    return Estimate.of(name, study, f"{prefix}_theta", shown="{:.2f}".format)


def theta(study: xr.Dataset, pooled: str = "") -> Estimate:
    """Over the whole record."""
    found = estimate(study, pooled + Lead.of(study).record, f"Extremal index {symbol(study)}")
    if is_corrected(study):
        return found
    found = found.within(study["record_se"])
    return found._replace(lower=np.clip(found.lower, 0, 1), upper=np.clip(found.upper, 0, 1))


def size(index: Estimate) -> Estimate:
    with np.errstate(divide="ignore"):
        value, upper, lower = (1 / np.asarray(one) for one in index[1:4])
    return Estimate("Days in a cluster", value, lower, upper, shown="{:.1f}".format)


def slope(study: xr.Dataset, pooled: str = "") -> Estimate:
    prefix = pooled + Lead.of(study).trend
    found = Estimate.of("Change in θ a decade", study, f"{prefix}_slope", shown=_per_decade)
    if not is_corrected(study):
        return found.within(study["trend_se"])
    lower, upper = (study[f"{prefix}_{end}"].to_numpy()[()] for end in ("lower", "upper"))
    return found._replace(lower=lower, upper=upper)


def trend_p_value(study: xr.Dataset) -> Estimate:
    return Estimate.of("P-value of a trend", study, f"{Lead.of(study).trend}_p_value")


def course(study: xr.Dataset, pooled: str = "") -> list[Estimate]:
    """θ in the first and last full windows, if the record leaves those far apart."""
    prefix = pooled + Lead.of(study).curve
    theta = study[f"{prefix}_theta"].dropna("year")
    years, inset = theta["year"].to_numpy(), study.attrs["window"] // 2
    # Windows that are cut short flatten a trend, and would seem at odds with its slope.
    if len(years) <= 3 * inset or not theta.any() or float(theta.max() - theta.min()) < 0.01:
        return []
    names = [f"{prefix}_{end}" for end in ("theta", "lower", "upper")]
    return [
        estimate(study[names].sel(year=year), prefix, f"{symbol(study)} around {year}")
        for year in years[[inset, -1 - inset]]
    ]


def line(values: xr.DataArray, name: str) -> xr.Dataset:
    """For `plot.curve` to draw without limits."""
    values = values.reset_coords(drop=True)
    parts = {"theta": values, "lower": np.nan * values, "upper": np.nan * values}
    return xr.Dataset(parts, attrs={"method": name})


def trend_line(study: xr.Dataset, pooled: str = "") -> list[xr.Dataset]:
    """The tested slope, through the record's θ in its middle year."""
    years = study[f"{pooled}{Lead.of(study).curve}_theta"].dropna("year")["year"]
    if "leads_with" not in study.attrs or not years.size:
        return []
    values = theta(study, pooled).value + slope(study, pooled).value * (years - years.mean()) / 10
    return [line(values, "linear trend")] if values.count() else []


def meaning(study: xr.Dataset, subject: str = "Extremes", pooled: str = "") -> str:
    index = theta(study, pooled)
    if not index.value > 0:
        return "There are too few clusters to estimate θ."
    said = f"come in clusters of about {1 / index.value:.1f} days"
    if index.upper == 1:
        said = "show no clustering beyond chance"
    opening = f"{subject} {said}: the extremal index {symbol(study)} is {index.in_words}"
    if leads_with_twelve(study):
        opening += f". That is its mean over twelve pairs of threshold and run length: {TWELVE}"
    else:
        k = int(study.get("corrected_k", study.attrs["k"]))
        opening += f", at {wording.pair(study.attrs['q'], k)}"
    return f"{opening}.{_with_longer_runs(study, index, pooled)}"


def _with_longer_runs(study: xr.Dataset, index: Estimate, pooled: str) -> str:
    """Too small a K splits the clusters that have holes."""
    if not leads_with_twelve(study):
        return ""
    longer = estimate(study, f"{pooled}record_longer")
    if index.upper == 1 or not 0 < longer.value < min(index.lower, index.value - 0.05):
        return ""
    return (
        f" These K split the spells that have longer breaks: with K = {int(study['trend_k'][-1])}, "
        f"clusters have {1 / longer.value:.1f} days, and θ̃ is {longer.in_brief}."
    )


def trend(study: xr.Dataset, subject: str, pooled: str = "") -> str:
    prefix = pooled + Lead.of(study).trend
    if math.isnan(p := float(study[f"{prefix}_p_value"])):
        reasons = diagnostics.explain(study[f"{prefix}_status"].astype(int), [])
        return "There is no test for a trend: " + joined("; ", reasons) + "."
    verdict = "no clear change in the clustering"
    if p < 0.1:
        strength = "strong" if p < 0.01 else "some" if p < 0.05 else "only weak"
        way = "growing" if study[f"{prefix}_slope"] < 0 else "shrinking"
        verdict = f"{strength} evidence that clusters are {way}"
    text = f"{subject} finds {verdict} ({wording.chance(p)})."
    if "leads_with" not in study.attrs:
        return text
    if not leads_with_twelve(study) and study[f"{pooled}overall_slope"].notnull():
        text += (
            f" Averaged over {TWELVE}, θ̃ changes by "
            f"{_per_decade(float(study[f'{pooled}overall_slope']))} a decade "
            f"({wording.chance(float(study[f'{pooled}overall_p_value']))})."
        )
    return text + _where_it_holds(study, pooled, is_found=p < 0.1)


def _where_it_holds(study: xr.Dataset, pooled: str, is_found: bool) -> str:
    p_value, slopes = (study[f"{pooled}by_pair_{name}"] for name in ("p_value", "slope"))
    is_clear = p_value < 0.05
    run_lengths = series_of([str(k) for k in study["trend_k"].to_numpy()], "or")
    if not is_clear.any():
        return f" No single pair, with K = {run_lengths}, has p < 0.05."
    found = [
        f"θ̃ {way} {_pairs_in_words(where)}"
        for way, where in (("falls", is_clear & (slopes < 0)), ("rises", is_clear & (slopes > 0)))
        if where.any()
    ]
    text = f" Pair by pair, at p < 0.05, {'; '.join(found)}."
    if (without := study["trend_k"][~is_clear.any("trend_q")].to_numpy()).size:
        text += f" It shows no trend with K = {series_of(list(map(str, without)), 'or')}."
    return text + when(not is_found, " Among so many pairs, a few can do so by chance.")


def _pairs_in_words(where: xr.DataArray) -> str:
    """As "with K = 1 and 2 at the quantiles 0.95 and 0.96, and with K = 4 at 0.95"."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for k in where["trend_k"].to_numpy():
        quantiles = where["trend_q"][where.sel(trend_k=k)].to_numpy()
        groups.setdefault(tuple(f"{q:g}" for q in quantiles), []).append(str(k))
    groups.pop((), None)
    parts = [
        f"with K = {series_of(run_lengths)} at "
        + (
            "all four quantiles"
            if len(quantiles) == where.sizes["trend_q"]
            else f"the {series_of(quantiles)} quantile{when(len(quantiles) > 1, 's')}"
        )
        for quantiles, run_lengths in groups.items()
    ]
    return ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def pairs_table(study: xr.Dataset, pooled: str = "") -> list[Section]:
    if f"{pooled}by_pair_theta" not in study:
        return []

    quantiles, run_lengths = study["trend_q"].to_numpy(), study["trend_k"].to_numpy()
    theta, slopes, p_values = (
        study[f"{pooled}by_pair_{name}"].transpose("trend_q", "trend_k").to_numpy()
        for name in ("theta", "slope", "p_value")
    )
    rows = []
    for at, q in enumerate(quantiles):
        changes = [
            "none" if math.isnan(p) else f"{_per_decade(change)} ({wording.chance(p)})"
            for change, p in zip(slopes[at], p_values[at], strict=True)
        ]
        values = ["none" if math.isnan(value) else f"{value:.2f}" for value in theta[at]]
        rows += [[f"θ̃ at {q:g}", *values], ["its trend", *changes]]
    table = Table(["quantile", *(f"K = {k}" for k in run_lengths)], rows)
    caption = (
        "Trends are per decade. The first three columns are the twelve pairs. In smooth weather θ "
        "rises with the threshold, and it falls with K until K bridges the breaks within a spell. "
        "The pairs share their data, so they are no separate pieces of evidence."
    )
    return [Section("θ and its trend, pair by pair", caption, None, table)]


def cautions(study: xr.Dataset, pooled: str = "") -> list[str | None]:
    if not is_corrected(study):
        return [
            "This study holds only the paper's θ̂, which is too low because it takes chance "
            "neighbours for clusters. Its trend hangs on one pair, and on one threshold for the "
            "whole record. Run it again."
        ]
    if follows_season(study):
        return [_drift(study, f"{pooled}overall")]
    remedy = "Use " + Option("thresholds", "moving") + ", on ten years or more."
    return [
        "The trend rests on one threshold for the whole record, so a season that warms or cools "
        "can pass for a change in the clustering. "
        + (remedy if "trend_thresholds" in study.attrs else "Run the study again."),
        _drift(study, f"{pooled}overall"),
    ]


def _drift(study: xr.Dataset, prefix: str) -> str | None:
    test = results.unprefixed(prefix, study, _DRIFT)
    if Fault.DRIFTING_RATE not in diagnostics.faults_in(test["status"].astype(int)):
        return None
    slope = float(test["rate_slope"])
    rate, theta = ("rises", "lowers") if slope > 0 else ("falls", "raises")
    return (
        f"The rate of exceedance itself {rate}, by {abs(100 * slope):.1f} % of its mean a decade "
        f"({wording.chance(float(test['rate_p_value']))}). In smooth weather that alone {theta} θ, "
        "even if the weather persists just as it did."
    )


def method(study: xr.Dataset, checked: str, more: dict[str, str]) -> Method:
    """`checked` says where the model was tested."""
    attrs, lead = study.attrs, Lead.of(study)
    estimator = f"by the K-gaps likelihood, at {wording.pair(attrs['q'], attrs['k'])}"
    if is_corrected(study):
        pair = wording.pair(attrs["q"], int(study["corrected_k"]))
        estimator = "from the K-gaps, corrected for chance clusters, " + (
            f"as the mean over {TWELVE}" if lead == TWELVE_PAIRS else f"at {pair}"
        )
    trend = "by the slope at that pair"
    if lead.trend == "overall":
        trend = f"by the mean slope over {'those pairs' if lead == TWELVE_PAIRS else TWELVE}"
    thresholds = once = "were taken once from the whole record"
    if follows_season(study):
        thresholds = "followed the season's median and 0.9 quantile, smoothed over 41 years"
        status = study["record_status"].fillna(0).astype(int)
        if (is_stuck := status & int(Fault.THRESHOLD_CANNOT_MOVE) != 0).any():
            thresholds = once if is_stuck.all() else f"{thresholds}, where the data allowed that"
    settings = wording.shared_settings(attrs) | {
        "Anomalies": _ANOMALIES[attrs["anomalies"]],
        "Window": f"{attrs['window']} years",
        f"Estimate {symbol(study)}": estimator,
        "Smoother": "Epanechnikov kernel, with pointwise 95 % intervals",
        "Test for a trend": trend,
        "Thresholds of the curve and the trend": thresholds,
        "Test of the model": checked,
        "Its p-values": "from the simulated distribution of T",
    }
    values = "Daily values" + when(
        attrs["anomalies"] == "yes", ", as anomalies from a moving median,"
    )
    paragraph = (
        f"{values} were studied for {wording.season(attrs)}, {wording.period(attrs)}. The extremal "
        f"index was estimated {estimator}. It was tested for a trend {trend}, with thresholds that "
        f"{thresholds}. The peaks-over-threshold model was checked by the information matrix test "
        f"of Süveges and Davison (2010), {checked}."
    )
    return Method(settings | more, paragraph)
