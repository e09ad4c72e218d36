"""What the units and the name of a series tell: whether it is rain, an amount or a temperature."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import xarray as xr

from climext._core.errors import InputError, InPython
from climext._core.results import UNKNOWN_UNITS, units_of

_SPELLINGS = {
    "degC": r"(°|deg(rees?)?_?)c(elsius)?|celsius|c",
    "degF": r"(°|deg(rees?)?_?)f(ahrenheit)?|fahrenheit|f",
    "K": r"(°|deg(rees?)?_?)?k(elvin)?",
    "mm": r"mm|millimet(er|re)s?|kg(/m2|m-2)",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "in": r"in(ch(es)?)?",
    "m3": r"m3",
}
_PER_TIME = re.compile(r"(.+?)(?:(?:/|per)(s|sec|hr?|hour|d|day)|(s|sec|hr?|hour|d|day)-1)")
_SECONDS = {"s": 1, "h": 3600, "d": 86400}
_HOUR, _DAY = _SECONDS["h"], _SECONDS["d"]
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_TO_KELVIN = {"K": (1.0, 0.0), "degC": (1.0, 273.15), "degF": (5 / 9, 459.67 * 5 / 9)}
_PHYSICAL_LIMITS = {"degC": (-100.0, 100.0), "degF": (-150.0, 212.0), "K": (-150.0, 400.0)}
_RAIN = re.compile(
    r"pr[eé]cip|niederschl|neerslag|nederb|lluvia|chuva|pioggia|pluie|осадк|降水|降雨|雨量|강수"
    r"|(?<![a-z])(rain|(pr|tp|prcp|pcpn?|ppt|rr|regen)(?![a-z]))"
)
_KINDS = {"maxima": r"max|\btx", "minima": r"min(?!ute)|\btn", "means": r"mean|avg|\btg\b"}
_NOT_RAIN = re.compile(r"level|stage|height|depth|tide|surge|moisture|\b(zos|ssh|snd|snwd)\b")
_SUPERSCRIPTS = str.maketrans("²³⁻¹", "23-1")
_OTHER_AMOUNTS = re.compile(r"(?<![a-z])(wind.?speed|gust|discharge|(stream)?flow|runoff|snow)")


class Quantity(NamedTuple):
    """The kind of a series."""

    base: str  # its units in one spelling, without any "per second"
    seconds: int | None  # in that unit of time
    words: str  # its names, in lower case

    @classmethod
    def of(cls, units: str, *names: object) -> Self:
        """Parse the units, and keep the names."""
        plain, seconds = re.sub(r"[\s.*^()]", "", units.lower()).translate(_SUPERSCRIPTS), None
        plain = plain.replace("/m2s", "/m2/s").replace("/24h", "/d")
        if rate := _PER_TIME.fullmatch(plain):
            plain, seconds = rate[1], _SECONDS[(rate[2] or rate[3])[0]]
        known = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, plain))
        return cls(next(known, plain), seconds, " ".join(map(str, filter(None, names))).lower())

    @classmethod
    def of_data(cls, da: xr.DataArray) -> Self:
        """Return the kind of an input."""
        return cls.of(units_of(da), da.name, *map(da.attrs.get, ("standard_name", "long_name")))

    @classmethod
    def of_fit(cls, fit: xr.Dataset) -> Self:
        """Return the kind of the data that were fitted."""
        return cls.of(units_of(fit["rounding_step"]), fit.attrs.get("variable"))

    @property
    def is_rain(self) -> bool:
        """Whether it is precipitation. Metres, and metres a second, need a name that says so."""
        is_depth = self.base in ("mm", "cm", "in") or (self.base, self.seconds) == ("m", _DAY)
        if _RAIN.search(self.words):
            return is_depth or self.base in ("m", UNKNOWN_UNITS)
        return is_depth and not _NOT_RAIN.search(self.words)

    @property
    def may_be_rain(self) -> bool:
        """Whether it is rain, is named like it, or has no units."""
        return self.is_rain or self.base == UNKNOWN_UNITS or bool(_RAIN.search(self.words))

    @property
    def kind(self) -> str | None:
        """What its names say that it is: "rain", or "maxima", "minima" or "means" of any other."""
        found = (kind for kind, words in _KINDS.items() if re.search(words, self.words))
        return "rain" if self.is_rain else next(found, None)

    @property
    def is_daily_total(self) -> bool:
        """Whether daily values add up to the rain of several days. A mean in mm/day does."""
        return self.is_rain and self.seconds in (None, _DAY)

    @property
    def is_amount(self) -> bool | None:
        """Whether it has a natural zero, as rain, wind and flow have; None if nothing tells."""
        if self.base in _PHYSICAL_LIMITS:
            return False
        is_flow = self.base == "m3" and self.seconds is not None
        return self.is_rain or is_flow or bool(_OTHER_AMOUNTS.search(self.words)) or None

    def limits(self, interval: float) -> tuple[float, float]:
        """Return the range that values of this time step cannot leave.

        Kelvin may be those of an anomaly. The world's records of rain lie under 422 h^0.475 mm in
        h hours (Jennings 1950).
        """
        if not self.is_rain or self.base not in _MILLIMETRES:
            return _PHYSICAL_LIMITS.get(self.base, (-math.inf, math.inf))
        if self.seconds:  # a rate may be that of the step's wettest hour or day
            interval = min(interval, _HOUR if self.seconds == _HOUR else _DAY)
        depth = _MILLIMETRES[self.base] * interval / (self.seconds or interval)
        return -math.inf, 422 * (interval / _HOUR) ** 0.475 / depth

    def millimetres(self, seconds: int) -> float | None:
        """Return the rain that a value of 1 brings in so long; None if it reads well as it is."""
        if not self.is_rain or self.base not in _MILLIMETRES or self.seconds == _HOUR:
            return None
        if self.base in ("cm", "in") and self.seconds in (None, _DAY):
            return None
        return _MILLIMETRES[self.base] * seconds / (self.seconds or seconds)


def summed(attrs: Mapping[Any, Any], interval: int) -> tuple[dict[str, Any], float]:
    """Return the attributes of a sum over steps of `interval`, and the factor that it needs.

    A rate becomes an amount.
    """
    time = r"(s|sec|h|hr|hour|d|day)"
    per_time = (
        rf"(?:[ .*]|(?<=\d)){time}(?:(?:\*\*|\^)?-1\b|(?=\)$))|(?: ?/ ?| per |(?<=/m2)){time}\b"
    )
    units = re.sub(r"^W\b(.*)", r"J\1 s-1", str(attrs.get("units")).strip())
    units = units.translate(_SUPERSCRIPTS).replace("/24h", "/d")
    if not (rate := re.search(per_time, units, re.IGNORECASE)):
        return dict(attrs), 1
    kept = {key: value for key, value in attrs.items() if key != "standard_name"}
    amount = units[: rate.start()] + units[rate.end() :]
    return kept | {"units": amount}, interval / _SECONDS[rate[rate.lastindex or 1][0].lower()]


def identity(da: xr.DataArray, of_changes: bool = False) -> tuple[str, int] | None:
    """Return the units in a form that compares equal whatever their spelling, or None if unknown.

    An amount counts as a rate per day. `of_changes` makes °C equal to K.
    """
    kind = Quantity.of(units_of(da))
    base = "K" if of_changes and kind.base == "degC" else kind.base
    return None if base == UNKNOWN_UNITS else (base, kind.seconds or _DAY)


def conversion(given: xr.DataArray, wanted: xr.DataArray) -> tuple[float, float]:
    """Return the factor and then the offset that turn temperatures or rain into other units."""
    known = filter(None, map(identity, (given, wanted)))
    (base, factor, offset), (other, divisor, origin) = (_to_base(*units) for units in known)
    if base != other:
        raise InputError(f"{units_of(given)} cannot be converted to {units_of(wanted)}.")
    return factor / divisor, (offset - origin) / divisor


def _to_base(base: str, seconds: int) -> tuple[str, float, float]:
    """Return the units that all of this kind convert to, and the factor and offset that do so."""
    if base in _TO_KELVIN:
        return "K", *_TO_KELVIN[base]
    return "mm" if base in _MILLIMETRES else base, _MILLIMETRES.get(base, 1) / seconds, 0


def check_same(name: str, given: object, data: xr.DataArray) -> None:
    """Refuse a second input whose units are stated, and are not those of the data."""
    if isinstance(given, xr.DataArray) and len({identity(given), identity(data)} - {None}) > 1:
        raise InputError(
            f"The {name} is in {units_of(given)} and the data are in {units_of(data)}. Convert "
            f"the {name}" + InPython(f", and set its attrs['units'] to {units_of(data)!r}") + "."
        )
