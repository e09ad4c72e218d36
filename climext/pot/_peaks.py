"""The peaks of clusters: their table, and the generalized Pareto distribution fitted to them."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._core import diagnostics, inputs, results
from climext._core.apply.extremes import Extremes, Years
from climext._core.apply.plausibility import Checked
from climext._core.apply.pooling import Dims, Pool
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.inputs import RunLengths, Tail, Thresholds, Values
from climext._core.time.seasons import Season
from climext._fits import checks, stationary
from climext._fits.checks import Rounding
from climext._kernels.sizes import events
from climext._kernels.sizes.form import Form
from climext.pot._regression import pooled_fit

_TIMES = ("peak_time", "start", "end")

STABILITY_QUANTILES = tuple(round(0.9 + 0.005 * step, 3) for step in range(20))

_OF_FITS = """
threshold : float, list of float or DataArray
    In place of `q`: the threshold itself, in the data's own sign and units. It may vary by cell.
years : int or list of int
    With `window`: the middle years of the windows; by default every season-year of the record.
thresholds : {"window", "record"}
    With `window`: whether `q` is taken within each window, or once from the record.
window : int
    Analyse sliding windows of so many season-years, in place of the whole record.
"""


@documented()
def decluster(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    max_clusters: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """List the events: one row for each cluster of exceedances.

    Returns
    -------
    xarray.Dataset
        `peak`, `peak_time`, `start`, `end` and `size` on `cluster`; `threshold`, the counts and
        `status`. With several series, the rows are padded with NaN. A threshold that moves adds
        `peak_threshold`.

    Notes
    -----
    Exceedances more than `k` steps apart start a new cluster. Steps are counted in calendar time,
    so no cluster spans an off-season, and New Year cuts none.

    References
    ----------
    Coles (2001), section 5.3.2.

    Examples
    --------
    >>> import climext
    >>> import xarray as xr
    >>> rain = xr.DataArray([0, 9, 0, 12, 0, 0, 0, 7, 0], dims="time")
    >>> rain.pot.decluster(threshold=5, k=2).peak.values
    array([12.,  7.])
    """
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    table = {"peak": np.float64, "size": np.float64} | dict.fromkeys(_TIMES, np.int32)
    if extremes.course is not None:
        table["peak_threshold"] = np.float64
    _check_table(extremes, table, max_clusters)
    result = _for_peaks(extremes).run_with_events(
        events.table, table, max_clusters, [], {"analysis": "decluster"}
    )
    time = da[extremes.axis.dim].to_numpy()[extremes.axis.positions]
    labels, attrs = stamps_for_table(time, is_padded=_is_padded(result))
    for name in _TIMES:
        meaning = result[name].attrs["long_name"]
        result[name] = xr.apply_ufunc(
            partial(np.take, labels),
            result[name],
            dask="parallelized",
            output_dtypes=[labels.dtype],
        )
        result[name].attrs = attrs | {"long_name": meaning + attrs.get("long_name", "")}
    return result


def stamps_for_table(time: NDArray[Any], is_padded: bool) -> tuple[NDArray[Any], dict[str, str]]:
    """Return the time stamps and then a missing value, which the index −1 picks; and attributes."""
    is_cftime = hasattr(time[0], "calendar")
    if time.dtype.kind == "O" and not is_cftime and hasattr(time[0], "tz_localize"):
        time = np.array([stamp.tz_localize(None) for stamp in time], "M8[us]")
    if time.dtype.kind in "mM":
        return np.append(time, time.dtype.type("NaT")), {}
    if not is_padded:
        return time, {} if is_cftime else {"units": "1"}
    if is_cftime:  # these have no missing value that a file could hold
        days = [(stamp - time[0]).total_seconds() / 86400 for stamp in time]
        return np.append(days, np.nan), {"units": "day", "long_name": f", in days after {time[0]}"}
    numbers = time if time.dtype.kind in "iuf" else np.arange(len(time))
    return np.append(numbers.astype(float), np.nan), {"units": "1"}


@documented(_OF_FITS)
def fit(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: Values | None = None,
    rate: Literal["clusters", "exceedances"] = "clusters",
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    rounding: Rounding = "auto",
    max_clusters: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit the generalized Pareto distribution to the peaks that `decluster` finds.

    Parameters
    ----------
    rate : {"clusters", "exceedances"}
        What is counted for each observed year, or for each step if there are no dates. The paper
        counts exceedances, which leaves θ out and shortens return periods.
    pool : str or list of str
        Fit one model to all the series along these dimensions, such as an ensemble's members, at
        one `q` or `threshold` and one `k`. The result has the variables of `regress`, without a
        slope.

    Returns
    -------
    xarray.Dataset
        `scale` (in the data's units), `shape`, `scale_se`, `shape_se`, `covariance`, `rate`,
        `threshold`, the counts and `peak`. `status` tells too few peaks, a boundary estimate and no
        convergence apart. Two signs of a wrong model also draw a warning: a `trend_p_value` under
        0.001, and `record_beyond_endpoint`.

    Notes
    -----
    By maximum likelihood, P(peak > u + y) = (1 + ξ y / σ)^(−1/ξ), with ξ > −1. A positive shape ξ
    is a heavy tail. u is the result's `origin`: the threshold, or where `rounding_step` is not 0,
    half a step below the least value that exceeds. The model has no trend: for one, see `regress`.

    References
    ----------
    Süveges and Davison (2010), equation 1.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.max_ar(50_000, seed=1).pot.fit(q=0.99, k=1)
    >>> bool(abs(fit.shape - 1) < 2 * fit.shape_se)
    True
    """
    inputs.one_of("rate", rate, ("clusters", "exceedances"))
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    extremes = _stationary(extremes.maybe_in_windows(window, years, thresholds, window_chunks))
    if (pooled := Pool.of(extremes, pool, independent)).dims:
        if window is not None or rate != "clusters" or extremes.level.is_list or extremes.k.is_list:  # type: ignore[union-attr]
            raise InputError(
                Option("pool") + " takes one threshold and one K, and neither "
                + Option("window") + " nor " + Option("rate") + "."
            )  # fmt: skip
        return pooled_fit(extremes, pooled, rounding, max_clusters)
    checked = Checked.for_extremes(extremes)
    extremes = replace(extremes, da=checked.da)
    names = [
        "scale",
        "shape",
        "scale_se",
        "shape_se",
        "covariance",
        "rate",
        "log_likelihood",
        "aic",
    ]
    settings = {"analysis": "pot.fit", "rate": rate}
    names += ["origin", "rounding_step", "trend_p_value", "record_beyond_endpoint"]
    clock = extremes.axis.clock()
    table = {"peak": np.float64}
    _check_table(extremes, table, max_clusters)
    inputs.check_names([*da.dims, *da.coords], ["form"])
    options: dict[str, Any] = {"rate": rate, "clock": clock, "step": checks.rounding_step(rounding)}
    with diagnostics.silenced():
        result = extremes.run_with_events(
            stationary.pareto_fits, table, max_clusters, names, settings, **options
        )
    extremes.warn_of_faults(result := checked.flagged(result))
    result["scale"].attrs = results.describe("pareto_scale", results.units_of(da))
    if extremes.axis.dates is None:
        result["rate"].attrs = {"long_name": "events for each time step", "units": "1"}
    checks.warn_if_misfit(result)
    return results.with_form(result, Form(tail=tail))


