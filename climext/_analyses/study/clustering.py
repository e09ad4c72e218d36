"""The sentences and table rows on θ and its trend, which both reports on a study share.

The estimate, the curve and the trend are all those of the study's `results.Lead`. The argument
`pooled` is the prefix "field_" for a field's pooled variables, and empty otherwise.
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
from climext._report.wording import series_of

_TWELVE = "twelve pairs of threshold (the 0.95 to 0.98 quantiles) and run length (K = 1, 2 and 4)"
_ANOMALIES = {
    "yes": "median and MAD: annual cycle smoothed over 31 days, then a 10-year window",
    "no": "none: the values as they are",
}
_signed = partial(wording.change, decimals=3)


def leads_with_twelve(study: xr.Dataset) -> bool:
    """Return whether the study's main estimate is the mean over twelve pairs."""
    return Lead.of(study) == TWELVE_PAIRS


def _symbol(study: xr.Dataset) -> str:
    """Return the symbol of the study's main estimate."""
    return "θ̃" if Lead.of(study).estimator == "corrected" else "θ̂"


def estimate(study: xr.Dataset, prefix: str, name: str = "") -> Estimate:
    """Return the variable `prefix_theta` with its limits."""
    return Estimate.of(name, study, f"{prefix}_theta", shown="{:.2f}".format)


def theta(study: xr.Dataset, pooled: str = "") -> Estimate:
    """Return θ over the whole record."""
    return estimate(study, pooled + Lead.of(study).record, f"Extremal index {_symbol(study)}")


def cluster_size(index: Estimate) -> Estimate:
    """Return the mean number of extreme days in a cluster, 1 / θ."""
    with np.errstate(divide="ignore"):
        value, upper, lower = 1 / np.array([index.value, index.lower, index.upper])
    return Estimate("Days in a cluster", value, lower, upper, shown="{:.1f}".format)


def slope(study: xr.Dataset, pooled: str = "") -> Estimate:
    """Return the change in θ per decade."""
    prefix = pooled + Lead.of(study).trend
    value, lower, upper = (
        study[f"{prefix}_{name}"].to_numpy()[()] for name in ("slope", "lower", "upper")
    )
    return Estimate("Change in θ a decade", value, lower, upper, shown=_signed)


def trend_p_value(study: xr.Dataset) -> Estimate:
    """Return the p-value of the test for a trend."""
    return Estimate.of("P-value of a trend", study, f"{Lead.of(study).trend}_p_value")


def early_and_late(study: xr.Dataset, pooled: str = "") -> list[Estimate]:
    """Return θ in the first and last full windows, or nothing if those are close together."""
    prefix = pooled + Lead.of(study).curve
    curve = study[f"{prefix}_theta"].dropna("year")
    years, inset = curve["year"].to_numpy(), study.attrs["window"] // 2
    # Windows that are cut short flatten a trend, and would seem at odds with its slope.
    if len(years) <= 3 * inset or not curve.any() or float(curve.max() - curve.min()) < 0.01:
        return []
    names = [f"{prefix}_{end}" for end in ("theta", "lower", "upper")]
    return [
        estimate(study[names].sel(year=year), prefix, f"{_symbol(study)} around {year}")
        for year in years[[inset, -1 - inset]]
    ]


def as_line(values: xr.DataArray, name: str) -> xr.Dataset:
    """Return values on `year` as an estimate that `plot.curve` draws without limits."""
    values = values.reset_coords(drop=True)
    parts = {"theta": values, "lower": np.nan * values, "upper": np.nan * values}
    return xr.Dataset(parts, attrs={"method": name})


def trend_line(study: xr.Dataset, pooled: str = "") -> list[xr.Dataset]:
    """Return the tested slope as a line through the record's θ in its middle year."""
    years = study[f"{pooled}{Lead.of(study).curve}_theta"].dropna("year")["year"]
    if not results.holds(study, "by_pair") or not years.size:
        return []
    values = theta(study, pooled).value + slope(study, pooled).value * (years - years.mean()) / 10
    return [as_line(values, "linear trend")] if values.count() else []


