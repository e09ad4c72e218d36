"""Estimates with their intervals, as a table to read and as one to compute with."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from climext._core import results
from climext._io.outputs import SUMMARY_MARK
from climext._kernels.confidence import normal_quantile
from climext._report import wording
from climext._report.wording import when

_MOST_ROWS = 50  # of a network, on the page
# A spreadsheet runs a formula, and makes numbers, dates or truth values of the others.
_NOT_LEFT_AS_TEXT = re.compile(
    r"[=+@-].*|true|false|[\d(.$][\d\W]*(e[-+]?\d+|[ap]m?)?"
    r"|(?=.*\d)[\d\W]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[\d\W]*",
    re.IGNORECASE,
)
_FEW = 20  # cells, whose whole range is given


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Estimate(NamedTuple):
    """Its numbers are floats, or for a field arrays with one for each series."""

    name: str
    value: Any
    lower: Any = math.nan
    upper: Any = math.nan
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
        names = (variable, f"{stem}_lower", f"{stem}_upper")
        value, lower, upper = (np.asarray(result.get(own, math.nan), float) for own in names)
        return cls(name, value[()], lower[()], upper[()], units.strip(), shown)

    def within(self, se: xr.DataArray, level: float = 0.95) -> "Estimate":
        """With normal limits."""
        margin = normal_quantile(level) * se.to_numpy()
        return self._replace(lower=self.value - margin, upper=self.value + margin)

    def at(self, series: int) -> "Estimate":
        value, lower, upper = (np.ravel(own)[series if np.ndim(own) else 0] for own in self[1:4])
        return self._replace(value=value, lower=lower, upper=upper)

    def across(self) -> "Estimate":
        """The median of the series, and their range or its middle 90 %. Some may be infinite."""
        values = np.ravel(self.value)
        if not (known := values[~np.isnan(values)]).size:
            return self._replace(value=math.nan, lower=math.nan, upper=math.nan)
        shares = [0, 1] if values.size < _FEW else [0.05, 0.95]
        lower, upper = np.quantile(known, shares, method="nearest")
        return self._replace(value=np.median(known), lower=lower, upper=upper)

    def _with_units(self, text: str, last: float) -> str:
        return f"{text} {self.units}".strip() if math.isfinite(last) else text

    @property
    def text(self) -> str:
        if math.isnan(self.value):
            return "none"
        return self._with_units(self.shown(self.value), self.value)

    @property
    def interval(self) -> str:
        if math.isnan(self.lower) and math.isnan(self.upper):
            return ""
        if self.upper == math.inf and math.isfinite(self.lower):
            return f"{self._with_units(self.shown(self.lower), self.lower)} to infinity"
        ends = dict.fromkeys(map(self.shown, (self.lower, self.upper)))
        return self._with_units(" to ".join(ends), self.upper)

    @property
    def in_words(self) -> str:
        return self.text + when(self.interval, f" (95 % interval {self.interval})")

    @property
    def in_brief(self) -> str:
        return self.text + when(self.interval, f" ({self.interval})")


class Summary(NamedTuple):
    table: Table
    frame: pd.DataFrame

    def csv(self) -> str:
        """With a byte-order mark, without which Excel garbles θ and °C."""
        frame = self.frame.reset_index().assign(**{SUMMARY_MARK: results.FORMAT_VERSION})
        text = io.StringIO()
        rows: list[Any] = [frame.columns, *frame.itertuples(index=False)]
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        return "\ufeff" + text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = results.printable(value)
        return "'" * bool(_NOT_LEFT_AS_TEXT.fullmatch(text)) + text
    return "" if value != value else f"{value:.6g}"


def _frame(estimates: Sequence[Estimate], columns: Sequence[str]) -> pd.DataFrame:
    index = pd.Index([own.name for own in estimates], name="quantity")
    rows = [(*map(float, own[1:4]), own.units) for own in estimates]
    return pd.DataFrame(rows, index, [*columns, "units"])


def _limits(level: float) -> list[str]:
    return [f"{end} {100 * level:g} % limit" for end in ("lower", "upper")]


def of_series(
    estimates: Sequence[Estimate], more: Sequence[Estimate] = (), level: float = 0.95
) -> Summary:
    """`more` are left out of the table that is read first."""
    rows = [(own.name, own.text, own.interval) for own in estimates]
    frame = _frame([*estimates, *more], ["estimate", *_limits(level)])
    return Summary(Table(("", "estimate", f"{100 * level:g} % interval"), rows), frame)


def of_field(estimates: Sequence[Estimate], noun: str) -> Summary:
    typical, is_few = [own.across() for own in estimates], np.size(estimates[0].value) < _FEW
    header = ("", f"median of the {noun}", "their range" if is_few else "middle 90 % of them")
    ends = ["lowest", "highest"] if is_few else ["5 % quantile", "95 % quantile"]
    rows = [(own.name, own.text, own.interval) for own in typical]
    return Summary(Table(header, rows), _frame(typical, [header[1], *ends]))


def of_network(
    estimates: Sequence[Estimate],
    names: "pd.Index[str]",
    more: Sequence[Estimate] = (),
    level: float = 0.95,
) -> Summary:
    columns = {}
    for own in (*estimates, *more):
        columns[own.name + when(own.units, f" ({own.units})")] = own.value
        if np.ndim(own.lower):
            limits = zip(_limits(level), own[2:4], strict=True)
            columns |= {f"{own.name}, {end}": values for end, values in limits}
    frame = pd.DataFrame({name: np.ravel(own) for name, own in columns.items()}, names)
    notes = [
        ", ".join(
            filter(None, [own.units, when(np.ndim(own.lower), f"{100 * level:g} % interval")])
        )
        for own in estimates
    ]
    header = [
        str(names.name),
        *(own.name + when(note, f" ({note})") for own, note in zip(estimates, notes, strict=True)),
    ]
    rows = [
        [name, *(own.at(at)._replace(units="").in_brief for own in estimates)]
        for at, name in enumerate(names[:_MOST_ROWS])
    ]
    if (left_out := len(names) - _MOST_ROWS) > 0:
        rows.append([f"and {left_out:,} more in summary.csv", *[""] * len(estimates)])
    return Summary(Table(header, rows), frame)
