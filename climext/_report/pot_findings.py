"""What the peaks-over-threshold study of a station found, in sentences."""

import numpy as np
import xarray as xr

from climext._kernels.selection import CRITICAL_VALUE
from climext._report import info, wording
from climext._report import pot_wording as words
from climext._series import status
from climext._series.timeaxis import time_axis
from climext._study.overview import Overview


def findings(result: xr.Dataset) -> list[str]:
    periods, values = words.each(result, "period"), words.each(result, "value")
    return [
        _pair(result),
        _fit(result),
        " ".join(_level(one) for one in periods),
        *(_period(one) for one in values),
        _across_pairs(result),
    ]


def cautions(result: xr.Dataset) -> list[str]:
    periods = [result["period"], result.get("return_period", np.nan)]
    found = [
        _suspicious_values(result["series"]),
        _doubtful_pair(result),
        _little_power(result),
        *map(words.sentence, status.explain(result["status"], [])),
        words.extrapolation(result, float(np.nanmax(np.hstack(periods)))),
        words.NO_TREND,
    ]
    return [sentence for sentence in found if sentence]


def _suspicious_values(series: xr.DataArray) -> str | None:
    """One undeclared code for missing data would set the whole tail."""
    axis = time_axis(series)
    overview = Overview.of(series, axis)
    found = info.suspicions(axis, overview) if overview else []
    return f"Check the record before you trust the fit: {'; '.join(found)}." if found else None


def _pair(result: xr.Dataset) -> str:
    statistic = float(result["chosen_statistic"])
    role = "the pair asked for"
    if result.attrs["fixed"] != "q k":
        role = "the well-specified pair with most clusters"
        role = role if result["well_specified"] else "the pair with the smallest T"
        role += {"q": " at that threshold", "k": " at that K"}.get(result.attrs["fixed"], "")
    return (
        f"The threshold is {words.level(result, result['threshold'])}: "
        f"{wording.pair(result.attrs['q'], result.attrs['k'])} is {role}. The test "
        f"{'rejects' if statistic > CRITICAL_VALUE else 'does not reject'} it (T = "
        f"{statistic:.2f}; above 3.84 rejects)."
    )


def _fit(result: xr.Dataset) -> str:
    scale, shape, se = (float(result[name]) for name in ("scale", "shape", "shape_se"))
    errors = ("", "")
    if np.isfinite(se):
        errors = (f" (standard error {words.number(float(result['scale_se']), 2)})", f" ({se:.2f})")
    return (
        f"The {wording.count(int(result['n_exceedances']), 'exceedance')} form "
        f"{wording.count(int(result['n_clusters']), 'event')}, or "
        f"{words.number(float(result['rate']), 2)} a year, of which the most extreme reached "
        f"{words.level(result, _record(result))}. The generalized Pareto fit to their peaks has "
        f"scale {words.level(result, scale)}{errors[0]} and shape {words.signed(shape)}"
        f"{errors[1]}: {_tail(result)}."
    )


def _record(result: xr.Dataset) -> xr.DataArray:
    return result["peak"].max() if result.attrs["tail"] == "upper" else result["peak"].min()


def _endpoint(result: xr.Dataset) -> str:
    sign = 1 if result.attrs["tail"] == "upper" else -1
    return words.level(result, result["threshold"] - sign * result["scale"] / result["shape"])


def _tail(result: xr.Dataset) -> str:
    if abs(result["shape"]) < 1.96 * result["shape_se"]:
        return "the data do not tell whether the tail is heavy or has an end"
    return "a heavy tail" if result["shape"] > 0 else f"a tail that ends near {_endpoint(result)}"


def _level(one: xr.Dataset) -> str:
    if one["return_level"].isnull():
        return (
            f"There is no {words.n_year(one)} level, as even the threshold is passed only once in "
            f"{words.years(1 / one['rate'])}."
        )
    limits = (one["return_level_lower"], one["return_level_upper"])
    interval = (
        "no interval" if np.isnan(limits).any() else f"95 % interval {words.level(one, *limits)}"
    )
    return f"The {words.n_year(one)} level is {words.level(one, one['return_level'])} ({interval})."


def _period(one: xr.Dataset) -> str:
    period, value = float(one["return_period"]), words.given(one)
    if np.isnan(period):
        return f"The value {value} does not reach the threshold, so the fit gives it no period."
    limits = (float(one["return_period_lower"]), float(one["return_period_upper"]))
    if np.isfinite(period):
        interval = (
            "no interval" if np.isnan(limits).any() else f"95 % interval {words.years(*limits)}"
        )
        return f"An event beyond {value} comes once in {words.years(period)} ({interval})."
    doubt = "That is the model's claim, and no proof that it cannot happen."
    if np.isfinite(limits[0]):
        doubt = f"Yet the 95 % interval allows a period as short as {words.years(limits[0])}."
    return (
        f"The value {value} lies beyond the end of the fitted tail, {_endpoint(one)}, so its "
        f"return period is infinite. {doubt}"
    )


def _across_pairs(result: xr.Dataset) -> str:
    statistic = result["pairs_statistic"]
    passing, tested = int((statistic <= CRITICAL_VALUE).sum()), int(statistic.count())
    if not passing:
        return f"The test rejects all {tested} pairs of threshold and K, so none is a safe choice."
    opening = f"The test leaves {passing} of {tested} pairs of threshold and K unrejected."
    last = result.isel(period=-1)
    spans = [
        f"the {words.n_year(last)} level runs from {words.level(last, *ends)}"
        for ends in _span(last, "return_level")
    ]
    for one in words.each(result, "value"):
        for ends in _span(one, "return_period"):
            span = words.years(*ends)
            moves = f"runs from {span}" if " to " in span else f"stays at {span}"
            spans.append(f"the period of {words.given(one)} {moves}")
    if passing == 1 or not spans:
        return opening
    return (
        f"{opening} Across them, {'; '.join(spans)}. The test cannot choose among these "
        "answers, and the intervals above do not allow for the choice."
    )


def _span(one: xr.Dataset, name: str) -> list[tuple[float, float]]:
    """The range over the pairs not rejected, if any has a result."""
    passing = one[f"pairs_{name}"].where(one["pairs_statistic"] <= CRITICAL_VALUE)
    return [(float(passing.min()), float(passing.max()))] if passing.count() else []


def _doubtful_pair(result: xr.Dataset) -> str | None:
    if result["well_specified"]:
        return None
    is_rejected = result["chosen_statistic"] > CRITICAL_VALUE
    opening = {
        "none": "No pair of threshold and K is",
        "q": "No K at this threshold is",
        "k": "No threshold at this K is",
        "q k": "The pair asked for is not",
    }[result.attrs["fixed"]]
    advice = "do not rely on these levels" if is_rejected else "read these levels with care"
    return f"{opening} well specified (T ≤ 1), so {advice}."


def _little_power(result: xr.Dataset) -> str | None:
    if (count := int(result["n_exceedances"])) >= wording.ENOUGH_EXCEEDANCES:
        return None
    return (
        f"There are only {count} exceedances. With under {wording.ENOUGH_EXCEEDANCES} the test has "
        "little power, so passing it says little, and the shape is poorly known."
    )
