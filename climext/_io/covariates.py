"""Read yearly and monthly covariates, such as the global temperature or a climate index."""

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
from climext._io.tables.delimited import SUMMARY, cell_labels, refuse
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
_PREFERRED_COLUMNS = ("j-d", "annual", "ann", "anom")


class _Column(NamedTuple):
    """The cells of one series, with the year and month of each."""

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
        Take a trailing mean over this many years, ending in each year. For ``"gistemp"`` the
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
    if isinstance(source, str) and (entry := catalog.records().get(source)):
        if not entry.is_covariate:
            raise InputError(f"{source!r} is a daily record, not a covariate. Try 'gistemp'.")
        path = catalog.local_file(entry) or catalog.download(
            entry, lambda part: _read(part, ReadOptions())
        )
        data = _read(path, options).rename(entry.name)
        data.attrs |= {"long_name": entry.description, "units": entry.units, "source": entry.name}
        data.attrs |= {"credit": entry.credit, "license": entry.license}
        smooth_years = entry.smooth_years if smooth_years is None else smooth_years
    else:
        path, *others = find_paths(os.path.expanduser(source))  # noqa: PTH111
        if others:
            raise InputError(f"{str(source)!r} holds {len(others) + 1} files. Give one.")
        data = _read(path, options).assign_attrs(source=path.name)
    return _trimmed(data if smooth_years is None else _smoothed(data, smooth_years))


def _read(path: Path, options: ReadOptions) -> xr.DataArray:
    """Read a covariate from NetCDF, Zarr, text or a workbook."""
    with formats.naming(str(path)):
        if formats.is_gridded(path):
            return _from_grid(mask_missing_codes(formats.read_gridded(path, options).data))
        with unpacked(path) as files:
            return _from_text(formats.text_of(files[0], options), options.variable, path.stem)


