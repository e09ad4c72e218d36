"""Yearly and monthly series that a fit can follow: global temperature, climate indices."""

import calendar
import os
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from climext._core import inputs
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.time.axis import date_coordinate
from climext._io import catalog, formats
from climext._io.files import excerpt, unpacked
from climext._io.missing import mask_missing_codes
from climext._io.opening import find_paths
from climext._io.records import ReadOptions
from climext._io.tables.cells import Kind, kind_of, parse_numbers
from climext._io.tables.delimited import SUMMARY, refuse
from climext._io.tables.delimiters import best_split, split_line
from climext._io.variables import choose_variable

MONTHLY = "monthly"

_INITIALS = "JFMAMJJASOND"
# A month by its name, or as the middle of three, which is how CPC labels its indices.
_MONTHS = {
    name.lower(): month
    for month in range(1, 13)
    for name in (
        calendar.month_abbr[month],
        calendar.month_name[month],
        (_INITIALS * 3)[month + 10 : month + 13],
    )
}
_YEAR = re.compile(r"(year|yr|yyyy|jahr|ann[ée]e|a[nñ]n?o)s?", re.IGNORECASE)
_MONTH = re.compile(r"month|mon|mo|mm|monat|mois|mes|seas|season", re.IGNORECASE)
_DATE = re.compile(r"date|datum|time", re.IGNORECASE)
# A year, perhaps with its month (1950-01, 195001, 1950-01-15, 15.01.1950) or a fraction.
_STAMP = re.compile(
    r"(?P<year>[0-2]\d{3}|\d{1,3}(?![-/\d]))"
    r"(?:[-/]?(?P<month>0[1-9]|1[0-2])(?:[-/]?\d\d(?:[ T].*)?)?|(?P<part>\.\d+))?"
    r"|(?:(?P<day>\d\d?)[./])?(?P<month_first>\d\d?)[./](?P<year_last>[12]\d{3})"
)
_MISSING = re.compile(r"\*+|-9{2,}(\.9*0*)?")
_LIMIT = re.compile(r"lower|upper|uncertainty|limit|lowess", re.IGNORECASE)
_USUAL = ("j-d", "annual", "ann", "anom")


class Series(NamedTuple):
    name: str
    year: Any
    month: Any  # None for one value a year
    cells: "pd.Series[str]"


@documented()
def open_covariate(
    source: str | os.PathLike[str],
    variable: str | None = None,
    *,
    smooth_years: int | None = None,
    encoding: str | None = None,
) -> xr.DataArray:
    """Read a yearly or monthly series for a fit to follow, such as the global mean temperature.

    It knows GISTEMP's tables, NOAA PSL's monthly index files, CPC's table of the Oceanic Niño
    Index, any table with a column of years or dates, and NetCDF or Zarr.

    Parameters
    ----------
    source : str or path
        ``"gistemp"``, which is found or downloaded as `open_dataarray` describes, or a path.
    variable : str
        The column or variable, where there are several. A table with a column for each month gives
        its yearly column if it has one; ``"monthly"`` gives the months.
    smooth_years : int
        Take the mean of each year and those before it, so many in all. For ``"gistemp"`` the
        default is 4, which keeps El Niño out of the warming; 1 leaves it as it is.
    encoding : str
        The encoding of a text file, as in `open_dataarray`.

    Returns
    -------
    xarray.DataArray
        On `year`, or on `time` if it is monthly. Missing values are NaN.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import climext
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "warming.csv")
    ...     _ = path.write_text("year,warming\\n2001,0.5\\n2002,0.7\\n2003,0.6\\n")
    ...     climext.open_covariate(path, smooth_years=2).values
    array([0.6 , 0.65])
    """
    if not isinstance(source, str | os.PathLike) or source == "":
        given = "an empty string" if isinstance(source, str) else type(source).__name__
        raise InputError(f"source must be one catalog name or path, not {given}.")
    options = ReadOptions(variable, encoding=encoding)
    if isinstance(source, str) and (named := catalog.records().get(source)):
        if not named.is_covariate:
            raise InputError(f"{source!r} is a daily record, and no covariate. Try 'gistemp'.")
        path = catalog.local_file(named) or catalog.download(
            named, lambda part: _read(part, ReadOptions())
        )
        data = _read(path, options).rename(named.name)
        data.attrs |= {"long_name": named.description, "units": named.units, "source": named.name}
        data.attrs |= {"credit": named.credit, "license": named.license}
        smooth_years = named.smooth_years if smooth_years is None else smooth_years
    else:
        path, *others = find_paths(os.path.expanduser(source))  # noqa: PTH111
        if others:
            raise InputError(f"{str(source)!r} holds {len(others) + 1} files. Give one.")
        data = _read(path, options).assign_attrs(source=path.name)
    return _trimmed(data if smooth_years is None else _smoothed(data, smooth_years))