@documented(_OF_FITS)
def stability(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths = 0,
    threshold: Values | None = None,
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    rounding: Rounding = "auto",
    level: float = 0.95,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit at a range of thresholds, to see from which one on the fits agree.

    Parameters
    ----------
    q : list of float
        The thresholds, as quantiles towards the chosen tail. By default 0.9, 0.905, …, 0.995.
    k : int, list of int or DataArray
        The run length. At 0 every exceedance counts, as in the classical plots. Give your K to use
        the peaks of clusters, which widens the limits to their honest size.

    Returns
    -------
    xarray.Dataset
        `mean_excess`, `modified_scale` and `shape`, each with pointwise limits `_lower` and
        `_upper`; `threshold`, the counts and `status`.

    Notes
    -----
    Above a good threshold u, the mean excess is linear in u, and the shape ξ and the modified scale
    σ − ξu are constant.

    References
    ----------
    Süveges and Davison (2010), Figs. 5 and 8.

    Examples
    --------
    >>> import climext
    >>> climext.simulate.max_ar(20_000, seed=1).pot.stability(k=1).shape.dims
    ('q',)
    """
    q = STABILITY_QUANTILES if q is None and threshold is None else q
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    extremes = _stationary(extremes.maybe_in_windows(window, years, thresholds, window_chunks))
    level = inputs.confidence_level(level)
    quantities = ("mean_excess", "modified_scale", "shape")
    names = [name + end for name in quantities for end in ("", "_lower", "_upper")]
    return extremes.run(
        stationary.stability,
        [*names, "n_clusters"],
        {"analysis": "stability", "level": level},
        level=level,
        step=checks.rounding_step(rounding),
    )


def _check_table(extremes: Extremes, table: Mapping[str, Any], max_clusters: int | None) -> None:
    """Refuse a table of events that would be too large."""
    row_bytes = sum(np.dtype(column).itemsize for column in table.values())
    inputs.check_max_clusters(max_clusters, row_bytes * math.prod(extremes.sizes().values()))


def _is_padded(result: xr.Dataset) -> bool:
    """Tell whether the table of events may have empty rows."""
    peak = result["peak"]
    return peak.ndim > 1 or peak.chunks is not None or bool(peak.isnull().any())


def _for_peaks(extremes: Extremes) -> Extremes:
    """Switch off the checks of the annual cycle. Windows still need that of a split winter."""
    if extremes.sampling.window:
        return extremes
    return replace(extremes, sampling=replace(extremes.sampling, month=None))


def _stationary(extremes: Extremes) -> Extremes:
    """Refuse a threshold that moves."""
    if extremes.course is not None:
        raise InputError(
            "This fit needs one threshold for the whole record, and this one moves with "
            f"{extremes.settings['threshold_moves_with']}. For a changing climate, use pot.regress."
        )
    return _for_peaks(extremes)
