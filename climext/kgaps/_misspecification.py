"""The misspecification test, its false discovery rate, and the choice of threshold and K."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import inputs, results
from climext._core.apply import cells
from climext._core.apply.extremes import Extremes, Years
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option, did_you_mean
from climext._core.inputs import (
    QUANTILES,
    RUN_LENGTHS,
    Null,
    RunLengths,
    Tail,
    Thresholds,
    Treatment,
    Values,
    Variance,
)
from climext._core.time.seasons import Season
from climext._kernels.clustering.gaps import TREATMENTS
from climext._kernels.clustering.kgaps import VARIANCES
from climext._kernels.clustering.misspecification import MODELS, NULLS, information_test
from climext._kernels.clustering.selection import RULES, adjust_p_values, choose_pair
from climext._kernels.jit import Arrays, Floats, Integers

_OTHER_METHODS = (
    *("bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel"),
    *("fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky"),
)
_TESTS = "kgaps.test or kgaps.sliding_test"

_OPTIONS = """
q : float, list of float or DataArray
    The thresholds to test, as quantiles counted towards the chosen tail: with ``tail="lower"``,
    0.99 means the lowest 1 %. By default 0.95, 0.955, …, 0.995, as in the paper. A single
    number drops the dimension, and a DataArray gives each cell its own.
model : {"kgaps", "dgaps"}
    The paper's, or that of Holešovský and Fusek (2020), which censors the times up to D = `k` and
    does not shorten the others. Its θ suffers less from a large `k`.
null : {"auto", "simulated", "chi2"}
    The distribution of T for `p_value`. The paper's χ²₁ rejects too often, and its small p-values
    are far too small. ``"auto"`` is the simulated one, wherever its table holds: for the K-gaps
    model with joined gaps.
"""


@documented(_OPTIONS)
def test(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths = RUN_LENGTHS,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    model: Literal["kgaps", "dgaps"] = "kgaps",
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    null: Null = "auto",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test whether the peaks-over-threshold model holds, for each threshold and run length.

    The test takes the whole record, and needs no dates. A T above about 3.84 rejects the model at
    the 5 % level. With under about 80 exceedances it has little power, so passing says little.

    Returns
    -------
    xarray.Dataset
        `statistic` (T), `p_value`, `theta`, `se`, `n_clusters` and `status` on (`q`, `k`);
        `threshold` and `n_exceedances` on `q`. A `threshold` that is given takes the place of `q`.
        This `theta` is the paper's θ̂, at which T is computed. To report θ, use `fit`.

    Notes
    -----
    In a correct model the variance of the score ℓ′ equals the information i. With d = ℓ′² − i for
    each gap, at θ̂::

        T = (Σd)² / Σ(d − ℓ′ Σd′ / Σi)²

    References
    ----------
    Süveges and Davison (2010), equation 4 and theorem 2.2.

    Examples
    --------
    >>> import climext
    >>> result = climext.simulate.max_ar(30_000, theta=0.5, seed=1).kgaps.test()
    >>> dict(result.sizes)
    {'q': 10, 'k': 12}
    >>> round(float(result.theta.sel(q=0.98, k=1)), 1)
    0.5
    """
    extremes = Extremes.of(da, _quantiles(q, threshold), threshold, season, tail, dim)
    return _run_test(extremes.with_run_length(k), "test", model, gaps, variance, null)


