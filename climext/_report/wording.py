"""Write numbers, seasons and settings as a report shows them. `attrs` are a result's."""

import calendar
import math
from collections.abc import Mapping, Sequence
from typing import Any

from climext._core.time.seasons import months_of
from climext._core.time.spacing import DAY, HOUR

Attrs = Mapping[Any, Any]

# Süveges and Davison (2010, section 2.3): with fewer, the test has little power.
ENOUGH_EXCEEDANCES = 80


def pair(q: float, k: float) -> str:
    """Name a pair of threshold and run length."""
    return f"the {q:.4g} quantile with K = {k:g}"


def when(condition: object, text: str) -> str:
    """Return `text` if the condition holds, and otherwise an empty string."""
    return text if condition else ""


def count(number: int, noun: str) -> str:
    """Write "1 day" or "3 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def series_of(items: Sequence[str], link: str = "and") -> str:
    """Write "a, b and c"."""
    return f" {link} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def steps(attrs: Attrs, number: int) -> str:
    """Write a number of time steps, as hours or days if the record has dates."""
    seconds = attrs.get("time_step_seconds", DAY if "start" in attrs else None)
    if seconds is None:
        return count(number, "step")
    length, noun = (DAY, "day") if number * seconds % DAY == 0 else (HOUR, "hour")
    amount = number * seconds / length
    return f"{amount:,g} {noun}{'' if amount == 1 else 's'}"


def period(attrs: Attrs) -> str:
    """Write the first and last date of the record."""
    if "start" not in attrs:
        return f"undated, with {attrs['per_year']:g} values a year"
    return f"{attrs['start']} to {attrs['end']}"


def season(attrs: Attrs) -> str:
    """Write "June–August" or "all year"."""
    months = months_of(attrs.get("season", range(1, 13)))
    if len(months) == 12:
        return "all year" + when(months[0] > 1, f" from {calendar.month_name[months[0]]}")
    return "–".join(dict.fromkeys(calendar.month_name[month] for month in (months[0], months[-1])))


def credit(attrs: Attrs) -> str:
    """Write whose the data are, and under which licence."""
    if attrs.get("simulated"):
        return "simulated by climext."
    parts = [str(attrs[key]).rstrip(".") for key in ("credit", "license") if attrs.get(key)]
    parts[1:] = [part[0].upper() + part[1:] for part in parts[1:]]
    return ". ".join(parts or ["the input names no credit or licence"]) + "."


def shared_settings(attrs: Attrs) -> dict[str, str]:
    """Return the rows that open every report's table of settings."""
    rows = {
        "Source": str(attrs.get("source", "simulated" if attrs.get("simulated") else "not named")),
        "Variable": str(attrs.get("variable", "not named")),
        "Period": period(attrs),
        "Season": season(attrs),
        "Tail": attrs["tail"],
    }
    phrases = {"daily": "the {} of each day", "day_starts_at": "days start at {}"}
    if daily := [phrase.format(attrs[key]) for key, phrase in phrases.items() if key in attrs]:
        rows["Daily values"] = "; ".join(daily)
    if "region" in attrs:
        rows["Area mean"] = f"over {attrs['region']}"
    return rows


def choice(attrs: Attrs, rule: str) -> str:
    """Say which of the threshold and K the user fixed, and which the `rule` chose."""
    return {
        "none": rule,
        "q": f"threshold fixed; K for {rule}",
        "k": f"K fixed; threshold for {rule}",
        "q k": "fixed beforehand",
    }[attrs["fixed"]]


def number(value: float, digits: int = 3) -> str:
    """Write at least `digits` significant figures, without an exponent."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    decimals = digits - 1 - math.floor(math.log10(abs(value) or 1))
    return f"{value:z,.{max(decimals, 0)}f}".replace("-", "−")


def signed_number(value: float, digits: int = 3) -> str:
    """Write as `number` does, with a plus sign if the value is positive."""
    return ("+" if value > 0 else "") + number(value, digits)


def measured(value: float) -> str:
    """Write a value of the data. Hundreds get a decimal, which kelvin needs."""
    return number(value, 4 if 100 <= abs(value) < 1000 else 3)


def two_decimals(value: float) -> str:
    """Write two decimals."""
    return f"{value:z.2f}".replace("-", "−")


def plain(value: float) -> str:
    """Write up to six significant figures, and a whole number without decimals."""
    return f"{value:,.6g}".replace("-", "−")


def change(value: float, decimals: int) -> str:
    """Write a change with its sign, unless it rounds to zero."""
    return f"{value:{'+' if round(value, decimals) else 'z'}.{decimals}f}".replace("-", "−")


def chance(p_value: float) -> str:
    """Write a p-value."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def in_years(period: float) -> str:
    """Write a return period to two significant figures, without its unit: "3.2 million"."""
    if not math.isfinite(period):
        return number(period)
    rounded = float(f"{period:.2g}")
    if rounded >= 1e12:
        return "over a trillion"
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{rounded / size:g} {word}"
    return f"{rounded:,g}"
