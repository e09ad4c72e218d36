"""Anomalies from the median and the median absolute deviation (MAD).

Both are exact, and the MAD is scaled so that it estimates the standard deviation of a normal
sample. All functions need daily values, in any CF calendar.
"""

import math
from collections.abc import Hashable
from functools import partial
from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import diagnostics, inputs, results
from climext._core.apply import base_period, cells
from climext._core.apply.batches import Job
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, Option, joined
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, time_axis
from climext._kernels.anomalies.annual_cycle import Cycle
from climext._kernels.anomalies.moving_median import MIN_VALUES, Trend
from climext._kernels.anomalies.standardizing import center_and_scale, standardize
from climext._kernels.extremes.drift import FEWEST_YEARS
from climext._kernels.faults import Fault
from climext._kernels.jit import Integers

__all__ = ["anomalies", "cycle", "deseasonalize", "detrend", "quantile", "trend"]

_SMOOTH, _YEARS = 31, 10
_LOSSES = {
    "n_zero_scale": (
        "the scale (MAD) is zero, as it is where many days are dry "
        "(analyse such data as they are, in one season: a study takes "
        + Option("anomalies", False)
        + ")"
    ),
    "n_too_few": f"their window holds fewer than {MIN_VALUES} values"
    + InPython(" (raise years=)", " (use a fuller record, or " + Option("anomalies", False) + ")"),
}

Rounding = Literal["auto"] | None

_OPTIONS = """
rounding : "auto" or None
    Where values are rounded to over 0.6 standard deviations, as whole degrees can be in the
    tropics, their medians and MADs jump by whole steps. ``"auto"`` then spreads them out by noise
    first, the same in every run, in a record of ten years or more. None takes them as they are.
da : xarray.DataArray
    Daily values, in any CF calendar. Every other dimension holds separate series. NaN and absent
    dates are missing. Lazy data give a lazy result.
smooth : int
    The width in days of the running mean over the annual cycle; odd. At 1, the day-by-day noise
    of the medians breaks clusters up.
years : float
    The length of the moving window. Changes slower than this are taken out, so shorten it where
    the climate or the instrument changes quickly.
"""


@documented(_OPTIONS)
def cycle(da: xr.DataArray, *, smooth: int = _SMOOTH, dim: Hashable | None = None) -> xr.Dataset:
    """Return the annual cycle of the median and the MAD.

    Returns
    -------
    xarray.Dataset
        `center` and `scale` on `calendar_day`, in the data's units.

    Notes
    -----
    `center` is the median of each calendar day, and `scale` the MAD about it. Each is smoothed by a
    circular running mean. 29 February counts as the 28th.

    Examples
    --------
    >>> import climext
    >>> climext.simulate.station(seed=1).robust.cycle().center.sizes
    Frozen({'calendar_day': 365})
    """
    axis = time_axis(da, dim)
    month, day = axis.calendar_days()[1].astype(np.int32)
    result = _center_and_scale(da, axis, _cycle(axis, smooth), "calendar_day", len(day))
    result = result.assign_coords(
        calendar_day=np.arange(1, len(day) + 1, dtype=np.int32),
        month=("calendar_day", month),
        day=("calendar_day", day),
    )
    return results.label(result, da, {"analysis": "cycle", "smooth": smooth})


@documented(_OPTIONS)
def trend(da: xr.DataArray, *, years: float = _YEARS, dim: Hashable | None = None) -> xr.Dataset:
    """Return the moving median and MAD, in a window centred on each day.

    Returns
    -------
    xarray.Dataset
        `center` and `scale` on the time axis, in the data's units. The window is cut short at the
        ends of the record, and gives NaN with fewer than 30 values.

    Examples
    --------
    >>> import climext
    >>> center = climext.simulate.station(seed=1).robust.trend().center
    >>> bool(center[-1] > center[0])
    True
    """
    axis = time_axis(da, dim)
    result = _center_and_scale(da, axis, _trend(axis, years), axis.dim, len(axis.step))
    result = result.assign_coords(_coords_in_time_order(da, axis))
    return results.label(result, da, {"analysis": "trend", "years": years})