@documented(_OPTIONS)
def sliding_test(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths = RUN_LENGTHS,
    threshold: Values | None = None,
    window: int = 41,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    model: Literal["kgaps", "dgaps"] = "kgaps",
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    null: Null = "auto",
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test the model in a window around each year, to see when it fails.

    Returns
    -------
    xarray.Dataset
        The variables of `test`, with the dimension `year` too.

    Notes
    -----
    Windows overlap, and the worst of many has no valid p-value: follow this with `fdr`.

    References
    ----------
    Süveges and Davison (2010), section 4.1 and Fig. 6.

    Examples
    --------
    >>> import climext
    >>> anomalies = climext.simulate.station(seed=1).robust.anomalies()
    >>> anomalies.kgaps.sliding_test(season="JJA").statistic.dims
    ('year', 'q', 'k')
    """
    extremes = Extremes.of(da, _quantiles(q, threshold), threshold, season, tail, dim)
    extremes = extremes.in_windows(window, years, thresholds, window_chunks)
    return _run_test(extremes.with_run_length(k), "sliding_test", model, gaps, variance, null)


def _quantiles(q: Values | None, threshold: Values | None) -> Values | None:
    """Return `q`, or the paper's grid of quantiles if no threshold is given either."""
    return QUANTILES if q is None and threshold is None else q


def _run_test(
    extremes: Extremes, analysis: str, model: str, gaps: str, variance: str, null: str
) -> xr.Dataset:
    """Check the options of the test, and run it on the `extremes`."""
    inputs.one_of("gaps", gaps, TREATMENTS)
    inputs.one_of("variance", variance, VARIANCES)
    inputs.one_of("null", null, ("auto", *NULLS))
    inputs.one_of("model", model, MODELS)
    is_joined_kgaps = gaps == "joined" and model == "kgaps"
    if null == "auto":
        null = "simulated" if is_joined_kgaps else "chi2"
    if model == "dgaps" and null == "simulated":
        raise InputError(
            Option("null", null)
            + " is a table for the K-gaps model. With "
            + Option("model", model)
            + ", use "
            + Option("null", "chi2")
            + "."
        )
    names = ["theta", "se", "statistic", "p_value", "n_clusters"]
    settings = {"analysis": analysis, "variance": variance, "null": null}
    return extremes.run(
        information_test,
        names,
        settings | {"gaps": gaps, "model": model},
        treatment=gaps,
        variance=variance,
        null=null,
        d_gaps=model == "dgaps",
        accepts_tallies=is_joined_kgaps,
    )


@documented(_OPTIONS)
def fdr(
    result: xr.Dataset,
    *,
    dim: Hashable | Sequence[Hashable] = "year",
    method: str = "by",
    level: float = 0.05,
) -> xr.Dataset:
    """Adjust p-values for the number of tests, so that few of the rejections are false.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `test`, `sliding_test` or `trend_test`, or of a study.
    dim : str or list of str
        The dimensions that one family of tests runs over. For a map, give ``["lat", "lon"]``, and
        use the whole-record test at a pair fixed in advance.
    method : str
        ``"by"`` (Benjamini–Yekutieli) holds under any dependence, and suits overlapping windows.
        ``"bh"`` (Benjamini–Hochberg) rejects more, and suits a map. The methods of statsmodels'
        `multipletests` work too, more slowly: ``"holm"`` or ``"bonferroni"``, say, bound the chance
        of any false rejection.
    level : float
        The share of false rejections to allow; for those other methods, the chance of any.

    Returns
    -------
    xarray.Dataset
        `result`, with `p_adjusted` and `rejected`. Missing p-values are not counted, and not
        rejected. Across the cells of a study, this adjusts `record_p_value`, and the new names
        start likewise.

    Notes
    -----
    For ``"bh"``, the i-th smallest of m p-values becomes the least p₍ⱼ₎ m / j over j ≥ i.
    ``"by"`` multiplies that by 1 + 1/2 + … + 1/m.

    References
    ----------
    Süveges and Davison (2010), section 4.1.

    Examples
    --------
    >>> import climext
    >>> anomalies = climext.simulate.station(theta=0.5, seed=1).robust.anomalies()
    >>> windows = anomalies.kgaps.sliding_test(q=0.97, k=2, season="JJA").kgaps.fdr()
    >>> bool((windows.p_adjusted >= windows.p_value).all())
    True
    """
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    prefix = "record" if "record_p_value" in result and "year" not in dims else ""
    name = "record_p_value" if prefix else "p_value"
    results.require(result, (name,), _TESTS)
    inputs.one_of("method", method, ("by", "bh", *_OTHER_METHODS))
    if inputs.probability("level", level) > 0.5:
        raise InputError(
            Option("level", level)
            + " is the false discovery rate."
            + did_you_mean("level", 1 - level)
        )
    p_value = result[name]
    if not dims or not set(dims) <= set(p_value.dims):
        raise InputError(
            Option("dim", dim)
            + f" is not among the dimensions {list(p_value.dims)} of the p-values. "
            "Name those that the family of tests runs over."
        )
    adjusted = cells.over_dims(
        partial(_adjust_each_family, method=method, level=level)
        if method in _OTHER_METHODS
        else partial(adjust_p_values, dependent=method == "by"),
        [p_value],
        dims,
        {"p_adjusted": (tuple(dims), float)},
        {family_dim: p_value.sizes[family_dim] for family_dim in dims},
    )["p_adjusted"].variable.transpose(*p_value.dims)
    if p_value.chunks is not None:
        adjusted = adjusted.chunk(p_value.chunksizes)
    added = results.described({"p_adjusted": adjusted, "rejected": adjusted <= level})
    settings = {"fdr_method": method, "fdr_level": level, "fdr_dim": " ".join(map(str, dims))}
    if prefix:
        added = results.prefixed(prefix, added)
        settings = {f"{prefix}_{key}": value for key, value in settings.items()}
    return result.assign(added.data_vars).assign_attrs(settings)


def _adjust_each_family(p_value: Floats, *, method: str, level: float) -> Arrays:
    """Adjust each cell's p-values by a `method` of statsmodels, leaving out NaN."""
    from statsmodels.stats.multitest import multipletests  # slow to load

    adjusted = p_value.reshape(len(p_value), -1).copy()
    for family in adjusted:
        if (known := ~np.isnan(family)).any():
            with np.errstate(divide="ignore"):  # Šidák's formula takes log(1 − p)
                family[known] = multipletests(family[known], level, method)[1]
    return {"p_adjusted": adjusted}


@documented(_OPTIONS)
def select(
    result: xr.Dataset, *, rule: Literal["clusters", "closest", "fukutome"] = "clusters"
) -> xr.Dataset:
    """Choose a threshold and a run length for each series.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `test` or `sliding_test`. Over windows, T, θ̂ and the count are averaged.
    rule : {"clusters", "closest", "fukutome"}
        ``"clusters"`` takes the pair with most clusters among those with T ≤ 1 and no window above
        3.84. Its θ usually has the smallest error. ``"closest"`` takes the T closest to zero, as
        the paper does, and accepts any T up to 3.84. ``"fukutome"`` takes the pair with most
        clusters among those with T < 0.05.

    Returns
    -------
    xarray.Dataset
        `q` (or `threshold`), `k`, `theta`, `statistic`, `n_clusters` and `well_specified`. If no
        pair qualifies, the closest is returned and `well_specified` is false.

    Notes
    -----
    Ties go to the lower quantile, then the smaller K. A pair that was chosen for its small T has no
    valid p-value.

    References
    ----------
    Süveges and Davison (2010), section 4.1; Fukutome, Liniger and Süveges (2015).

    Examples
    --------
    >>> import climext
    >>> series = climext.simulate.max_ar(30_000, theta=0.5, seed=1)
    >>> choice = series.kgaps.test().kgaps.select()
    >>> round(float(series.kgaps.fit(q=choice.q, k=choice.k).theta), 1)
    0.5
    """
    names = ("statistic", "theta", "n_clusters")
    results.require(result, (*names, "k"), _TESTS)
    inputs.one_of("rule", rule, RULES)
    level = "q" if "q" in result.coords else "threshold"
    cube = _in_order_of_preference(result[list(names)], level)
    choice = cells.over_dims(
        partial(_choose, rule=rule),
        [
            *(cube[name] for name in names),
            _coordinate(result, cube, level),
            _coordinate(result, cube, "k"),
        ],
        ["year", level, "k"],
        dict.fromkeys(["level", "run_length", *names], ((), float))
        | {"well_specified": ((), bool)},
        {},
    ).rename(level=level, run_length="k")
    units = results.units_of(result[level])
    for name, variable in choice.data_vars.items():
        variable.attrs = results.describe(name, units)
    if level == "q" and "q" in result.dims:  # bounds the clusters of a lazy choice
        choice["q"].attrs["valid_min"] = float(result["q"].min())
    return choice.assign_attrs(result.attrs | results.stamp({"analysis": "select", "rule": rule}))


def _in_order_of_preference(cube: xr.Dataset, level: str) -> xr.Dataset:
    """Return the cube on `year`, `level` and `k`, with mild thresholds and small K first."""
    is_falling = level == "threshold" and cube.attrs.get("tail") == "lower"
    for dim in ("year", level, "k"):
        if dim not in cube.dims:
            cube = cube.drop_vars(dim, errors="ignore").expand_dims(dim)
        elif dim != "year":
            rising = not (dim == level and is_falling)
            if not (rising and cube.indexes[dim].is_monotonic_increasing):
                cube = cube.sortby(dim, ascending=rising)
    return cube


def _coordinate(result: xr.Dataset, cube: xr.Dataset, name: str) -> xr.DataArray:
    """Return the values of the coordinate `name`, as a dimension even if it is a scalar."""
    if name in result.dims:
        return cube[name].reset_coords(drop=True)
    return result[name].reset_coords(drop=True).expand_dims(name)


def _choose(
    statistic: Floats, theta: Floats, n_clusters: Integers, levels: Floats, k: Floats, *, rule: str
) -> Arrays:
    """Return each cell's chosen threshold and K, with the mean θ̂ of its tested windows."""
    choice = choose_pair(statistic, n_clusters, rule=rule)
    cell, pair = np.arange(len(statistic)), choice["pair"]
    at = (cell, slice(None), *np.divmod(pair.clip(0), k.shape[1]))
    is_tested = ~np.isnan(statistic[at])
    with np.errstate(invalid="ignore"):
        mean_theta = theta[at].sum(axis=1, dtype=float, where=is_tested) / is_tested.sum(axis=1)
    return choice | {
        "theta": mean_theta,
        "level": np.where(pair < 0, np.nan, levels[cell, pair // k.shape[1]]),
        "run_length": np.where(pair < 0, np.nan, k[cell, pair % k.shape[1]]),
    }
