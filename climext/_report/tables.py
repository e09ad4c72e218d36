"""Estimates with their intervals, as a table to read and as a DataFrame to compute with."""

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

FEW_CELLS = 20  # under this, a table gives the cells' whole range and not its middle 90 %

_MOST_ROWS = 50  # of a network, on the page
# Text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_LEFT_AS_TEXT = re.compile(
    r"[=+@-].*|true|false|[\d(.$][\d\W]*(e[-+]?\d+|[ap]m?)?"
    r"|(?=.*\d)[\d\W]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[\d\W]*",
    re.IGNORECASE,
)


class Table(NamedTuple):
    """Text in rows and columns."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Estimate(NamedTuple):
    """A quantity with its limits: floats for one series, and arrays for many."""

    name: str
    value: Any
    lower: Any = math.nan
    upper: Any = math.nan
    units: str = ""
    shown: Callable[[float], str] = wording.number  # writes one number
    from_posterior: Any = False  # whether the posterior stood in for the profile likelihood

    @classmethod
    def of(
        cls,
        name: str,
        result: xr.Dataset,
        variable: str,
        units: str = "",
        shown: Callable[[float], str] = wording.number,
    ) -> "Estimate":
        """Read `variable`, and the limits that are named after it, from a result."""
        stem = variable.removesuffix("_theta")
        names = (variable, f"{stem}_lower", f"{stem}_upper")
        value, lower, upper = (np.asarray(result.get(key, math.nan), float) for key in names)
        return cls(name, value[()], lower[()], upper[()], units.strip(), shown)

    def within(self, se: xr.DataArray, level: float = 0.95) -> "Estimate":
        """Return the estimate with normal limits, from its standard error."""
        margin = normal_quantile(level) * se.to_numpy()
        return self._replace(lower=self.value - margin, upper=self.value + margin)

    def at(self, series: int) -> "Estimate":
        """Return the estimate for one series of many."""
        value, lower, upper = (np.ravel(x)[series] if np.ndim(x) else x for x in self[1:4])
        return self._replace(value=value, lower=lower, upper=upper)

    def across(self) -> "Estimate":
        """Return the median of the series, with their range or its middle 90 % as the limits."""
        values = np.ravel(self.value)
        if not (known := values[~np.isnan(values)]).size:
            return self._replace(value=math.nan, lower=math.nan, upper=math.nan)
        shares = [0, 1] if values.size < FEW_CELLS else [0.05, 0.95]
        lower, upper = np.quantile(known, shares, method="nearest")  # some may be infinite
        return self._replace(value=np.median(known), lower=lower, upper=upper)

    def _written(self, value: float) -> str:
        """Write one number, with the units unless it is infinite."""
        text = self.shown(value)
        units = "year" if (text, self.units) == ("1", "years") else self.units
        return f"{text} {units}".strip() if math.isfinite(value) else text

    @property
    def text(self) -> str:
        """The value alone: "10 mm"."""
        return "none" if math.isnan(self.value) else self._written(self.value)

    @property
    def interval(self) -> str:
        """The limits: "7 to 19 mm"; "at most 19 mm" if one is unknown; empty if both are."""
        lower, upper = self._written(self.lower), self._written(self.upper)
        if math.isnan(self.lower):
            return "" if math.isnan(self.upper) else f"at most {upper}"
        if math.isnan(self.upper):
            return f"at least {lower}"
        if lower == upper:
            return upper
        # "80 to 89 billion years" would read as 80 billion.
        needs_units = self.upper == math.inf or "illion" in upper
        return f"{lower if needs_units else self.shown(self.lower)} to {upper}"

    @property
    def bracket(self) -> str:
        """The interval as it follows a value in a sentence: " (95 % interval 7 to 19 mm)"."""
        label = "" if math.isnan(self.lower) or math.isnan(self.upper) else "95 % interval "
        return f" ({label}{self.interval})" if self.interval else ""

    @property
    def in_words(self) -> str:
        """The estimate for a sentence: "10 mm (95 % interval 7 to 19 mm)"."""
        return self.text + self.bracket

    @property
    def in_brief(self) -> str:
        """The estimate for a table's cell: "10 mm (7 to 19 mm)"."""
        return f"{self.text} ({self.interval})" if self.interval else self.text


