"""`compare`: the difference between two estimates from separate data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import erfc

from climext._core import migration, results
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, Option
from climext._core.time.seasons import months_of
from climext._kernels.confidence import normal_quantile

_NAMES_OF_DATA = ("source", "station", "variable")
_CLIMATE = ("climate_year", "covariate_value")
_OF_THETA = ("q", "threshold", "k", "block", "estimator")  # each alone changes θ


@documented()
def compare(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Test how θ or a return level differs between two periods, places or runs of a model.

    The two must rest on separate data, so overlapping periods of one record are refused. So are two
    θ at different q or K, which alone makes them differ. For two climates of one fit, use
    `pot.attribution`.

    Parameters
    ----------
    first : xarray.Dataset
        θ with an interval, as from `kgaps.fit` or `study`; or return levels, as from
        `pot.return_level` or `return_levels`.
    second : xarray.Dataset
        A result of the same kind, on the same cells and periods.

    Returns
    -------
    xarray.Dataset
        `difference`, the second less the first; `lower` and `upper`, at the level of the two
        results; and the two-sided `p_value` of no difference.

    Notes
    -----
    With the estimates a and b, the lower limit lies √((b − b_lower)² + (a_upper − a)²) below b − a,
    and the upper one likewise above it. So the interval keeps the skew of the two. The p-value is
    the normal one that agrees with it.

    References
    ----------
    Zou and Donner (2008), Statistics in Medicine 27, 1693.

    Examples
    --------
    >>> import climext
    >>> fits = [
    ...     climext.simulate.max_ar(20_000, theta=theta, seed=seed).kgaps.fit(q=0.97, k=1)
    ...     for seed, theta in enumerate([0.7, 0.4])
    ... ]
    >>> bool(climext.compare(*fits).upper < 0)
    True
    """
    one, other = _with_limits(first), _with_limits(second)
    try:
        one, other = xr.align(one, other, join="exact")
    except ValueError as error:
        raise InputError(
            f"The two results are on different cells, periods, years, q or K ({error})."
        ) from None
    _check_alike(one, other)
    _check_separate(one, other)
    difference = other["value"] - one["value"]
    below = ((other["value"] - other["lower"]) ** 2 + (one["upper"] - one["value"]) ** 2) ** 0.5
    above = ((other["upper"] - other["value"]) ** 2 + (one["value"] - one["lower"]) ** 2) ** 0.5
    level = one.attrs.get("level", 0.95)
    towards_zero = below.where(difference > 0, above).clip(min=1e-300)
    z = normal_quantile(level) * abs(difference) / towards_zero
    p_value = xr.apply_ufunc(erfc, z / np.sqrt(2), dask="allowed")
    result = xr.Dataset({"difference": difference, "lower": difference - below})
    result = result.assign(upper=difference + above, p_value=p_value)
    what, units = one.attrs["compared"].replace("_", " "), results.units_of(one["value"])
    meanings = {
        "difference": (f"difference in the {what}, second less first", units),
        "lower": ("lower confidence limit", units),
        "upper": ("upper confidence limit", units),
        "p_value": ("two-sided p-value of no difference", "1"),
    }
    for name, (meaning, its_units) in meanings.items():
        result[name].attrs = {"long_name": meaning, "units": its_units}
    origin = results.provenance(one.attrs)
    shared = {key: value for key, value in origin.items() if other.attrs.get(key) == value}
    return result.assign_attrs(shared | results.stamp({"analysis": "compare", "level": level}))


def _with_limits(result: xr.Dataset) -> xr.Dataset:
    """Return the estimate as `value`, with `lower`, `upper`, and the pair that a θ belongs to."""
    results.require(result, (), "kgaps.fit or pot.return_level")
    result = migration.current(result)
    lead = results.Lead.of(result)
    kinds = [
        (f"{lead.record}_theta", f"{lead.record}_"),
        ("return_level", "return_level_"),
        ("return_level", ""),
        ("theta", ""),
    ]
    for name, stem in kinds:
        names = {name: "value", f"{stem}lower": "lower", f"{stem}upper": "upper"}
        if set(names) <= set(result.data_vars):
            kind = "return_level" if name == "return_level" else "extremal_index"
            found = result[list(names)].rename(names).assign_attrs(compared=kind)
            # Anomalies rest on the same days as the values that they were taken from.
            found.attrs["variable"] = str(found.attrs.get("variable")).removeprefix("anomaly of ")
            if name.startswith("record_"):
                twelve = dict.fromkeys(["q", "k"], "those of the twelve pairs")
                pair = twelve | lead.pair(result)
                found = results.without_pair(found).assign_attrs(pair, estimator=lead.estimator)
            return found
    raise InputError(
        f"This result, of {result.attrs.get('analysis', 'something else')}, holds neither θ nor a "
        "return level with its interval. Compare those of kgaps.fit, or of fit.pot.return_level."
    )