def _from_grid(data: xr.DataArray) -> xr.DataArray:
    """Return the variable on `year` if it has one value a year, and otherwise on `time`."""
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
    """Return a table's series on every year or month of its span, NaN where it is missing."""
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
    """Split a line into cells, without the empty ones at its end."""
    cells = split_line(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _psl(rows: dict[int, list[str]], name: str) -> tuple[_Column, float] | None:
    """Return the series and missing code of a NOAA PSL index file, or None for other files.

    Such a file has a line with the first and last year, a row for each year, the code, and notes.
    """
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
    code = float(parse_numbers(pd.Series(cells[n + 1][:1]))[0])
    return _by_month(table, 0, {month: month for month in range(1, 13)}, name), code


def _table(rows: dict[int, list[str]], variable: str | None, stem: str) -> _Column:
    """Return the column asked for, or the preferred one, from rows keyed by line number."""
    time_column = _find_time_column(rows)
    dated = {at: row for at, row in rows.items() if _is_data(row, time_column)}
    is_headed = any(_YEAR.fullmatch(cell) for row in list(rows.values())[:300] for cell in row)
    if not any(is_headed or len(row[time_column]) > 2 for row in dated.values()):
        raise InputError(
            "no column holds years or dates. Put them first, or head their column 'year'."
        )
    first, width = next(iter(dated)), max(map(len, dated.values()))
    above = [row for at, row in rows.items() if at < first and len(row) >= width]
    names = [cell for cell in above[-1] if cell != "#"] if above else []
    if not names and width == 13:
        names = ["year", *calendar.month_abbr[1:]]
    elif not names:
        names = ["year", stem] if width == 2 else ["year", "month", stem]
    _check_rows(rows, dated, names, width)
    table = pd.DataFrame(
        [row + [""] * (len(names) - len(row)) for row in dated.values()], list(dated)
    )
    month = _first(names, _MONTH.fullmatch)
    wide = _month_columns(names)
    monthly = [MONTHLY] if wide else []
    offered = {
        name: at
        for at, name in enumerate(names)
        if at not in (time_column, month)
        and name
        and not _YEAR.fullmatch(name)
        and any(kind_of(cell) is Kind.NUMBER for cell in table[at])
    }
    if variable is None:
        usual = [name for name in offered if name.lower() in _PREFERRED_COLUMNS] or monthly
        plain = usual[:1] or [name for name in offered if not _LIMIT.search(name)]
        variable = choose_variable(plain, None)
    variable = choose_variable([*offered, *monthly], variable)
    if variable not in offered:
        return _by_month(table, time_column, wide, stem)
    years, months = _stamps(table[time_column].rename(names[time_column]))
    if month is not None:
        months = _month_numbers(table[month].rename(names[month]))
    is_yearly = len(np.unique(years)) == len(years)
    return _Column(
        variable, years, None if is_yearly else months, table[offered[variable]].rename(variable)
    )


def _month_columns(names: list[str]) -> dict[int, int]:
    """Return the month of each column if all twelve have one, preferring months to seasons."""
    found = {at: _MONTHS[name.lower()] for at, name in enumerate(names) if name.lower() in _MONTHS}
    by_name = {
        at: month
        for at, month in found.items()
        if names[at].lower() == calendar.month_abbr[month].lower() or len(names[at]) > 3
    }
    return next((months for months in (by_name, found) if len(months) == 12), {})


def _find_time_column(rows: dict[int, list[str]]) -> int:
    """Return the index of the column headed as a year or a date, or else 0."""
    for above, below in pairwise(list(rows.values())[:300]):
        names = [cell for cell in above if cell != "#"]
        at = _first(names, _YEAR.fullmatch)
        at = _first(names, _DATE.fullmatch) if at is None else at
        if at is not None and _is_data(below, at):
            return at
    return 0


def _is_data(row: list[str], time_column: int) -> bool:
    """Return whether a row has a year or a date in the time column."""
    if len(row) <= time_column or not _STAMP.fullmatch(row[time_column]):
        return False
    # A note may begin with a small number.
    return len(row[time_column]) > 3 or all(
        kind_of(cell) is not Kind.TEXT for cell in row[time_column + 1 :]
    )


def _check_rows(
    rows: dict[int, list[str]], dated: dict[int, list[str]], names: list[str], width: int
) -> None:
    """Raise if the header is too short, or a row of numbers has no readable date."""
    if width > len(names) or width < 2:
        raise InputError(
            f"its rows have {width} cells. Add a first line that names a year and the values."
        )
    for at, row in rows.items():
        has_numbers = sum(kind_of(cell) is Kind.NUMBER for cell in row) >= max(width - 1, 1)
        is_row = has_numbers and len(row) == width and not SUMMARY.fullmatch(row[0])
        if at not in dated and min(dated) < at and is_row:
            raise InputError(f"line {at}: {excerpt(row[0])} is not a year or a date. Correct it.")


def _first(names: list[str], matches: Callable[[str], object]) -> int | None:
    """Return the index of the first name that matches, or None."""
    return next((at for at, name in enumerate(names) if matches(name)), None)


def _stamps(cells: "pd.Series[str]") -> tuple[Any, Any]:
    """Return the years and months of the cells. The months are None unless all have one."""
    parts = cells.str.extract(f"^(?:{_STAMP.pattern})$").astype(float)
    year = parts["year"].fillna(parts["year_last"])
    refuse(cells, year.isna(), "is not a year or a date. Correct it")
    month = (
        parts["month"].fillna(parts["month_first"]).fillna(np.floor(12 * parts["part"] + 0.1) + 1)
    )
    if parts["day"].notna().all() and parts["day"].max() <= 12:
        is_month_first = month.max() > 12 or parts["day"].nunique() > month.nunique()
        month = parts["day"] if is_month_first else month
    refuse(cells, month > 12, "has a month above 12. Write dates as 1950-01")
    return year.to_numpy(int), None if month.isna().any() else month.to_numpy(int)


def _month_numbers(cells: "pd.Series[str]") -> Any:
    """Return the months from 1 to 12, from their numbers, names or seasons."""
    numbers = cells.str.lower().str.lstrip("0").map(_MONTHS | {str(n): n for n in range(1, 13)})
    refuse(cells, numbers.isna(), "is not a month. Correct it")
    return numbers.to_numpy(int)


def _by_month(table: pd.DataFrame, time_column: int, months: dict[int, int], name: str) -> _Column:
    """Unfold a table with a column for each month into one series."""
    years = np.repeat(_stamps(table[time_column].rename("year"))[0], 12)
    cells = pd.Series(table[list(months)].to_numpy().ravel(), cell_labels(table, 12), name=name)
    return _Column(name, years, np.tile(list(months.values()), len(table)), cells)


def _smoothed(data: xr.DataArray, years: int) -> xr.DataArray:
    """Return the trailing mean over `years` years."""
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
    """Drop the missing values before the first value and after the last."""
    dim = "year" if "year" in data.dims else "time"
    if data.chunks is not None:
        return data
    known = np.flatnonzero(data.notnull().any([other for other in data.dims if other != dim]))
    if not known.size:
        raise InputError(f"The covariate {data.name!r} holds no value.")
    return data.isel({dim: slice(known[0], known[-1] + 1)})
