"""Phrases that several reports share: pairs, seasons, levels and periods in words."""

import calendar
import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from climext._core import results
from climext._core.time.seasons import months_of
from climext._core.time.spacing import DAY, HOUR

Attrs = Mapping[Any, Any]

# Süveges and Davison (2010, section 2.3): with fewer, the test has little power.
ENOUGH_EXCEEDANCES = 80


# A period of more than this many records rests on the model, and hardly on the data.
FAR_BEYOND = 2


def pair(q: float, k: float) -> str:
    return f"the {q:.4g} quantile with K = {k:g}"


def when(condition: object, text: str) -> str:
    return text if condition else ""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def steps(attrs: Attrs, number: int) -> str:
    """A number of time steps, in hours or days where they have a length."""
    seconds = attrs.get("time_step_seconds", DAY if "start" in attrs else None)
    if seconds is None:
        return count(number, "step")
    length, noun = (DAY, "day") if number * seconds % DAY == 0 else (HOUR, "hour")
    amount = number * seconds / length
    return f"{amount:,g} {noun}{when(amount != 1, 's')}"


def period(attrs: Attrs) -> str:
    if "start" not in attrs:
        return f"undated, with {attrs['per_year']:g} values a year"
    return f"{attrs['start']} to {attrs['end']}"


def season(attrs: Attrs) -> str:
    months = months_of(attrs.get("season", range(1, 13)))
    if len(months) == 12:
        return "all year"
    return "–".join(dict.fromkeys(calendar.month_name[month] for month in (months[0], months[-1])))


def title(attrs: Attrs) -> str:
    place = attrs.get("station") or attrs.get("source")
    return ": ".join(str(part) for part in (place, attrs.get("variable")) if part) or "Extremes"


def subtitle(attrs: Attrs) -> str:
    side = "High" if attrs["tail"] == "upper" else "Low"
    return f"{side} extremes, {season(attrs)}, {period(attrs)}"


def credit(attrs: Attrs) -> str:
    if attrs.get("simulated"):
        return "simulated by climext."
    parts = [str(attrs[key]).rstrip(".") for key in ("credit", "license") if attrs.get(key)]
    return ". ".join(parts or ["the input names no credit or licence"]) + "."


def series_of(items: Sequence[str], link: str = "and") -> str:
    """As "a, b and c"."""
    return f" {link} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def shared_settings(attrs: Attrs) -> dict[str, str]:
    return {
        "Source": str(attrs.get("source", "simulated" if attrs.get("simulated") else "not named")),
        "Variable": str(attrs.get("variable", "not named")),
        "Period": period(attrs),
        "Season": season(attrs),
        "Tail": attrs["tail"],
    } | _daily_values(attrs)


def _daily_values(attrs: Attrs) -> dict[str, str]:
    parts = [f"the {attrs['daily']} of each day"] if "daily" in attrs else []
    parts += [f"days start at {attrs['day_starts_at']}"] if "day_starts_at" in attrs else []
    return {"Daily values": "; ".join(parts)} if parts else {}


def choice(attrs: Attrs, rule: str) -> str:
    return {
        "none": rule,
        "q": f"threshold fixed; K for {rule}",
        "k": f"K fixed; threshold for {rule}",
        "q k": "fixed beforehand",
    }[attrs["fixed"]]


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant figures, and no exponent."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    decimals = digits - 1 - math.floor(math.log10(abs(value) or 1))
    return f"{value:z,.{max(decimals, 0)}f}".replace("-", "−")


def signed(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−")


def plain(value: float) -> str:
    return f"{value:,.6g}".replace("-", "−")


def signed_number(value: float, digits: int = 3) -> str:
    return when(value > 0, "+") + number(value, digits)


def measured(value: float) -> str:
    """Hundreds get a decimal, which kelvin needs."""
    return number(value, 3 + (100 <= abs(value) < 1000))


def change(value: float, decimals: int) -> str:
    """With its sign, unless it rounds to zero."""
    return f"{value:{'+' if round(value, decimals) else 'z'}.{decimals}f}".replace("-", "−")


def chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def units(result: xr.Dataset) -> str:
    """As they follow a number."""
    own = results.unit_symbol(result["scale"])
    return f" {own}" if own else ""


def level(result: xr.Dataset, *values: float | xr.DataArray) -> str:
    """A level or a range of them."""
    shown = [measured(float(one)) for one in values]
    return " to ".join(dict.fromkeys(shown)) + units(result)


def given(result: xr.Dataset) -> str:
    """The value that was asked about, as it was typed."""
    return f"{float(result['value']):g}".replace("-", "−") + units(result)


def n_year(result: xr.Dataset) -> str:
    return f"{float(result['period']):,.10g}-year"


def years(*periods: float | xr.DataArray) -> str:
    """A period or a range of them."""
    shown = list(dict.fromkeys(_years(float(one)) for one in periods))
    if shown[-1] == "infinity":
        return f"{shown[0]} years to infinity" if len(shown) > 1 else "infinity"
    # "80 to 89 billion years" would read as 80 billion.
    link = " years to " if shown[-1].endswith("illion") else " to "
    return f"{link.join(shown)} years"


def in_years(period: float) -> str:
    return years(period).removesuffix(" years")


def _years(period: float) -> str:
    if not math.isfinite(period):
        return number(period)
    rounded = float(f"{period:.2g}")
    if rounded >= 1e12:
        return "over a trillion"
    for size, word in ((1e9, " billion"), (1e6, " million")):
        if rounded >= size:
            return f"{rounded / size:g}{word}"
    return f"{rounded:,g}"


def each(result: xr.Dataset, dim: str) -> list[xr.Dataset]:
    return [result.isel({dim: at}) for at in range(result.sizes.get(dim, 0))]


def record_years(result: xr.Dataset) -> float:
    """The years observed: of a field, the median."""
    return float((result["n_clusters"] / result["rate"]).where(result["scale"].notnull()).median())


def extrapolation(result: xr.Dataset, longest: float) -> str | None:
    record = record_years(result)
    if not longest > FAR_BEYOND * record:
        return None
    return (
        f"The record holds {record:.0f} years of data. Periods beyond about "
        f"{FAR_BEYOND * round(record)} years are extrapolations: they rest on the model, and their "
        "intervals do not allow for its being wrong."
    )


def no_trend(result: xr.Dataset) -> str:
    """Only where the peaks hint at one, or a saved result does not tell."""
    p_value = result.get("trend_p_value", xr.DataArray(0))
    return when(
        (p_value < 0.05).sum() > 0.15 * p_value.count(),
        "The fit assumes that extremes have no trend"
        + when("trend_p_value" in result, ", but the peaks suggest one")
        + ". Where the climate has changed, these levels describe the average of the record, and "
        "neither today nor the future.",
    )
