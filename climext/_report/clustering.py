"""What the reports on a study say of θ and its trend, for one series or for a pooled field.

A study that 0.1.0 saved has only the paper's θ̂, and only the trend at its own pair.
"""

import math
from functools import partial

import numpy as np
import xarray as xr

from climext import _results, _status
from climext._errors import joined
from climext._kernels.faults import Fault
from climext._report import wording
from climext._report.page import Method
from climext._report.tables import Estimate
from climext._report.wording import when

_DRIFT = ("rate_slope", "rate_p_value", "status")
_ANOMALIES = {
    "yes": "median and MAD: annual cycle smoothed over 31 days, then a 10-year window",
    "no": "none: the values as they are",
}


def is_corrected(study: xr.Dataset) -> bool:
    return "corrected_k" in study


def symbol(study: xr.Dataset) -> str:
    return "θ̃" if is_corrected(study) else "θ̂"


def estimate(study: xr.Dataset, prefix: str, name: str = "") -> Estimate:
    return Estimate.of(name, study, f"{prefix}_theta", shown="{:.2f}".format)


def theta(study: xr.Dataset, pooled: str = "") -> Estimate:
    """Over the whole record."""
    name = f"Extremal index {symbol(study)}"
    if is_corrected(study):
        return estimate(study, f"{pooled}record_corrected", name)
    own = estimate(study, "record", name).within(study["record_se"])
    return own._replace(lower=np.clip(own.lower, 0, 1), upper=np.clip(own.upper, 0, 1))


def size(own: Estimate) -> Estimate:
    with np.errstate(divide="ignore"):
        value, upper, lower = (1 / np.asarray(one) for one in own[1:4])
    return Estimate("Days in a cluster", value, lower, upper, shown="{:.1f}".format)


def trend_prefix(study: xr.Dataset, pooled: str = "") -> str:
    return f"{pooled}overall" if is_corrected(study) else "trend"


def slope(study: xr.Dataset, pooled: str = "") -> Estimate:
    prefix, shown = trend_prefix(study, pooled), partial(wording.change, decimals=3)
    own = Estimate.of("Change in θ a decade", study, f"{prefix}_slope", shown=shown)
    if not is_corrected(study):
        return own.within(study["trend_se"])
    lower, upper = (study[f"{prefix}_{end}"].to_numpy()[()] for end in ("lower", "upper"))
    return own._replace(lower=lower, upper=upper)