class Summary(NamedTuple):
    """A report's main table, as text and as numbers."""

    table: Table
    frame: pd.DataFrame

    def csv(self) -> str:
        """Return the text of summary.csv. Without its byte-order mark, Excel garbles θ and °C."""
        frame = self.frame.reset_index().assign(**{SUMMARY_MARK: results.FORMAT_VERSION})
        text = io.StringIO()
        rows: list[Any] = [frame.columns, *frame.itertuples(index=False)]
        csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
        return "\ufeff" + text.getvalue()


def of_series(
    estimates: Sequence[Estimate], more: Sequence[Estimate] = (), level: float = 0.95
) -> Summary:
    """Return a row for each estimate of one series. Only the DataFrame has the `more`."""
    frame = _frame([*estimates, *more], ["estimate", *_limit_names(level)])
    return Summary(_table(estimates, "estimate", f"{100 * level:g} % interval"), frame)


def of_field(estimates: Sequence[Estimate], noun: str) -> Summary:
    """Return a row for each estimate, with its median and its spread over the cells."""
    typical, median = [estimate.across() for estimate in estimates], f"median of the {noun}"
    spread, ends = "middle 90 % of them", ["5 % quantile", "95 % quantile"]
    if np.size(estimates[0].value) < FEW_CELLS:
        spread, ends = "their range", ["lowest", "highest"]
    return Summary(_table(typical, median, spread), _frame(typical, [median, *ends]))


def of_network(
    estimates: Sequence[Estimate],
    names: "pd.Index[str]",
    more: Sequence[Estimate] = (),
    level: float = 0.95,
) -> Summary:
    """Return a row for each series, and a column for each estimate. The DataFrame adds `more`."""
    columns = {}
    for estimate in (*estimates, *more):
        columns[_heading(estimate.name, estimate.units)] = estimate.value
        if np.ndim(estimate.lower):
            for end, limit in zip(_limit_names(level), estimate[2:4], strict=True):
                columns[f"{estimate.name}, {end}"] = limit
    frame = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, names)
    header = [str(names.name)]
    for estimate in estimates:
        interval = f"{100 * level:g} % interval" if np.ndim(estimate.lower) else ""
        header.append(_heading(estimate.name, estimate.units, interval))
    rows = [
        [name, *(estimate.at(series)._replace(units="").in_brief for estimate in estimates)]
        for series, name in enumerate(names[:_MOST_ROWS])
    ]
    if (left_out := len(names) - _MOST_ROWS) > 0:
        rows.append([f"and {left_out:,} more in summary.csv", *("" for _ in estimates)])
    return Summary(Table(header, rows), frame)


def _heading(name: str, *notes: str) -> str:
    """Return a column's name, with any notes in brackets."""
    return f"{name} ({', '.join(filter(None, notes))})" if any(notes) else name


def _limit_names(level: float) -> list[str]:
    """Return the names of the columns of the two limits."""
    return [f"{end} {100 * level:g} % limit" for end in ("lower", "upper")]


def _table(estimates: Sequence[Estimate], *columns: str) -> Table:
    """Return a row of text for each estimate."""
    return Table(("", *columns), [(row.name, row.text, row.interval) for row in estimates])


def _frame(estimates: Sequence[Estimate], columns: Sequence[str]) -> pd.DataFrame:
    """Return a row of numbers for each estimate."""
    index = pd.Index([row.name for row in estimates], name="quantity")
    rows = [(*map(float, row[1:4]), row.units) for row in estimates]
    return pd.DataFrame(rows, index, [*columns, "units"])


def _csv_cell(value: Any) -> str:
    """Write a number, or text that a spreadsheet will leave as text."""
    if not isinstance(value, str):
        return "" if math.isnan(value) else f"{value:.6g}"
    text = results.printable(value)
    return f"'{text}" if _NOT_LEFT_AS_TEXT.fullmatch(text) else text
