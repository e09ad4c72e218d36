"""Open a covariate, such as the global temperature or a climate index, on its years or months."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import inputs
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.time import daily
from climext._core.time.axis import date_coordinate
from climext._io import catalog, opening
from climext._io.opening import Marks, Source
from climext._io.records import UNNAMED, ReadOptions
from climext._io.tables.headings import Role, role_of

_KEPT = ("long_name", "units", "license", "source")


@documented(opening.OPTIONS)
def open_covariate(
    source: Source | Sequence[Source],
    variable: str | None = None,
    *,
    smooth_years: int | None = None,
    date_format: str | None = None,
    header: int | Literal[False] | None = None,
    missing: Marks = (),
    zero: Marks = (),
    encoding: str | None = None,
    sheet: str | None = None,
    units: str | None = None,
    scale: float | None = None,
) -> xr.DataArray:
    """Read a series for a fit to follow, such as the global mean temperature.

    Files are read as by `open_dataarray`, with the same options.

    Parameters
    ----------
    source : str, path or list of them
        ``"gistemp"``, which is found or downloaded as `open_dataarray` describes, or a path. A
        pattern or a list of several models' files gives the dimension `member`.
    smooth_years : int
        Take a trailing mean over this many years, ending in each year. For ``"gistemp"`` the
        default is 4, which keeps El Niño out of the warming; 1 leaves it as it is.

    Returns
    -------
    xarray.DataArray
        On `year`, or on `time` if it is monthly or finer. Missing values are NaN.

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
    options = opening.read_options(
        variable, date_format, header, missing, zero, encoding, sheet, units, scale
    )
    options = replace(options, is_covariate=True)
    first, *others = sources = opening.as_sources(source)
    if isinstance(first, str) and not others and (entry := catalog.records().get(first)):
        if not entry.is_covariate:
            raise InputError(f"{first!r} is a daily record, not a covariate. Try 'gistemp'.")
        path = catalog.local_file(entry) or catalog.download(
            entry, lambda part: opening.read_paths([part], ReadOptions())
        )
        data = _on_years_or_months(opening.read_paths([path], options).rename(entry.name))
        data.attrs |= {"long_name": entry.description, "units": entry.units, "source": entry.name}
        data.attrs |= {"credit": entry.credit, "license": entry.license}
        smooth_years = entry.smooth_years if smooth_years is None else smooth_years
    else:
        data = opening.open_joined(sources, options) if others else opening.open_one(first, options)
        name = Path(data.attrs["source"]).stem.replace("*", "").strip("_") or "covariate"
        data = _on_years_or_months(data.rename(name if UNNAMED in data.attrs else data.name))
    data = opening.with_units(data, units, scale)
    if smooth_years is not None:
        data = _smoothed(data, smooth_years)
    if data.chunks is not None:
        return data
    if data.isnull().all():
        raise InputError(f"The covariate {data.name!r} holds no value.")
    return daily.without_empty_ends(data, "year" if "year" in data.dims else "time")


def _on_years_or_months(data: xr.DataArray) -> xr.DataArray:
    """Return the series on `year` if it has one value a year, and otherwise on `time`."""
    is_table, source = data.attrs.get("format") == "table", data.attrs.get("source")
    data = data.squeeze(drop=True) if data.size > 1 else data
    data.attrs = {key: data.attrs[key] for key in _KEPT if key in data.attrs}
    for dim in data.dims:
        if (stamps := date_coordinate(data, dim)) is None:
            if role_of(str(dim)) is Role.YEAR and dim in data.coords:
                return data.rename({dim: "year"}).sortby("year")
            continue
        if not (index := stamps.to_index()).is_unique:
            raise InputError(f"{source} has {index[index.duplicated()][0]} twice. Keep one value.")
        year, month = stamps.dt.year.to_numpy(), stamps.dt.month.to_numpy()
        if len(np.unique(year)) < len(year):
            data = data.rename({dim: "time"}).sortby("time")
            is_monthly = len(np.unique(12 * year + month)) == len(year)
            if is_table and is_monthly:
                months = data["time"].to_numpy().astype("M8[M]")
                every = np.arange(months[0], months[-1] + 1).astype("M8[s]")
                data = data.assign_coords(time=months.astype("M8[s]")).reindex(time=every)
            return data
        data = data.drop_vars(str(stamps.name)).rename({dim: "year"}).assign_coords(year=year)
        if (stamps.dt.day == 1).all() and month.min() > 1:  # a season may end in the next year
            data = data.assign_coords(first_month=month[0])
        return data.reindex(year=np.arange(year.min(), year.max() + 1))
    raise InputError(
        f"{source} has no years or dates. Put them first, or head their column 'year'."
    )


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
