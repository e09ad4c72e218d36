"""What the reports on a study say of θ̃ and its trend, for one series or for a pooled field."""

import math

import xarray as xr

from climext import _results, _status
from climext._errors import joined
from climext._kernels.faults import Fault
from climext._report import wording

LIMITS = ("theta", "lower", "upper")
VERDICT = ("slope", "lower", "upper", "p_value", "rate_slope", "rate_p_value", "status")


def estimate(study: xr.Dataset, prefix: str) -> str:
    theta, lower, upper = (float(study[f"{prefix}_{name}"]) for name in LIMITS)
    return f"{theta:.2f} (95 % interval {lower:.2f} to {upper:.2f})"


def size(study: xr.Dataset, prefix: str) -> str:
    """What θ̃ means."""
    if study[f"{prefix}_upper"] == 1:
        return "so no clustering beyond chance is shown"
    return f"or about {1 / float(study[f'{prefix}_theta']):.1f} days a cluster"


def beside_the_papers(study: xr.Dataset, paper: float, corrected: float, role: str = "is") -> str:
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


def course(study: xr.Dataset, prefix: str) -> str | None:
    """In the first and last full windows, if the record leaves those far apart."""
    theta = study[f"{prefix}_theta"].dropna("year")
    if not theta.any() or float(theta.max() - theta.min()) < 0.01:
        return None
    years = theta["year"].to_numpy()
    inset = min(study.attrs["window"] // 2, len(years) // 5)
    early, late = (
        f"{estimate(study.sel(year=year), prefix)} around {year}"
        for year in years[[inset, -1 - inset]]
    )
    return f"It is {early}, and {late}."


def trend(study: xr.Dataset, prefix: str, subject: str) -> str:
    test = _results.unprefixed(prefix, study, VERDICT)
    slope, lower, upper, p = (float(test[name]) for name in VERDICT[:4])
    if math.isnan(p):
        return (
            "There is no test for a trend: "
            + joined("; ", _status.explain(test["status"], []))
            + "."
        )
    verdict = "no clear change in the clustering"
    if p < 0.1:
        strength = "strong" if p < 0.01 else "some" if p < 0.05 else "only weak"
        verdict = f"{strength} evidence that clusters are {'growing' if slope < 0 else 'shrinking'}"
    change, low, high = (wording.change(value, 3) for value in (slope, lower, upper))
    return (
        f"{subject} finds {verdict} ({wording.chance(p)}): θ moves by {change} a decade (95 % "
        f"interval {low} to {high}), on average over pairs that are fixed in advance."
    )


def drift(study: xr.Dataset, prefix: str) -> str | None:
    test = _results.unprefixed(prefix, study, VERDICT)
    if Fault.DRIFTING_RATE not in _status.faults_in(test["status"].astype(int)):
        return None
    slope = float(test["rate_slope"])
    rate, theta = ("rises", "lowers") if slope > 0 else ("falls", "raises")
    return (
        f"The rate of exceedance itself {rate}, by {abs(100 * slope):.1f} % of its mean a decade "
        f"({wording.chance(float(test['rate_p_value']))}). In smooth weather that alone {theta} θ, "
        "even if the weather persists just as it did."
    )
