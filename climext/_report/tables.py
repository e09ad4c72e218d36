"""A report's tables: estimates with their intervals, as text and for a spreadsheet."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import xarray as xr

from climext._report import wording
from climext._report.wording import when


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Estimate(NamedTuple):
    name: str
    value: float
    lower: float = math.nan
    upper: float = math.nan
    units: str = ""
    shown: Callable[[float], str] = wording.number

    @classmethod
    def of(
        cls,
        name: str,
        result: xr.Dataset,
        variable: str,
        units: str = "",
        shown: Callable[[float], str] = wording.number,
    ) -> "Estimate":
        """From `variable` and the limits that are named after it."""
        stem = variable.removesuffix("_theta")
        lower, upper = (float(result.get(f"{stem}_{end}", math.nan)) for end in ("lower", "upper"))
        return cls(name, float(result[variable]), lower, upper, units.strip(), shown)

    def _with_units(self, text: str, last: float) -> str:
        return f"{text} {self.units}".strip() if math.isfinite(last) else text

    @property
    def text(self) -> str:
        return (
            "none"
            if math.isnan(self.value)
            else self._with_units(self.shown(self.value), self.value)
        )

    @property
    def interval(self) -> str:
        if math.isnan(self.lower) and math.isnan(self.upper):
            return ""
        if self.upper == math.inf and math.isfinite(self.lower):
            return self._with_units(f"at least {self.shown(self.lower)}", self.lower)
        ends = dict.fromkeys(map(self.shown, (self.lower, self.upper)))
        return self._with_units(" to ".join(ends), self.upper)

    @property
    def in_words(self) -> str:
        return self.text + when(self.interval, f" (95 % interval {self.interval})")

    @property
    def in_brief(self) -> str:
        return self.text + when(self.interval, f" ({self.interval})")


def of_estimates(estimates: Sequence[Estimate]) -> Table:
    rows = [(own.name, own.text, own.interval) for own in estimates]
    return Table(("", "estimate", "95 % interval"), rows)
