"""The extremal index by any of several estimators, for comparison."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import xarray as xr

from climext._core import inputs
from climext._core.apply.extremes import Extremes, Years
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.inputs import RunLengths, Tail, Thresholds, Treatment, Values, Variance
from climext._core.time.seasons import Season
from climext._kernels.clustering import block_estimators, estimators
from climext._kernels.clustering.estimators import ESTIMATORS
from climext._kernels.clustering.gaps import TREATMENTS
from climext._kernels.clustering.kgaps import VARIANCES
from climext.kgaps._estimation import Estimation
from climext.kgaps._theta import Interval

_K_GAPS_ESTIMATORS = {"kgaps": "mle", "corrected": "corrected"}


@documented()
def extremal_index(
    da: xr.DataArray,
    method: Literal[
        "kgaps", "corrected", "intervals", "iwls", "runs", "dgaps", "northrop", "berghaus"
    ],
    *,
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: Values | None = None,
    block: Values | None = None,
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    interval: Interval | Literal["jackknife"] = "auto",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate θ by any of several estimators, to see whether they agree.

    Parameters
    ----------
    method : {"kgaps", "corrected", "intervals", "iwls", "runs", "dgaps", "northrop", "berghaus"}
        ``"kgaps"`` and ``"corrected"`` are the two estimators of `kgaps.fit`. ``"intervals"`` takes
        moments of the times between exceedances, and ``"iwls"`` iterated weighted least squares;
        neither needs `k`. ``"runs"`` is the number of clusters over that of exceedances.
        ``"dgaps"`` is a likelihood with the times up to D = `k` censored. ``"northrop"`` and
        ``"berghaus"`` take the maxima of sliding blocks: they need `block`, and no threshold.
    block : int, list of int or DataArray
        The number of values in a block. Short blocks bias θ upwards, as 1 / `block`, and long ones
        are noisy: give a list, and take the shortest at which θ has levelled off.
    interval : {"auto", "bootstrap", "wilson", "jackknife", "normal", "likelihood", None}
        ``"auto"`` is Wilson's for ``"corrected"``, the jackknife for blocks, and else the
        bootstrap, in which all methods see the same resamples for one `seed`. None is much faster,
        and leaves the limits NaN. The estimators of `kgaps.fit` take its other intervals too.
    window : int
        Analyse sliding windows of so many season-years, in place of the whole record.
    years : int or list of int
        With `window`: the middle years of the windows; by default every season-year of the record.
    thresholds : {"window", "record"}
        With `window`: whether `q` is taken within each window, or once from the record.
    gaps : {"joined", "within", "censored"}
        As in `kgaps.fit`. Only ``"kgaps"``, ``"runs"`` and ``"dgaps"`` take any but ``"joined"``.
    variance : {"adjusted", "sandwich", "information"}
        As in `kgaps.fit`, and only for ``"kgaps"``.

    Returns
    -------
    xarray.Dataset
        `theta`, `lower`, `upper` and `status`. A threshold adds `threshold` and `n_exceedances`,
        and a `k` adds `n_clusters`. The estimators of `kgaps.fit` and those of blocks add `se`.

    Notes
    -----
    With M the maximum of each run of b values and F the sample's distribution, Northrop's 1 / θ is
    the mean of −b log F(M), and Berghaus and Bücher's that of b (1 − F(M)).

    References
    ----------
    Süveges and Davison (2010); for ``"intervals"``, Ferro and Segers (2003); for ``"iwls"``,
    Süveges (2007); for ``"dgaps"``, Holešovský and Fusek (2020); Northrop (2015); Berghaus and
    Bücher (2018).

    Examples
    --------
    >>> import climext
    >>> series = climext.simulate.max_ar(30_000, theta=0.5, seed=1)
    >>> round(float(series.pot.extremal_index("intervals", q=0.95).theta), 1)
    0.5
    """
    inputs.one_of("method", method, (*_K_GAPS_ESTIMATORS, *ESTIMATORS, *block_estimators.METHODS))
    inputs.one_of("gaps", gaps, TREATMENTS)
    inputs.one_of("variance", variance, VARIANCES)
    settings = {"analysis": "extremal_index", "method": method}
    if method in block_estimators.METHODS:
        _refuse(method, q=q, k=k, threshold=threshold, gaps=None if gaps == "joined" else gaps)
        _refuse(method, variance=None if variance == "adjusted" else variance)
        extremes = Extremes.of_blocks(da, block, season, tail, dim)
        extremes = extremes.maybe_in_windows(window, years, thresholds, window_chunks)
        return _from_blocks(extremes, method, settings, interval, level)

    _refuse(method, block=block)
    extremes = Extremes.of(da, q, threshold, season, tail, dim).for_theta()
    extremes = extremes.maybe_in_windows(window, years, thresholds, window_chunks)
    if interval == "auto" and method != "corrected":
        interval = "bootstrap"
    if method in _K_GAPS_ESTIMATORS:
        estimator = _K_GAPS_ESTIMATORS[method]
        estimation = Estimation.of(estimator, gaps, variance, interval, level, n_resamples, seed)
        return estimation.run(extremes.with_run_length(k), settings)

    inputs.one_of("interval", interval, ("bootstrap", None))
    names = ["theta", "lower", "upper"]
    if ESTIMATORS[method].uses_k:
        extremes, names = extremes.with_run_length(k), [*names, "n_clusters"]
    elif gaps != "joined":
        raise InputError(
            f"The method {method!r} is defined only for " + Option("gaps", "joined") + "."
        )
    elif k is not None:
        extremes.with_run_length(k)  # unused by this method, but still checked
    level = inputs.confidence_level(level)
    bootstrap = inputs.bootstrap_for(interval, n_resamples, seed)
    recorded = {"interval": interval, "level": level, **bootstrap._asdict()} if bootstrap else {}
    model = partial(estimators.estimate, method=method, treatment=gaps, level=level)
    return extremes.run(model, names, settings | {"gaps": gaps} | recorded, bootstrap=bootstrap)


def _refuse(method: str, **given: object) -> None:
    """Raise an error if any option is `given`, since the `method` does not take it."""
    for name, value in given.items():
        if value is not None:
            raise InputError(
                f"The method {method!r} has no use for " + Option(name) + ". Leave it out."
            )


def _from_blocks(
    extremes: Extremes, method: str, settings: dict[str, Any], interval: str | None, level: float
) -> xr.Dataset:
    """Estimate θ from the maxima of sliding blocks."""
    inputs.one_of("interval", interval, ("auto", "jackknife", None))
    level = inputs.confidence_level(level)
    settings = settings | ({"interval": "jackknife", "level": level} if interval else {})
    return extremes.run_on_values(
        block_estimators.estimate,
        ["theta", "se", "lower", "upper"],
        settings,
        method=method,
        level=level if interval else None,
    )
