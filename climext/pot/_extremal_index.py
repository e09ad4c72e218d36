"""The extremal index by any of several estimators, for comparison."""

from collections.abc import Hashable
from typing import Literal

import xarray as xr

from climext import _inputs
from climext._apply.extremes import Extremes, Years
from climext._docstrings import documented
from climext._errors import InputError, Option
from climext._inputs import Tail, Thresholds, Treatment, Values, Variance
from climext._kernels import estimators
from climext._kernels.estimators import ESTIMATORS
from climext._kernels.gaps import TREATMENTS
from climext._kernels.kgaps import VARIANCES
from climext._time.seasons import Season
from climext.kgaps._theta import Interval, estimate


@documented()
def extremal_index(
    da: xr.DataArray,
    method: Literal["kgaps", "intervals", "iwls", "runs", "dgaps"],
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    interval: Interval | None = "bootstrap",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate θ by any of several estimators, to see whether they agree.

    Parameters
    ----------
    method : {"kgaps", "intervals", "iwls", "runs", "dgaps"}
        ``"kgaps"`` is the likelihood of `kgaps.fit`. ``"intervals"`` takes moments of the times
        between exceedances, and ``"iwls"`` iterated weighted least squares; neither needs `k`.
        ``"runs"`` is the number of clusters over that of exceedances. ``"dgaps"`` is a likelihood
        with the times up to D = `k` censored.
    interval : {"bootstrap", None}
        For one `seed`, all methods see the same resamples. None is much faster, and leaves the
        limits NaN. ``"kgaps"`` takes the other intervals of `kgaps.fit` too.
    window : int
        Analyse sliding windows of so many season-years, in place of the whole record.
    years : int or list of int
        With `window`: the middle years of the windows; by default every season-year of the record.
    thresholds : {"window", "record"}
        With `window`: whether `q` is taken within each window, or once from the record.
    gaps : {"joined", "within", "censored"}
        As in `kgaps.fit`. The methods without a `k` take only ``"joined"``.
    variance : {"adjusted", "sandwich", "information"}
        As in `kgaps.fit`, and only for ``"kgaps"``.

    Returns
    -------
    xarray.Dataset
        `theta`, `lower`, `upper`, `threshold`, `n_exceedances` and `status`. The methods with a `k`
        add `n_clusters`, and ``"kgaps"`` adds `se`.

    References
    ----------
    In that order: Süveges and Davison (2010), Ferro and Segers (2003), Süveges (2007); for
    ``"dgaps"``, Holešovský and Fusek (2020).

    Examples
    --------
    >>> import climext
    >>> series = climext.simulate.max_ar(30_000, theta=0.5, seed=1)
    >>> round(float(series.pot.extremal_index("intervals", q=0.95).theta), 1)
    0.5
    """
    _inputs.one_of("method", method, ("kgaps", *ESTIMATORS))
    _inputs.one_of("gaps", gaps, TREATMENTS)
    extremes = Extremes.of(da, q, threshold, season, tail, dim)
    extremes = extremes.maybe_in_windows(window, years, thresholds, window_chunks)
    settings = {"analysis": "extremal_index", "method": method, "gaps": gaps}
    if method == "kgaps":
        extremes = extremes.with_run_length(k)
        return estimate(extremes, settings, gaps, variance, interval, level, n_resamples, seed)

    _inputs.one_of("variance", variance, VARIANCES)
    _inputs.one_of("interval", interval, ("bootstrap", None))
    names = ["theta", "lower", "upper"]
    if ESTIMATORS[method].uses_k:
        extremes, names = extremes.with_run_length(k), [*names, "n_clusters"]
    elif gaps != "joined":
        raise InputError(
            f"The method {method!r} is defined only for " + Option("gaps", "joined") + "."
        )
    elif k is not None:
        extremes.with_run_length(k)  # not used, but a wrong one is a sign of a slip
    level = _inputs.confidence_level(level)
    bootstrap = _inputs.bootstrap_for(interval, n_resamples, seed)
    recorded = {"interval": interval, "level": level, **bootstrap._asdict()} if bootstrap else {}
    return extremes.run(
        estimators.estimate,
        names,
        settings | recorded,
        method=method,
        treatment=gaps,
        level=level,
        bootstrap=bootstrap,
    )