def describe_theta(study: xr.Dataset, subject: str = "Extremes", pooled: str = "") -> str:
    """Say how much extremes cluster, and at which thresholds and K."""
    index = theta(study, pooled)
    if not index.value > 0:
        return "There are too few clusters to estimate θ."
    finding = f"come in clusters of about {1 / index.value:.1f} days"
    if index.upper == 1:
        finding = "show no clustering beyond chance"
    text = f"{subject} {finding}: the extremal index {_symbol(study)} is {index.in_words}"
    if not leads_with_twelve(study):
        return f"{text}, at {wording.pair(**Lead.of(study).pair(study))}."
    text += f". This is the mean over {_TWELVE}. Extremes up to K days apart count as one cluster."
    longer = estimate(study, f"{pooled}record_longer")
    if index.upper < 1 and 0 < longer.value < min(index.lower, index.value - 0.05):
        text += (
            f" Some spells have longer breaks: with K = {int(study['trend_k'][-1])}, clusters have "
            f"{1 / longer.value:.1f} days, and θ̃ is {longer.in_brief}."
        )
    return text


def describe_trend(study: xr.Dataset, subject: str, pooled: str = "") -> str:
    """Give the verdict of the test for a trend, and say whether single pairs agree."""
    prefix = pooled + Lead.of(study).trend
    if math.isnan(p := float(study[f"{prefix}_p_value"])):
        reasons = diagnostics.explain(study[f"{prefix}_status"], [])
        return "There is no test for a trend: " + joined("; ", reasons) + "."
    verdict = "no clear change in the clustering"
    if p < 0.1:
        strength = "strong" if p < 0.01 else "some" if p < 0.05 else "only weak"
        way = "growing" if study[f"{prefix}_slope"] < 0 else "shrinking"
        verdict = f"{strength} evidence that clusters are {way}"
    text = f"{subject} finds {verdict} ({wording.chance(p)})."
    if not results.holds(study, "by_pair"):
        return text
    if not leads_with_twelve(study) and study[f"{pooled}overall_slope"].notnull():
        text += (
            f" Averaged over {_TWELVE}, θ̃ changes by "
            f"{_signed(float(study[f'{pooled}overall_slope']))} a decade "
            f"({wording.chance(float(study[f'{pooled}overall_p_value']))})."
        )
    return f"{text} {_trends_of_single_pairs(study, pooled, is_significant=p < 0.1)}"


def _trends_of_single_pairs(study: xr.Dataset, pooled: str, is_significant: bool) -> str:
    """Say at which pairs of threshold and K the trend has p < 0.05."""
    p_value, slopes = (study[f"{pooled}by_pair_{name}"] for name in ("p_value", "slope"))
    has_trend, run_lengths = p_value < 0.05, study["trend_k"].to_numpy()
    count = "all" if has_trend.all() else f"{int(has_trend.sum()) or 'none'} of"
    sentences = [
        f"Tested one at a time, {count} {has_trend.size} pairs (the twelve, and four with "
        f"K = {run_lengths[-1]}) show a trend at p < 0.05."
    ]
    if not has_trend.any() or (has_trend.all() and slopes.min() * slopes.max() > 0):
        return sentences[0]
    for way, where in (("falls", has_trend & (slopes < 0)), ("rises", has_trend & (slopes > 0))):
        if where.any():
            sentences.append(f"θ̃ {way} for {_list_pairs(where)}.")
    if (without := run_lengths[~has_trend.any("trend_q").to_numpy()]).size:
        sentences.append(f"It shows no trend for K = {series_of(list(map(str, without)), 'or')}.")
    if not is_significant:
        sentences.append("Single pairs can be significant by chance, so rely on the first test.")
    return " ".join(sentences)


def _list_pairs(where: xr.DataArray) -> str:
    """Return the pairs as "K = 1 and 2 (q = 0.95 and 0.96) and K = 4 (every threshold)"."""
    run_lengths: dict[str, list[str]] = {}
    for k in where["trend_k"].to_numpy():
        if (at_k := where.sel(trend_k=k)).any():
            quantiles = series_of([f"{q:g}" for q in where["trend_q"][at_k].to_numpy()])
            name = "every threshold" if at_k.all() else f"q = {quantiles}"
            run_lengths.setdefault(name, []).append(str(k))
    return series_of([f"K = {series_of(ks)} ({name})" for name, ks in run_lengths.items()])