def _read(path: Path, options: ReadOptions) -> xr.DataArray:
    with formats.naming(str(path)):
        if formats.is_gridded(path):
            return _from_grid(mask_missing_codes(formats.read_gridded(path, options).data))
        with unpacked(path) as files:
            return _from_text(formats.text_of(files[0], options), options.variable, path.stem)


def _from_grid(data: xr.DataArray) -> xr.DataArray:
    data = data.squeeze(drop=True)
    data.attrs = {
        key: data.attrs[key] for key in ("long_name", "units", "license") if key in data.attrs
    }
    for dim in data.dims:
        if (stamps := date_coordinate(data, dim)) is not None:
            years = stamps.dt.year.to_numpy()
            if len(np.unique(years)) < len(years):
                return data.rename({dim: "time"}).sortby("time")
            return (
                data.drop_vars(str(stamps.name))
                .rename({dim: "year"})
                .assign_coords(year=years)
                .sortby("year")
            )
        if _YEAR.fullmatch(str(dim)) and dim in data.coords:
            return data.rename({dim: "year"}).sortby("year")
    raise InputError(f"{data.name!r} has neither dates nor years, only {list(data.dims)}.")


def _from_text(text: str, variable: str | None, stem: str) -> xr.DataArray:
    lines = text.split("\n")
    delimiter = best_split([re.sub(r"\*+", "0", line) for line in lines[:300]]).delimiter
    rows = {at: _cells(line, delimiter) for at, line in enumerate(lines, 1) if line.strip()}
    series, code = _psl(rows, stem) or (_table(rows, variable, stem), None)
    values = parse_numbers(series.cells.mask(series.cells.str.fullmatch(_MISSING.pattern), ""))
    values[values == code] = np.nan
    is_nines = series.cells.str.fullmatch(r"9{3,}(\.9*0*)?").to_numpy()
    if (others := values[~is_nines & ~np.isnan(values)]).size:  # a pressure may really be 999.9
        values[is_nines & (values > others.max() + 3 * np.ptp(others))] = np.nan
    values /= 100 if re.search(r"in 0\.01 degrees", text[:2000]) else 1  # GISTEMP's text tables
    number = (
        np.asarray(series.year) if series.month is None else 12 * series.year + series.month - 1
    )
    if len(twice := series.cells.index[pd.Index(number).duplicated()]):
        raise InputError(
            f"line {int(twice[0])} repeats a year or month. A covariate has one value for each."
        )
    span = np.arange(number.min(), number.max() + 1)
    whole = pd.Series(values, number).reindex(span).to_numpy()
    if series.month is None:
        return xr.DataArray(whole, {"year": span}, "year", series.name)
    months = (span - 12 * 1970).astype("M8[M]").astype("M8[s]")
    return xr.DataArray(whole, {"time": months}, "time", series.name)