def course(study: xr.Dataset, prefix: str) -> list[Estimate]:
    """In the first and last full windows, if the record leaves those far apart."""
    theta = study[f"{prefix}_theta"].dropna("year")
    if not theta.any() or float(theta.max() - theta.min()) < 0.01:
        return []
    years = theta["year"].to_numpy()
    inset = min(study.attrs["window"] // 2, len(years) // 5)
    names = [f"{prefix}_{end}" for end in ("theta", "lower", "upper")]
    return [
        estimate(study[names].sel(year=year), prefix, f"{symbol(study)} around {year}")
        for year in years[[inset, -1 - inset]]
    ]


def meaning(own: Estimate, study: xr.Dataset, subject: str = "Extremes") -> str:
    if not own.value > 0:
        return "There are too few clusters to estimate θ."
    index = f"the extremal index {symbol(study)} is {own.in_words}"
    if own.upper == 1:
        return f"{subject} show no clustering beyond chance: {index}."
    return f"{subject} come in clusters of about {1 / own.value:.1f} days: {index}."


def beside_the_papers(study: xr.Dataset, role: str = "is") -> str:
    if not is_corrected(study):
        return ""
    paper, corrected = (
        float(study[f"record_{name}"].median()) for name in ("theta", "corrected_theta")
    )
    k, longer = int(study.attrs["k"]), int(study["corrected_k"])
    chance = f"θ̂ takes extremes that chance brought within {wording.count(k, 'day')} for a cluster"
    opening = f"The paper's estimate θ̂ {role} {paper:.2f}"
    if paper < corrected - 0.015:
        return f"{opening}: it is lower because {chance}, and θ̃ does not."
    if longer > k:
        return (
            f"{opening}: {chance}, which lowers it, but splits spells that θ̃ joins at K = {longer}."
        )
    return f"{opening}: {chance} and θ̃ does not, but here that matters little."


def trend(study: xr.Dataset, subject: str, pooled: str = "") -> str:
    prefix = trend_prefix(study, pooled)
    if math.isnan(p := float(study[f"{prefix}_p_value"])):
        reasons = _status.explain(study[f"{prefix}_status"].astype(int), [])
        return "There is no test for a trend: " + joined("; ", reasons) + "."
    verdict = "no clear change in the clustering"
    if p < 0.1:
        strength = "strong" if p < 0.01 else "some" if p < 0.05 else "only weak"
        way = "growing" if study[f"{prefix}_slope"] < 0 else "shrinking"
        verdict = f"{strength} evidence that clusters are {way}"
    return f"{subject} finds {verdict} ({wording.chance(p)})."


def cautions(study: xr.Dataset, pooled: str = "") -> list[str | None]:
    if not is_corrected(study):
        return [
            "This study holds only the paper's θ̂, which is too low because it takes chance "
            "neighbours for clusters, and its trend hangs on one pair. Run it again for the "
            "corrected estimate.",
            wording.raw_trend(study.attrs),
        ]
    return [_drift(study, f"{pooled}overall") or wording.raw_trend(study.attrs)]


def _drift(study: xr.Dataset, prefix: str) -> str | None:
    test = _results.unprefixed(prefix, study, _DRIFT)
    if Fault.DRIFTING_RATE not in _status.faults_in(test["status"].astype(int)):
        return None
    slope = float(test["rate_slope"])
    rate, theta = ("rises", "lowers") if slope > 0 else ("falls", "raises")
    return (
        f"The rate of exceedance itself {rate}, by {abs(100 * slope):.1f} % of its mean a decade "
        f"({wording.chance(float(test['rate_p_value']))}). In smooth weather that alone {theta} θ, "
        "even if the weather persists just as it did."
    )


def method(study: xr.Dataset, more: dict[str, str] | None = None) -> Method:
    attrs, is_new = study.attrs, is_corrected(study)
    estimator, trend = "by the K-gaps likelihood", "by the slope at that pair"
    if is_new:
        estimator = (
            f"from the K-gaps at K = {int(study['corrected_k'])}, corrected for chance clusters"
        )
        trend = "by the mean slope at the quantiles 0.95 to 0.98 with K = 1, 2 and 4"
    pair = wording.pair(attrs["q"], attrs["k"])
    settings = wording.shared_settings(attrs) | {
        "Anomalies": _ANOMALIES[attrs["anomalies"]],
        "Window": f"{attrs['window']} years",
        "Threshold and run length": pair,
        "Choice of pair": wording.choice(
            attrs, "most clusters, with mean T ≤ 1 and no window above 3.84"
        ),
        f"Estimate {symbol(study)}": estimator,
        "Smoother": f"Epanechnikov kernel; 95 % {'Wilson' if is_new else 'normal'} intervals",
        "Test for a trend": trend,
        "P-values": "from the simulated distribution of T",
        "False discovery rate over years": "Benjamini–Yekutieli at 5 %, for each pair",
    }
    values = "Daily values" + when(
        attrs["anomalies"] == "yes", ", as anomalies from a moving median,"
    )
    paragraph = (
        f"{values} were studied for {wording.season(attrs)}, {wording.period(attrs)}. The "
        f"peaks-over-threshold model was checked at {pair} by the information matrix test of "
        "Süveges "
        f"and Davison (2010), in {attrs['window']}-year windows. The extremal index was estimated "
        f"{estimator}, and tested for a trend {trend}."
    )
    return Method(settings | (more or {}), paragraph)
