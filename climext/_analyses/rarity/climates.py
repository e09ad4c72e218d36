"""What the reports on fits with a covariate share: the estimates, cautions and settings."""

import math
from functools import partial

import numpy as np
import xarray as xr

from climext._core import diagnostics, results
from climext._report import wording
from climext._report.page import Method
from climext._report.tables import Estimate
from climext._report.wording import when
from climext.pot._regression import QUANTILES

ASSOCIATION = (
    "The fit shows an association with the covariate, in these data alone. A full attribution "
    "study adds climate models."
)

_MODELS = {
    "shift": "the distribution shifts with the covariate",
    "scale": "the distribution scales with the covariate",
    "shift_and_spread": "the distribution shifts and spreads with the covariate",
}


def ratio(value: float) -> str:
    if not math.isfinite(value):
        return wording.number(value)
    return (
        "over a million"
        if value > 1e6
        else wording.number(float(f"{value:.2g}"), 2)
        if value
        else "0"
    )


def of_event(result: xr.Dataset, prefix: str = "") -> list[Estimate]:
    now, then, units = result.attrs["year"], result.attrs["reference_year"], wording.units(result)
    own = partial(Estimate.of, result=result)
    change = partial(wording.signed_number, digits=2)
    return [
        own("Probability ratio", variable=f"{prefix}probability_ratio", shown=ratio),
        own("Change in intensity", variable=f"{prefix}intensity_change", units=units, shown=change),
        own(
            f"Return period in {now}",
            variable=f"{prefix}return_period",
            units="years",
            shown=wording.in_years,
        ),
        own(
            f"Return period in {then}",
            variable=f"{prefix}reference_return_period",
            units="years",
            shown=wording.in_years,
        ),
    ]


def level(one: xr.Dataset, prefix: str = "") -> Estimate:
    name = f"{wording.n_year(one)} level in {int(one['climate_year'])}"
    return Estimate.of(name, one, f"{prefix}return_level", wording.units(one), wording.measured)


def slopes(result: xr.Dataset, prefix: str = "") -> list[Estimate]:
    """A share is given in per cent."""
    found = []
    for one in wording.each(result, "term") or [result]:
        name = one["term"].item() if "term" in one.coords else result.attrs["covariate"]
        step = (
            "decade"
            if name == "year"
            else f"{results.unit_symbol(one['covariate']) or 'unit'} of {name}"
        )
        own = Estimate.of(
            f"Change for each {step}",
            one,
            f"{prefix}slope",
            wording.units(one),
            wording.signed_number,
        )
        if result.attrs["model"] == "scale":
            mean, lower, upper = (100 * np.expm1(np.minimum(value, 50)) for value in own[1:4])
            own = Estimate(
                own.name, mean, lower, upper, "%", partial(wording.signed_number, digits=2)
            )
        found.append(own)
    return found


def incomplete_event(result: xr.Dataset) -> str | None:
    is_incomplete = "event_incomplete" in result and result["event_incomplete"].any()
    return diagnostics.incomplete_event(result) if is_incomplete else None


def low_threshold(result: xr.Dataset) -> str:
    return when(
        result["chosen_q"].min() < QUANTILES[0],
        f"Below the {QUANTILES[0]} quantile, the ratio's interval covers far less than 95 %.",
    )


def credit(result: xr.Dataset) -> str:
    about = result["covariate"].attrs
    return when("credit" in about, f" Covariate: {wording.credit(about)}")


def method(result: xr.Dataset, pair_used: str) -> Method:
    attrs = result.attrs
    settings = wording.shared_settings(attrs) | {
        "Days in an event": str(attrs["days"]),
        "Covariate": result["covariate"].attrs["long_name"],
        "Model": f"a point process of the peaks; {_MODELS[attrs['model']]}",
        "Threshold and run length": f"{pair_used}; the threshold is a quantile regression",
        "Choice of pair": wording.choice(
            attrs,
            "most clusters, with T ≤ 1"
            + when("q" not in attrs["fixed"], f", from the {QUANTILES[0]} quantile up"),
        ),
        "Intervals": "95 %, by profile likelihood, widened where a season's events come together",
    }
    paragraph = (
        f"The peaks of clusters ({wording.season(attrs)}, {wording.period(attrs)}) were "
        "fitted as a "
        f"point process in which {_MODELS[attrs['model']]}, {settings['Covariate']}. The "
        "threshold was "
        f"a quantile regression, at {pair_used}, checked by the information matrix test of "
        "Süveges and "
        "Davison (2010). The yearly maxima were fitted likewise. Intervals are by profile "
        "likelihood."
    )
    return Method(settings, paragraph)