def _cells(line: str, delimiter: str) -> list[str]:
    cells = split_line(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _psl(rows: dict[int, list[str]], name: str) -> tuple[Series, float] | None:
    """A line with the first and last year, a row for each year, the missing code, then notes."""
    numbers, cells = list(rows), list(rows.values())
    if len(cells) < 2 or len(cells[0]) != 2 or len(cells[1]) != 13 or cells[0][0] != cells[1][0]:
        return None
    if not all(map(str.isdecimal, cells[0])):
        return None
    n = int(cells[0][1]) - int(cells[0][0]) + 1
    body = {at: rows[at] for at in numbers[1 : n + 1]}
    is_whole = 0 < n <= len(cells) - 2 and all(len(row) == 13 for row in body.values())
    if not is_whole or kind_of(cells[n + 1][0]) is not Kind.NUMBER or len(cells[n + 1]) == 13:
        raise InputError(
            f"its first line promises {n} years of twelve values and then the missing code, which "
            "do not follow. Download it again."
        )
    table = pd.DataFrame.from_dict(body, orient="index")
    return _by_month(table, 0, dict(enumerate(range(1, 13), 1)), name), float(
        parse_numbers(pd.Series(cells[n + 1][:1]))[0]
    )


def _table(rows: dict[int, list[str]], variable: str | None, stem: str) -> Series:
    when = _time_column(rows)
    dated = {at: row for at, row in rows.items() if _is_data(row, when)}
    is_headed = any(_YEAR.fullmatch(cell) for row in list(rows.values())[:300] for cell in row)
    if not any(is_headed or len(row[when]) > 2 for row in dated.values()):
        raise InputError(
            "no column holds years or dates. Put them first, or head their column 'year'."
        )
    first, width = next(iter(dated)), max(map(len, dated.values()))
    above = [row for at, row in rows.items() if at < first and len(row) >= width]
    names = [cell for cell in above[-1] if cell != "#"] if above else []
    if not names:
        names = (
            ["year", *calendar.month_abbr[1:]]
            if width == 13
            else ["year", stem]
            if width == 2
            else ["year", "month", stem]
        )
    _check_rows(rows, dated, names, width)
    table = pd.DataFrame(
        [row + [""] * (len(names) - len(row)) for row in dated.values()], list(dated)
    )
    month = _first(names, _MONTH.fullmatch)
    wide = {at: _MONTHS[name.lower()] for at, name in enumerate(names) if name.lower() in _MONTHS}
    named = {
        at: own
        for at, own in wide.items()
        if names[at].lower() == calendar.month_abbr[own].lower() or len(names[at]) > 3
    }
    wide = named if len(named) == 12 else wide if len(wide) == 12 else {}
    offered = {
        name: at
        for at, name in enumerate(names)
        if at not in (when, month)
        and name
        and not _YEAR.fullmatch(name)
        and any(kind_of(cell) is Kind.NUMBER for cell in table[at])
    }
    if variable is None:
        usual = [name for name in offered if name.lower() in _USUAL] or [MONTHLY] * bool(wide)
        plain = usual[:1] or [name for name in offered if not _LIMIT.search(name)]
        variable = choose_variable(plain, None)
    variable = choose_variable([*offered, *[MONTHLY] * bool(wide)], variable)
    if variable not in offered:
        return _by_month(table, when, wide, stem)
    years, months = _stamps(table[when].rename(names[when]))
    if month is not None:
        months = _month_numbers(table[month].rename(names[month]))
    is_yearly = len(np.unique(years)) == len(years)
    return Series(
        variable, years, None if is_yearly else months, table[offered[variable]].rename(variable)
    )


def _time_column(rows: dict[int, list[str]]) -> int:
    """The one headed as a year or a date, above such a cell; else the first."""
    for above, below in pairwise(list(rows.values())[:300]):
        names = [cell for cell in above if cell != "#"]
        at = _first(names, _YEAR.fullmatch)
        at = _first(names, _DATE.fullmatch) if at is None else at
        if at is not None and _is_data(below, at):
            return at
    return 0


def _is_data(row: list[str], when: int) -> bool:
    if len(row) <= when or not _STAMP.fullmatch(row[when]):
        return False
    # A note may begin with a small number.
    return len(row[when]) > 3 or all(kind_of(cell) is not Kind.TEXT for cell in row[when + 1 :])


def _check_rows(
    rows: dict[int, list[str]], dated: dict[int, list[str]], names: list[str], width: int
) -> None:
    if width > len(names) or width < 2:
        raise InputError(
            f"its rows have {width} cells. Add a first line that names a year and the values."
        )
    for at, row in rows.items():
        has_numbers = sum(kind_of(cell) is Kind.NUMBER for cell in row) >= max(width - 1, 1)
        is_row = has_numbers and len(row) == width and not SUMMARY.fullmatch(row[0])
        if at not in dated and min(dated) < at and is_row:
            raise InputError(f"line {at}: {excerpt(row[0])} is no year or date. Correct it.")


def _first(names: list[str], matches: Callable[[str], object]) -> int | None:
    return next((at for at, name in enumerate(names) if matches(name)), None)


def _stamps(cells: "pd.Series[str]") -> tuple[Any, Any]:
    parts = cells.str.extract(f"^(?:{_STAMP.pattern})$").astype(float)
    year = parts["year"].fillna(parts["year_last"])
    refuse(cells, year.isna(), "is no year or date. Correct it")
    month = (
        parts["month"].fillna(parts["month_first"]).fillna(np.floor(12 * parts["part"] + 0.1) + 1)
    )
    if parts["day"].notna().all() and parts["day"].max() <= 12:
        is_month_first = month.max() > 12 or parts["day"].nunique() > month.nunique()
        month = parts["day"] if is_month_first else month
    refuse(cells, month > 12, "has no month that exists. Write dates as 1950-01")
    return year.to_numpy(int), None if month.isna().any() else month.to_numpy(int)


def _month_numbers(cells: "pd.Series[str]") -> Any:
    numbers = cells.str.lower().str.lstrip("0").map(_MONTHS | {str(n): n for n in range(1, 13)})
    refuse(cells, numbers.isna(), "is no month. Correct it")
    return numbers.to_numpy(int)


def _by_month(table: pd.DataFrame, when: int, months: dict[int, int], name: str) -> Series:
    years = np.repeat(_stamps(table[when].rename("year"))[0], 12)
    # Each cell needs a label of its own, whose whole part is its line.
    lines = (table.index.to_numpy()[:, None] + np.arange(12) / 100).ravel()
    cells = pd.Series(table[list(months)].to_numpy().ravel(), lines, name=name)
    return Series(name, years, np.tile(list(months.values()), len(table)), cells)


def _smoothed(data: xr.DataArray, years: int) -> xr.DataArray:
    if (years := inputs.whole_number("smooth_years", years)) == 1:
        return data
    if "year" in data.dims:
        dim, n = "year", years
        data = data.reindex(year=np.arange(int(data["year"][0]), int(data["year"][-1]) + 1))
    else:
        dim, n, data = "time", 12 * years, data.resample(time="MS").mean()
    if n > data.sizes[dim]:
        raise InputError(Option("smooth_years", years) + " is longer than the covariate.")
    name = f"{data.attrs.get('long_name', data.name)}, {years}-year mean"
    return data.rolling({dim: n}).mean().assign_attrs(long_name=name, smooth_years=years)


def _trimmed(data: xr.DataArray) -> xr.DataArray:
    dim = "year" if "year" in data.dims else "time"
    if data.chunks is not None:
        return data
    known = np.flatnonzero(data.notnull().any([own for own in data.dims if own != dim]))
    if not known.size:
        raise InputError(f"The covariate {data.name!r} holds no value.")
    return data.isel({dim: slice(known[0], known[-1] + 1)})