@documented(_OPTIONS)
def deseasonalize(
    da: xr.DataArray,
    *,
    smooth: int = _SMOOTH,
    rounding: Rounding = "auto",
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take out the annual `cycle`: the first step of `anomalies`.

    Returns
    -------
    xarray.DataArray
        (x − center) / scale, which has no unit.

    Examples
    --------
    >>> import climext
    >>> z = climext.simulate.station(seed=1).robust.deseasonalize()
    >>> bool(abs(z.groupby("time.month").median()).max() < 0.1)
    True
    """
    axis = time_axis(da, dim)
    return _standardize(
        da, axis, (_cycle(axis, smooth),), "deseasonalized", rounding, smooth=smooth
    )


@documented(_OPTIONS)
def detrend(
    da: xr.DataArray,
    *,
    years: float = _YEARS,
    rounding: Rounding = "auto",
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take out the moving `trend`: the second step of `anomalies`.

    Returns
    -------
    xarray.DataArray
        (x − center) / scale, which has no unit.

    Examples
    --------
    >>> import climext
    >>> z = climext.simulate.station(seed=1).robust.deseasonalize().robust.detrend()
    >>> bool(abs(z.sel(time=slice("1997", None)).median()) < 0.1)
    True
    """
    axis = time_axis(da, dim)
    return _standardize(da, axis, (_trend(axis, years),), "detrended", rounding, years=years)


@documented(_OPTIONS)
def anomalies(
    da: xr.DataArray,
    *,
    smooth: int = _SMOOTH,
    years: float = _YEARS,
    rounding: Rounding = "auto",
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take out the seasons and the slow changes, which leaves a series that is about stationary.

    Pass daily values of the whole year, and choose the season afterwards. Rain has no anomalies:
    its dry days make the MAD zero, so analyse it as it is.

    Returns
    -------
    xarray.DataArray
        `deseasonalize`, then `detrend`. It has no unit.

    Notes
    -----
    Each step gives (x − median) / (MAD / Φ⁻¹(0.75)). Medians and MADs are exact.

    References
    ----------
    Süveges and Davison (2010), section 4.1.

    Examples
    --------
    >>> import climext
    >>> z = climext.simulate.station(seed=1).robust.anomalies()
    >>> bool(abs(z.median()) < 0.02), z.attrs["units"]
    (True, '1')
    """
    axis = time_axis(da, dim)
    baselines = (_cycle(axis, smooth), _trend(axis, years))
    return _standardize(da, axis, baselines, "anomaly of", rounding, smooth=smooth, years=years)


@documented(_OPTIONS)
def quantile(
    da: xr.DataArray,
    q: float,
    *,
    window: int = 15,
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    leave_out: bool = True,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Return a threshold for each day of the year, from a base period such as 1961 to 1990.

    Parameters
    ----------
    q : float
        The quantile, counted from below: 0.9 for hot days, and 0.1 for cold ones.
    window : int
        The number of days around each day of the year that enter its quantile; odd.
    start, end : str, int or date
        The base period; by default the whole record. A day of the year needs data in half of the
        period's years, and in at least five. Without such a day one series is refused, and a cell
        of a grid is NaN.
    leave_out : bool
        Whether climext's functions, given the result as ``threshold=``, compare each year of the
        base period with the quantile of the other years. Otherwise those years have too few
        extremes, and far too few long spells, because their extremes raised the threshold.

    Returns
    -------
    xarray.DataArray
        On `dayofyear`, in the data's units. Pass it as ``threshold=``, as to `pot.spells`.

    Notes
    -----
    The values are the quantiles of all the base years. The 366th day takes the 365th's.

    Years are left out when the threshold is used, as its attributes direct. The threshold of one
    series in memory can be used on any part of that series. That of a grid or of lazy data needs
    data that hold all of the base period or none of it, and a part is refused. No year is left out
    for data with other values, or once you have changed the threshold by more than a constant.

    Zhang et al. also repeat each other year in place of the one left out, and average the counts.
    That step is omitted, so that each day has one threshold. With ten base years or fewer, that
    leaves those years slightly more extremes than the others.

    References
    ----------
    Zhang, Hegerl, Zwiers and Kenyon (2005), Journal of Climate 18, 1641–1651.

    Examples
    --------
    >>> import climext
    >>> climext.simulate.station(seed=1).robust.quantile(0.9, start=1961, end=1990).sizes
    Frozen({'dayofyear': 365})
    """
    q, window = inputs.probability("q", q), inputs.whole_number("window", window)
    if window % 2 == 0 or window > 365:
        raise InputError(Option("window", window) + " must be an odd number of days, up to a year.")
    return base_period.threshold(da, q, window, start, end, leave_out, dim)


def _usual_baselines(axis: TimeAxis, wanted: Integers) -> tuple[Cycle, Trend]:
    """Return the default baselines of `anomalies`, for a study that needs the `wanted` steps."""
    return _cycle(axis, _SMOOTH), _trend(axis, _YEARS, wanted)


def _adds_noise(axis: TimeAxis, rounding: Rounding) -> bool:
    """Return whether coarse values get noise. They bias trends, which a short record lacks."""
    inputs.one_of("rounding", rounding, ("auto", None))
    return rounding == "auto" and bool(axis.elapsed_years("Anomalies")[-1] > FEWEST_YEARS - 1)


def _cycle(axis: TimeAxis, smooth: int) -> Cycle:
    """Check `smooth`, and return the calendar days of the axis."""
    calendar_day, names = axis.calendar_days()
    n_days, smooth = names.shape[1], inputs.whole_number("smooth", smooth)
    if smooth % 2 == 0 or smooth > n_days:
        raise InputError(
            Option("smooth", smooth)
            + " must be an odd number of days, so that the mean is centred, and at "
            "most a year. Try " + Option("smooth", smooth + 1 if smooth < n_days else 31) + "."
        )
    return Cycle.of(calendar_day, n_days, smooth)


def _trend(axis: TimeAxis, years: float, wanted: Integers | None = None) -> Trend:
    """Check `years`, and return the windows around the `wanted` steps; by default all."""
    axis.require_daily("The moving median")
    if not isinstance(years, Real) or not MIN_VALUES / axis.year_length <= years < 1e6:
        raise InputError(
            Option("years", years)
            + " must be the length of the window in years, such as "
            + Option("years", 10)
            + f", and hold at least {MIN_VALUES} days."
        )
    reach = math.floor(years * axis.year_length / 2)
    return Trend.of(axis.step, reach, np.arange(len(axis.step)) if wanted is None else wanted)


def _center_and_scale(
    da: xr.DataArray, axis: TimeAxis, baseline: Cycle | Trend, dim: str, size: int
) -> xr.Dataset:
    """Return the baseline's `center` and `scale`, on a dimension `dim` of this `size`."""
    outputs = {"center": ((dim,), float), "scale": ((dim,), float), "status": ((), np.int32)}
    job = Job(partial(center_and_scale, baseline=baseline), outputs, {dim: size})
    result = cells.along_time(job, da, axis)
    if diagnostics.can_warn(result["status"]):
        diagnostics.warn_of_faults(result["status"], cells.cell_dims(da, axis.dim))
    return result.drop_vars("status")


def _standardize(
    da: xr.DataArray,
    axis: TimeAxis,
    baselines: tuple[Cycle | Trend, ...],
    what: str,
    rounding: Rounding,
    **settings: float,
) -> xr.DataArray:
    """Remove the `baselines` in turn. `what` goes before the result's long name."""
    outputs = {"values": ((axis.dim,), float), "status": ((), np.int32)}
    outputs |= dict.fromkeys(["n_kept", *_LOSSES], ((), np.int64))
    kernel = partial(standardize, baselines=baselines, adds_noise=_adds_noise(axis, rounding))
    job = Job(kernel, outputs, {axis.dim: len(axis.step)}, constants_agree=True)
    result = cells.along_time(job, da, axis)
    if diagnostics.can_warn(result["status"]):
        _warn_of_losses(result, cells.cell_dims(da, axis.dim))
    subject = da.attrs.get("long_name") or da.name or "values"
    attrs = {"long_name": f"{what} {subject}", "units": "1"}
    attrs |= results.provenance(da.attrs) | results.stamp(settings)
    values = result["values"].assign_coords(_coords_in_time_order(da, axis))
    values.name, values.attrs = da.name, attrs
    return values


def _coords_in_time_order(da: xr.DataArray, axis: TimeAxis) -> xr.Coordinates:
    """Return the coordinates of `da`, sorted in time as the result is."""
    coords = cells.coords_without(da, []).to_dataset()
    if not np.array_equal(axis.positions, np.arange(da.sizes[axis.dim])):
        coords = coords.isel({axis.dim: axis.positions})
    return coords.coords


def _warn_of_losses(result: xr.Dataset, others: list[str]) -> None:
    """Warn of faults and of values turned into NaN. Refuse one series that loses nearly all."""
    # A constant cell is explained already.
    counted = result[list(_LOSSES)].where(result["status"] & int(Fault.CONSTANT) == 0, 0)
    lost = {name: int(counted[name].sum()) for name in _LOSSES}
    phrases = [f"{lost[name]} values give NaN: " + _LOSSES[name] for name in lost if lost[name]]
    if not others and sum(lost.values()) > 4 * result["n_kept"]:
        raise InputError("Cannot standardise this series. " + joined("; ", phrases) + ".")
    diagnostics.warn_of_faults(result["status"], others, phrases)
