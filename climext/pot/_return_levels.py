"""Return levels and return periods from a fit."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from climext import _inputs, _results, _status
from climext._apply import cells
from climext._docstrings import documented
from climext._errors import InputError, InPython, Option, warn
from climext._kernels.faults import Fault
from climext._kernels.jit import Floats
from climext._kernels.return_levels import Models, returns

Interval = Literal["profile", "delta", "bootstrap"] | None
Numbers = float | Sequence[float] | Floats | xr.DataArray

_OPTIONS = """
fit : xarray.Dataset
    Of `pot.fit` or of the command ``climext pot``, fresh or reopened.
interval : {"profile", "delta", "bootstrap", None}
    Profile likelihood follows the skew of long periods; the other two cover too little there.
    All allow for the rate being estimated.
"""


@documented(_OPTIONS)
def return_level(
    fit: xr.Dataset,
    period: Numbers,
    *,
    interval: Interval = "profile",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
) -> xr.Dataset:
    """The level that events pass once in a given number of years, on average.

    Parameters
    ----------
    period : float, list of float or DataArray
        In years; without dates, in time steps. A list adds the dimension `period`, and a DataArray
        gives each cell its own.

    Returns
    -------
    xarray.Dataset
        `return_level`, `lower` and `upper` in the data's sign and units, and `status`. A period too
        short to reach the threshold gives NaN.

    Notes
    -----
    With λ events a year, z = u + σ ((λ · period)^ξ − 1) / ξ.

    References
    ----------
    Süveges and Davison (2010), section 1.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.fit(q=0.97, k=2, season="JJA")
    >>> levels = fit.pot.return_level([10, 100])
    >>> bool((levels.lower < levels.return_level).all()), levels.upper.attrs["units"]
    (True, 'degC')
    """
    return _returns(fit, "period", period, interval, level, n_resamples, seed)


@documented(_OPTIONS)
def return_period(
    fit: xr.Dataset,
    value: Numbers,
    *,
    interval: Interval = "profile",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
) -> xr.Dataset:
    """The mean time between events beyond a value: the inverse of `return_level`.

    Parameters
    ----------
    value : float, list of float or DataArray
        In the data's units. A list adds the dimension `value`, and a DataArray, such as
        ``da.max("time")``, gives each cell its own.

    Returns
    -------
    xarray.Dataset
        `return_period`, `lower` and `upper` in years, and `status`. A value beyond the endpoint of
        a short tail has an infinite period. One that does not reach the threshold gives NaN.

    Notes
    -----
    With λ events a year, the period is (1 + ξ (z − u) / σ)^(1/ξ) / λ.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.fit(q=0.97, k=2, season="JJA")
    >>> level = fit.pot.return_level(50).return_level
    >>> round(float(fit.pot.return_period(float(level)).return_period))
    50
    """
    return _returns(fit, "value", value, interval, level, n_resamples, seed)


def _returns(
    fit: xr.Dataset,
    given: str,
    numbers: Numbers,
    interval: Interval,
    level: float,
    n_resamples: int,
    seed: int | None,
) -> xr.Dataset:
    _inputs.one_of("interval", interval, ("profile", "delta", "bootstrap", None))
    level = _inputs.confidence_level(level)
    bootstrap = _inputs.bootstrap_for(interval, n_resamples, seed)
    fields = _fields(fit, needs_peaks=interval == "profile")
    wanted = _wanted(given, numbers, fields[0])
    is_list = given in wanted.dims
    name = "return_level" if given == "period" else "return_period"
    kernel = partial(
        returns,
        of_level=given == "period",
        sign=-1.0 if fit.attrs.get("tail") == "lower" else 1.0,
        interval=interval,
        level=level,
        bootstrap=bootstrap,
    )
    outputs = dict.fromkeys(["estimate", "lower", "upper"], ((given,), float))
    result = cells.over_dims(
        kernel,
        [xr.DataArray(wanted if is_list else wanted.set_dims([*wanted.dims, given])), *fields],
        [given, "cluster"],
        outputs | {"status": ((given,), np.int32)},
        {given: wanted.sizes.get(given, 1)},
    ).rename(estimate=name)
    result = result.transpose(given, *fields[0].dims)
    result = (result if is_list else result.squeeze(given)).assign_coords({given: wanted})
    _describe(result, fit, given, name)
    _speak(result, fit, given)
    settings = {"analysis": name, "interval": interval or "none", "level": level}
    result.attrs = fit.attrs | _results.stamp(settings | (bootstrap._asdict() if bootstrap else {}))
    return result


def _wanted(given: str, numbers: Numbers, cell: xr.DataArray) -> xr.Variable:
    """One number, a list on the dimension `given`, or a number for each cell."""
    if isinstance(numbers, xr.DataArray) and (numbers.ndim != 1 or numbers.dims[0] in cell.dims):
        _inputs.check_cells(given, numbers, cell, list(cell.dims))
        wanted = xr.Variable(numbers.dims, numbers.astype(float).data)
    else:
        array = _inputs.numbers(given, numbers)
        wanted = xr.Variable([given] * array.ndim, array)
    if given == "period" and wanted.chunks is None and (wanted <= 0).any():
        raise InputError(
            Option("period", float(wanted.min()))
            + " must be positive: a number of years, such as 100."
        )
    # Lazy numbers cannot be checked, so impossible ones give NaN.
    is_possible = (wanted > (0 if given == "period" else -np.inf)) & (wanted < np.inf)
    return wanted.copy(data=wanted.where(is_possible).data)


def _fields(fit: xr.Dataset, needs_peaks: bool) -> list[xr.DataArray]:
    names = ("status", *Models._fields[:-1])
    _results.require(fit, names + ("peak",) * needs_peaks, "pot.fit")
    if "tail" not in fit.attrs:
        raise InputError(
            "This fit has lost its attributes, and with them its tail."
            + InPython(" Restore that with fit.assign_attrs(tail='upper') or 'lower'.")
        )
    fit = fit.drop_vars(["period", "value"], errors="ignore")
    return [fit[name] for name in (*names, "peak" if needs_peaks else "threshold")]


def _describe(result: xr.Dataset, fit: xr.Dataset, given: str, name: str) -> None:
    data_units = _results.units_of(fit["threshold"])
    time_units = "1" if _results.units_of(fit["rate"]) == "1" else "year"
    units = (time_units, data_units) if given == "period" else (data_units, time_units)
    result[given].attrs = _results.describe(given, units[0])
    for own in (name, "lower", "upper"):
        result[own].attrs = _results.describe(own) | {"units": units[1]}
    result["status"].attrs = _results.describe("status")


def _speak(result: xr.Dataset, fit: xr.Dataset, given: str) -> None:
    """Only of what is new: the fit has named its own faults."""
    if not _status.should_speak(result["status"]):
        return
    if short := int((result["status"] & int(Fault.BELOW_THRESHOLD) != 0).sum()):
        reason = (
            f"the period is shorter than the mean time between events, which is up to "
            f"{float(1 / fit['rate'].where(fit['scale'].notnull()).min()):.3g}"
            if given == "period"
            else "the value is no extreme"
        )
        warn(
            f"{short} of {result['status'].size} results are NaN, as they do not reach the "
            f"threshold: {reason}. Ask for a rarer {given}, or fit with a milder threshold."
        )
