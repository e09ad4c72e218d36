"""Levels and periods in words."""

import math

import xarray as xr

from climext._series import labels
from climext.plot import _text

# A period of more than this many records rests on the model, and hardly on the data.
FAR_BEYOND = 2

NO_TREND = (
    "The fit assumes that extremes have no trend. Where the climate has changed, these levels "
    "describe the average of the record, and neither today nor the future."
)


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant figures, and no exponent."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    decimals = digits - 1 - math.floor(math.log10(abs(value) or 1))
    return f"{value:z,.{max(decimals, 0)}f}".replace("-", "−")


def signed(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−")


def units(result: xr.Dataset) -> str:
    """As they follow a number."""
    own = _text.one_line(labels.units_of(result["threshold"]), 24)
    return "" if own in _text._NO_UNITS else f" {_text._SYMBOLS.get(own, own)}"


def level(result: xr.Dataset, *values: float | xr.DataArray) -> str:
    """A level or a range of them. Hundreds get a decimal, which kelvin needs."""
    shown = [number(one, 3 + (100 <= abs(one) < 1000)) for one in map(float, values)]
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


def sentence(phrase: str) -> str:
    return f"{phrase[0].upper()}{phrase[1:]}."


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