def pairs_table(study: xr.Dataset, pooled: str = "") -> list[Section]:
    """Return the table of θ̃ and its trend at each fixed pair, if the study holds those."""
    if not results.holds(study, "by_pair"):
        return []
    thetas, slopes, p_values = (
        study[f"{pooled}by_pair_{name}"].transpose("trend_q", "trend_k").to_numpy()
        for name in ("theta", "slope", "p_value")
    )
    rows = []
    for at, q in enumerate(study["trend_q"].to_numpy()):
        changes = [
            "none" if math.isnan(p) else f"{_signed(change)} ({wording.chance(p)})"
            for change, p in zip(slopes[at], p_values[at], strict=True)
        ]
        values = ["none" if math.isnan(value) else f"{value:.2f}" for value in thetas[at]]
        rows += [[f"θ̃ at {q:g}", *values], ["trend per decade", *changes]]
    table = Table(["quantile", *(f"K = {k}" for k in study["trend_k"].to_numpy())], rows)
    caption = (
        "The first three columns are the twelve pairs. θ often rises with the threshold. It falls "
        "as K grows, until K spans the breaks within a spell. All pairs use the same data, so "
        "their agreement is not independent evidence."
    )
    return [Section("θ and its trend, pair by pair", caption, None, table)]


def cautions(study: xr.Dataset, pooled: str = "") -> list[str]:
    """Return the reasons to doubt θ or its trend."""
    found = []
    if not results.holds(study, "corrected"):
        found.append(
            "This study holds only the estimate θ̂ of Süveges and Davison (2010), at one threshold "
            "and K. It is biased low, because unrelated extremes sometimes fall close together. "
            "Run the study again to get the corrected estimate."
        )
    if study.attrs["trend_thresholds"] != "moving":
        found.append(
            "The trend uses one threshold for the whole record, so a season that warms or cools "
            "can look like a change in the clustering. Run the study again with "
            + Option("thresholds", "moving")
            + ", which needs ten years of data or more."
        )
    if not results.holds(study, "corrected"):
        return found
    if Fault.DRIFTING_RATE in diagnostics.faults_in(study[f"{pooled}overall_status"]):
        drift, p = (float(study[f"{pooled}overall_rate_{name}"]) for name in ("slope", "p_value"))
        way, effect = ("rises", "lowers") if drift > 0 else ("falls", "raises")
        found.append(
            f"The rate of exceedance {way} by {abs(100 * drift):.1f} % of its mean a decade "
            f"({wording.chance(p)}). In persistent weather that alone {effect} θ, even if the "
            "persistence has not changed."
        )
    return found


def method(study: xr.Dataset, tested_at: str, more: dict[str, str]) -> Method:
    """Return the table of settings, with `more` of them, and a methods paragraph for a paper.

    `tested_at` says at which pairs and in which windows the model was tested.
    """
    attrs, lead = study.attrs, Lead.of(study)
    estimator = "by the K-gaps likelihood"
    if lead.estimator == "corrected":
        estimator = "from the K-gaps, corrected for chance clusters"
    if lead == TWELVE_PAIRS:
        estimator += f", as the mean over {_TWELVE}"
        trend = "by the mean slope over those pairs"
    else:
        estimator += f", at {wording.pair(**lead.pair(study))}"
        trend = "by the slope at that pair"
        if lead.trend == "overall":
            trend = f"by the mean slope over {_TWELVE}"
    cannot_move = diagnostics.has_fault(study["record_status"], Fault.THRESHOLD_CANNOT_MOVE)
    thresholds = "were taken once from the whole record"
    if attrs["trend_thresholds"] == "moving" and not cannot_move.all():
        thresholds = "followed the season's median and 0.9 quantile, smoothed over 41 years"
        if cannot_move.any():
            thresholds += ", where the data allowed that"
    settings = wording.shared_settings(attrs) | {
        "Anomalies": _ANOMALIES[attrs["anomalies"]],
        "Window": f"{attrs['window']} years",
        f"Estimate {_symbol(study)}": estimator,
        "Smoother": "Epanechnikov kernel, with pointwise 95 % intervals",
        "Test for a trend": trend,
        "Thresholds of the curve and the trend": thresholds,
        "Test of the model": tested_at,
        "Its p-values": "from the simulated distribution of T",
    }
    values = "anomalies from a moving median" if attrs["anomalies"] == "yes" else "values"
    paragraph = (
        f"Daily {values} were studied for {wording.season(attrs)}, {wording.period(attrs)}. The "
        f"extremal index was estimated {estimator}. It was tested for a trend {trend}, with "
        f"thresholds that {thresholds}. The peaks-over-threshold model was checked by the "
        f"information matrix test of Süveges and Davison (2010), {tested_at}."
    )
    return Method(settings | more, paragraph)