def _setting(result: xr.Dataset, name: str) -> Any:
    """Return a coordinate's values, or else the attribute of that name, or else None."""
    is_of_single_days = "days" not in result.coords and result.attrs.get("days", 1) == 1
    if is_of_single_days and name in ("days", "aggregate"):
        return 1 if name == "days" else None
    return result[name].to_numpy() if name in result.coords else result.attrs.get(name)


def _is_same(first: Any, second: Any) -> bool:
    """Tell whether two numbers, strings or arrays are equal."""
    return bool(first is second or xr.DataArray(first).equals(xr.DataArray(second)))


def _agree(one: xr.Dataset, other: xr.Dataset, names: Iterable[str]) -> bool:
    """Tell whether two results have the same values of all these settings."""
    return all(_is_same(_setting(one, name), _setting(other, name)) for name in names)


def _check_alike(one: xr.Dataset, other: xr.Dataset) -> None:
    """Refuse two results that estimate different things."""
    options = ["level", "period", "tail"]
    if one.attrs["compared"] == "extremal_index":
        options += _OF_THETA
    else:
        options += ["days", "aggregate"]
    both = (one, other)
    settings = {
        "kind": [result.attrs["compared"] for result in both],
        "units": [results.units_of(result["value"]) for result in both],
    } | {name: [_setting(result, name) for result in both] for name in options}
    for name, (first, second) in settings.items():
        if not _is_same(first, second):
            why = ", which alone makes θ differ" if name in _OF_THETA else ""
            raise InputError(
                f"The two results differ in their {name}: {first} and {second}{why}. Compute both "
                + ("with the same " + Option(name) if name in options else "alike")
                + "."
            )


def _may_differ_in_climate(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Tell whether two answers may be for different climates, however those were named."""
    # A climate that was given as the values of several covariates leaves no coordinate.
    is_unnamed = "covariate" in one.attrs and not set(_CLIMATE) & set(one.coords)
    return is_unnamed or not _agree(one, other, _CLIMATE)


def _check_separate(one: xr.Dataset, other: xr.Dataset) -> None:
    """Refuse two results that may rest on the same days of one record."""
    if not _is_one_record(one, other):
        return
    remedy = "Select periods that do not overlap."
    if _may_differ_in_climate(one, other):
        remedy = "For two climates of one fit, use fit.pot.attribution."
    (start, end), (other_start, other_end) = _period(one), _period(other)
    months = (set(months_of(result.attrs.get("season", range(1, 13)))) for result in (one, other))
    if start <= other_end and other_start <= end and set.intersection(*months):
        periods = f": {start} to {end}, and {other_start} to {other_end}" if start else ""
        raise InputError(
            f"The two results overlap{periods}. The interval needs separate data, and nothing "
            f"shows that these are. {remedy} If they are of different members, regions or masked "
            "years, give the two inputs different names"
            + InPython(", as in da.assign_attrs(source='run 2')")
            + "."
        )


def _is_one_record(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Tell whether nothing sets their data apart: no name, and no selected place or member."""
    picked = {name for name in (*one.coords, *other.coords) if not results.is_described(name)}
    if not _agree(one, other, (*_NAMES_OF_DATA, *map(str, picked))):
        return False
    is_dated = "start" in one.attrs and "start" in other.attrs
    if is_dated and ("source" in one.attrs or _period(one) != _period(other)):
        return True
    if _may_differ_in_climate(one, other):
        return True
    # Over one period, data without a name are the same if they give the same estimates.
    return not (one.chunks or other.chunks) and all(
        one[name].variable.equals(other[name].variable) for name in one.data_vars
    )


def _period(result: xr.Dataset) -> tuple[str, str]:
    """Return the first and last date of the data, or of the window if one year was selected."""
    start, end = result.attrs.get("start", ""), result.attrs.get("end", "")
    if "window" in result.attrs and "year" in result.coords and not result["year"].ndim:
        first = int(result["year"]) - result.attrs["window"] // 2
        return f"{first:04}-01-01", f"{first + result.attrs['window'] - 1:04}-12-31"
    return start, end
