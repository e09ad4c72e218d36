"""Turn a covariate in any of its forms into one value for each season-year and term."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr

from climext._core import diagnostics, inputs, results
from climext._core.errors import InputError, InPython, Option, warn
from climext._core.time import axis as time
from climext._core.time import yearly
from climext._kernels.extremes.quantile_lines import MIN_YEARS
from climext._kernels.jit import Floats, Integers

Covariate = xr.DataArray | xr.Dataset | str

YEAR, ORIGIN = "year", 2000

_MOST_WARMING = 10  # °C


def decades(years: Any) -> Any:
    """Return the value of the covariate "year": decades since 2000."""
    return (years - ORIGIN) / 10


@dataclass(frozen=True)
class Yearly:
    """A covariate with one value for each season-year and term."""

    values: xr.DataArray  # on "year" and "term", and any cells; NaN where a year is lacking
    name: str
    has_terms: bool  # whether the user gave several, so that results keep that dimension

    @classmethod
    def of(
        cls, covariate: Covariate, years: Integers, months: Sequence[int], cells: xr.DataArray
    ) -> Self:
        """Check a covariate and put it on every year that it or the record (`years`) covers.

        Dated values are averaged over the season's `months`. `cells` is the data without time.
        """
        if isinstance(covariate, str) and covariate == YEAR:
            span = np.arange(years.min(), years.max() + 1)
            attrs = {"long_name": f"decades since {ORIGIN}", "units": "10 year"}
            terms = {YEAR: xr.DataArray(decades(span), {"year": span}, "year", attrs=attrs)}
        elif isinstance(covariate, xr.Dataset) and len(covariate):
            terms = {str(name): term for name, term in covariate.items()}
        elif isinstance(covariate, xr.DataArray):
            terms = {str(covariate.name or "covariate"): covariate}
        else:
            # An address may hold a password or a key, so only a plain name is quoted.
            is_name = isinstance(covariate, str) and re.fullmatch(r"[\w.-]+", covariate)
            given = repr(covariate) if is_name else type(covariate).__name__
            raise InputError(
                f"The covariate must be a DataArray, a Dataset of several, or 'year', not {given}."
                + InPython(" Read a name or a file with climext.open_covariate.")
            )
        parts = [_on_years(name, term, months, cells) for name, term in terms.items()]
        every = np.concatenate([years, *(own for own, _ in parts)])
        if every.max() - every.min() > time.MOST_YEARS:
            raise InputError(
                f"The covariate and the data span {every.min()} to {every.max()}, and the "
                f"limit is {time.MOST_YEARS:,} years. Check the covariate's years."
            )
        whole = np.arange(every.min(), every.max() + 1, dtype=np.int32)
        each = [_on_all_years(*part, whole) for part in parts]
        sizes = {dim: n for one in each for dim, n in one.sizes.items()}
        joined = xr.Variable.concat([one.set_dims(sizes) for one in each], "term")
        name, first = " ".join(terms), next(iter(terms.values()))
        labels = {"year": whole, "term": list(terms)}
        stacked = xr.DataArray(joined.transpose(..., "year", "term"), labels)
        attrs = first.attrs if len(terms) == 1 else {}
        stacked.attrs = {"long_name": attrs.get("long_name", name), **results.provenance(attrs)}
        stacked.attrs["units"] = attrs.get("units", results.UNKNOWN_UNITS)
        has_own_name = isinstance(covariate, str) or name != YEAR
        known = cls(
            stacked, name if has_own_name else "covariate", isinstance(covariate, xr.Dataset)
        )
        _check(known.of_years(years), years, list(terms))
        return known

    def of_years(self, years: Integers) -> xr.Variable:
        """Return the values in some of the years."""
        return self.values.variable.isel(year=years - self.values.get_index("year")[0])

    def flat(self, first: int, n_years: int) -> xr.Variable:
        """Return the record's years for a kernel, with year and term in one dimension."""
        values = self.of_years(first + np.arange(n_years))
        return results.bare(values.stack(by_year_and_term=("year", "term")))


def _on_years(
    name: str, term: xr.DataArray, months: Sequence[int], cells: xr.DataArray
) -> tuple[Integers, xr.Variable]:
    """Return one term's years, and its values on those, with NaN for any that are not finite."""
    if term.dtype.kind not in "iufb":
        raise InputError(f"The covariate {name!r} holds {term.dtype}, but numbers are needed.")
    if not term.size:
        raise InputError(f"The covariate {name!r} is empty. Check the period that you selected.")
    term = term.copy(data=np.where(np.isfinite(term.data), term.data, np.nan).astype(float))
    term = term.isel(
        {d: 0 for d, n in term.sizes.items() if n == 1 and d not in cells.dims and d != "year"}
    )
    if (index := term.indexes.get("year")) is not None and index.dtype.kind in "iuf":
        if (index % 1).any() or not index.is_unique:
            raise InputError(f"The covariate {name!r} must have each year once, as a whole number.")
        # `open_covariate` notes the month of stamps that may open a season in the year before.
        is_early = months[0] > months[-1] and term.coords.get("first_month", 0) >= months[0]
        years = index.to_numpy(np.int64) + bool(is_early)
    elif dated := [dim for dim in term.dims if time.date_coordinate(term, dim) is not None]:
        term = _over_seasons(term, dated[0], months)
        years = term["year"].to_numpy()
    else:
        raise InputError(
            f"The covariate {name!r} needs the dimension 'year', with its years, or dates. It has "
            f"{list(term.dims)}."
        )
    inputs.check_cells(f"The covariate {name!r}", term.isel(year=0), cells, list(cells.dims))
    return years, results.bare(term.variable)


