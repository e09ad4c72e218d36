"""What the reports on a station and on a grid both say: the cautions, and the method."""

import numpy as np
import xarray as xr

from climext._core import diagnostics
from climext._core.errors import Option
from climext._kernels.faults import Fault
from climext._report import wording
from climext._report.page import Method
from climext._report.tables import Estimate
from climext.pot._regression import QUANTILES

POSTERIOR = "from the Bayesian posterior, because the profile likelihood gave no reliable limit"
ON_MAXIMA = "Yearly maxima need no threshold, but use fewer of the extremes than the peaks do."

_FAR_BEYOND = 2  # a period of more than so many record lengths rests on the model, not the data
_MODELS = {"shift": "shifts", "scale": "scales", "shift_and_spread": "shifts and spreads"}


def stronger(result: xr.Dataset, change: Estimate) -> str:
    """Put a change in intensity into words: "1.7 °C hotter in 2003 than in 1950"."""
    words = ("lower", "higher")
    if change.units in ("°C", "°F", "K"):
        words = ("cooler", "hotter") if result.attrs["tail"] == "upper" else ("colder", "warmer")
    size = f"{wording.number(abs(change.value), 2)} {change.units}".strip()
    now, then = result.attrs["year"], result.attrs["reference_year"]
    return f"{size} {words[int(change.value >= 0)]} in {now} than in {then}"


def on_the_model(result: xr.Dataset, longest_period: float) -> list[str]:
    """Return the cautions that hold alike for one series and for many."""
    found = []
    if "event_incomplete" in result and result["event_incomplete"].any():
        found.append(diagnostics.incomplete_event(result))
    years = float((result["n_clusters"] / result["rate"]).where(result["shape"].notnull()).median())
    if longest_period > _FAR_BEYOND * years:
        found.append(
            f"The record holds {years:.0f} years of data. Return periods over about "
            f"{_FAR_BEYOND * round(years)} years are extrapolations, and their intervals assume "
            "that the model is right."
        )
    if "covariate" not in result:
        return found + _on_a_trend(result["trend_p_value"])
    if result["chosen_q"].min() < QUANTILES[0]:
        found.append(
            f"With a threshold below the {QUANTILES[0]} quantile, the interval of a probability "
            "ratio is too narrow: it covers far less than 95 %."
        )
    association = (
        "The fit shows an association with the covariate, not a cause. A full attribution study "
        "adds climate models."
    )
    return [*found, association]


def _on_a_trend(p_value: xr.DataArray) -> list[str]:
    """Warn of the assumption of no trend, unless the test supports it."""
    n_tested = int(p_value.count())
    # In a field, 5 % of the tests fail by chance. Three times that is a sign.
    if n_tested and (p_value < 0.05).sum() <= 0.15 * n_tested:
        return []
    evidence = ", but the peaks suggest one" if n_tested else ""
    return [
        f"The fit assumes that extremes have no trend{evidence}. If the climate has changed, these "
        "levels describe the record's average climate, not today's. For today's, add a "
        + Option("covariate")
        + "."
    ]


def credit(result: xr.Dataset) -> str:
    """Return the credit for the covariate, if it has one."""
    about = result["covariate"].attrs if "covariate" in result else {}
    return f" Covariate: {wording.credit(about)}" if "credit" in about else ""


def method(result: xr.Dataset, pair_used: str) -> Method:
    """Describe the method: as a table of settings, and as a paragraph for a paper."""
    attrs, rule = result.attrs, "most clusters, with T ≤ 1 over the whole record"
    intervals = "by profile likelihood"
    statuses = (result[name].to_numpy() for name in result if str(name).endswith("status"))
    if any(np.any(status & int(Fault.POSTERIOR_LIMITS)) for status in statuses):
        intervals += ", or from the posterior where that gave no reliable limit"
    if "covariate" in result:
        covariate = result["covariate"].attrs["long_name"]
        model = f"a point process whose distribution {_MODELS[attrs['model']]} with the covariate"
        more = f" ({covariate}). So were the yearly maxima. The threshold was a quantile regression"
        rule += "" if "q" in attrs["fixed"] else f", from the {QUANTILES[0]} quantile up"
        rows = {
            "Covariate": covariate,
            "Threshold": "a quantile regression on the covariate",
            "Days in an event": str(attrs["days"]),
            "Intervals": f"95 %, {intervals}; widened where a season's events come together",
        }
    else:
        model, more = "a generalized Pareto distribution without a trend", ""
        rows = {
            "Rate": "clusters for each observed year",
            "Intervals": f"95 %, {intervals}; for the shape and the scale, normal",
        }
    settings = {
        "Threshold and run length": pair_used,
        "Choice of pair": wording.choice(attrs, rule),
        "Model": f"{model}, by maximum likelihood",
    }
    paragraph = (
        f"Exceedances ({wording.season(attrs)}, {wording.period(attrs)}) were declustered at "
        f"{pair_used}, and checked by the information matrix test of Süveges and Davison (2010). "
        f"Their peaks were fitted by maximum likelihood with {model}{more}. The 95 % intervals "
        f"are {intervals}."
    )
    return Method(wording.shared_settings(attrs) | settings | rows, paragraph)