def _on_all_years(years: Integers, values: xr.Variable, whole: Integers) -> xr.Variable:
    """Return the values on the run of years `whole`, with NaN in those that they lack."""
    at = np.full(len(whole), -1)
    at[years - whole[0]] = np.arange(len(years))
    return values.isel(year=at) * xr.Variable("year", np.where(at < 0, np.nan, 1))


def _over_seasons(term: xr.DataArray, dim: Hashable, months: Sequence[int]) -> xr.DataArray:
    """Return the mean of each season that has a value in all its months.

    A series with one value a year keeps its values.
    """
    stamps: Any = time.date_coordinate(term, dim)
    year, month = stamps.dt.year.to_numpy(), stamps.dt.month.to_numpy()
    term = term.drop_vars([name for name, coord in term.coords.items() if dim in coord.dims])
    if len(np.unique(year)) == len(year):
        return term.rename({dim: "year"}).assign_coords(year=yearly.season_years(stamps, months))
    keep = np.isin(month, months)
    if missed := sorted(set(months) - set(month.tolist())):
        raise InputError(
            f"The covariate has no value in month {missed[0]}, which is in the season."
        )
    season_year = xr.DataArray((year + (month > months[-1]))[keep], dims=[dim], name="year")
    part = term.isel({dim: keep})
    has_month = [
        (part.notnull() & xr.Variable(dim, month[keep] == number)).groupby(season_year).any()
        for number in months
    ]
    return part.groupby(season_year).mean().where(xr.concat(has_month, "month").all("month"))


def _check(values: xr.Variable, years: Integers, terms: list[str]) -> None:
    """Refuse a covariate that is too short or constant, and warn of years that it lacks.

    Faults of single cells, and of lazy values, are left to `status`.
    """
    if values.chunks is not None or diagnostics.is_silenced():
        return
    name, known = " ".join(terms), values.to_numpy().reshape(-1, *values.shape[-2:])
    is_known = ~np.isnan(known).any(axis=-1, keepdims=True)
    lacking = years[~is_known.any(axis=(0, 2))]
    if (shared := len(years) - lacking.size) < MIN_YEARS:
        raise InputError(
            f"The covariate {name!r} covers {shared} of the record's season-years, "
            f"{spans(years)}, and a fit needs {MIN_YEARS}. Use a longer one."
        )
    low, high = (
        end.reduce(np.where(is_known, known, np.nan), axis=1) for end in (np.fmin, np.fmax)
    )
    for term in np.array(terms)[~np.any(high - low > 1e-12 * abs(high), axis=0)]:
        raise InputError(
            f"The covariate {str(term)!r} is constant over the record, so it can explain nothing. "
            "Use one that varies, or fit without it."
        )
    if lacking.size:
        warn(
            f"The covariate {name!r} lacks {lacking.size} of the record's season-years, which are "
            f"left out: {spans(lacking)}."
        )


def check_warming(name: str, warming: Any) -> None:
    """Refuse a warming that is not one positive number."""
    if (
        isinstance(warming, bool)
        or not isinstance(warming, Real)
        or not 0 < float(warming) < np.inf
    ):
        raise InputError(
            Option(name, warming)
            + " must be a positive number in the covariate's units, such as 1.3."
        )


def check_is_warming(covariate: Covariate) -> None:
    """Refuse the year where a warming level is to be read off the covariate."""
    if isinstance(covariate, str) and covariate == YEAR:
        raise InputError(
            Option("warming") + " needs the global mean temperature as the covariate, such as "
            "gistemp, and not the year."
        )  # fmt: skip


def climate_name(covariate: xr.DataArray, warmer: float) -> str:
    """Name a climate by its covariate's distance from the present: "a 1.3 °C cooler climate"."""
    symbol = results.unit_symbol(covariate)
    # Files of the global temperature seldom state their units.
    if symbol in ("°C", "K") or (not symbol and abs(warmer) < _MOST_WARMING):
        return f"a {abs(warmer):g} °C {'warmer' if warmer > 0 else 'cooler'} climate"
    step = f"{abs(warmer):g} {symbol}".strip()
    return f"a climate with the covariate {step} {'higher' if warmer > 0 else 'lower'}"


def cooler_and_present(known: xr.DataArray, year: int, warming: float) -> list[dict[str, float]]:
    """Return the covariates of the climate that is `warming` below a year's, and the year's own."""
    names = known["term"].values if "term" in known.dims else ["covariate"]
    present = dict(zip(map(str, names), np.ravel(known.sel(year=year)).tolist(), strict=True))
    first = next(iter(present))
    return [present | {first: present[first] - warming}, present]


def spans(years: Iterable[int]) -> str:
    """Return years as text, with runs joined: "1933, 1937–1962"."""
    rising = np.unique(list(years))
    runs = np.split(rising, np.flatnonzero(np.diff(rising) > 1) + 1)
    named = [f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return ", ".join(named if len(named) <= 12 else [*named[:12], "…"])


def left_out(exclude: Any, years: Integers) -> Floats:
    """Return the season-years named in `exclude`, which must lie in the record."""
    named = inputs.numbers_if_any("exclude", () if exclude is None else exclude)
    if not np.isin(named, years).all():
        raise InputError(
            Option("exclude", exclude) + f" must be season-years of the record: {spans(years)}."
        )
    return named
