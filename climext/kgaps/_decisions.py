"""Decisions from the result of a test: which windows or cells fail, and which pair to use."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from climext._errors import InputError
from climext._kernels.jit import Arrays, Floats, Integers
from climext._kernels.selection import RULES, adjust_p_values, choose_pair
from climext._series import cells, labels, options

_TESTS = "kgaps.test or kgaps.sliding_test"


def fdr(
    result: xr.Dataset,
    *,
    dim: Hashable | Sequence[Hashable] = "year",
    method: Literal["by", "bh"] = "by",
    level: float = 0.05,
) -> xr.Dataset:
    """Add `p_adjusted` and `rejected`, holding the false discovery rate along `dim` at `level`.

    ``"by"`` (Benjamini–Yekutieli) holds under any dependence, and suits overlapping windows.
    ``"bh"`` (Benjamini–Hochberg) suits a map: ``dim=["lat", "lon"]``, on the whole-record test at
    a pair fixed in advance. Missing p-values are not counted, and not rejected.

    Across the cells of a study, this adjusts `record_p_value`, and the new names start likewise.
    """
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    prefix = "record_" if "record_p_value" in result and "year" not in dims else ""
    labels.require(result, (f"{prefix}p_value",), _TESTS)
    options.one_of("method", method, ("by", "bh"))
    if options.probability("level", level) > 0.5:
        raise InputError(
            f"level={level!r} is the false discovery rate. Did you mean level={1 - level:g}?"
        )
    p_value = result[f"{prefix}p_value"]
    if not dims or not set(dims) <= set(p_value.dims):
        raise InputError(
            f"dim={dim!r} is not among the dimensions {list(p_value.dims)} of the p-values. "
            "Name those that the family of tests runs over."
        )
    adjusted = cells.over_dims(
        partial(adjust_p_values, dependent=method == "by"),
        [p_value],
        dims,
        {"p_adjusted": (tuple(dims), float)},
        {name: p_value.sizes[name] for name in dims},
    )["p_adjusted"].variable.transpose(*p_value.dims)
    if p_value.chunks is not None:
        adjusted = adjusted.chunk(p_value.chunksizes)
    added = {"p_adjusted": adjusted, "rejected": adjusted <= level}
    settings = {"fdr_method": method, "fdr_level": level, "fdr_dim": " ".join(map(str, dims))}
    return result.assign(
        {prefix + name: (new.dims, new.data, labels.describe(name)) for name, new in added.items()}
    ).assign_attrs({prefix + name: value for name, value in settings.items()})


def select(
    result: xr.Dataset, *, rule: Literal["clusters", "closest", "fukutome"] = "clusters"
) -> xr.Dataset:
    """Choose a threshold and a run length for each series.

    ``"clusters"``
        Most clusters among the pairs with T ≤ 1 and no window above 3.84.
    ``"closest"``
        T closest to zero, as in the paper; well specified if it is at most 3.84.
    ``"fukutome"``
        Most clusters among the pairs with T < 0.05.

    Over sliding windows, T, θ̂ and the count are means over the years. Ties go to the lower
    quantile, then the smaller K. If no pair qualifies, the closest is returned and
    `well_specified` is false.

    Returns `q` (or `threshold`), `k`, `theta`, `statistic`, `n_clusters` and `well_specified`.

    >>> import climext
    >>> series = climext.simulate.max_ar(30_000, theta=0.5, seed=1)
    >>> choice = series.kgaps.test().kgaps.select()
    >>> round(float(series.kgaps.fit(q=choice.q, k=choice.k).theta), 1)
    0.5
    """
    names = ("statistic", "theta", "n_clusters")
    labels.require(result, (*names, "k"), _TESTS)
    options.one_of("rule", rule, RULES)
    level = "q" if "q" in result.coords else "threshold"
    cube = _in_order_of_preference(result[list(names)], level)
    choice = cells.over_dims(
        partial(_choose, rule=rule),
        [*(cube[name] for name in names), _values(result, cube, level), _values(result, cube, "k")],
        ["year", level, "k"],
        dict.fromkeys(["level", "run_length", *names], ((), float))
        | {"well_specified": ((), bool)},
        {},
    ).rename(level=level, run_length="k")
    units = labels.units_of(result[level])
    for name, variable in choice.data_vars.items():
        variable.attrs = labels.describe(name, units)
    if level == "q" and "q" in result.dims:  # bounds the clusters of a lazy choice
        choice["q"].attrs["valid_min"] = float(result["q"].min())
    return choice.assign_attrs(result.attrs | labels.stamp({"analysis": "select", "rule": rule}))


def _in_order_of_preference(cube: xr.Dataset, level: str) -> xr.Dataset:
    """The cube with all of `year`, `level` and `k` as dimensions, the mildest values first."""
    is_falling = level == "threshold" and cube.attrs.get("tail") == "lower"
    for dim in ("year", level, "k"):
        if dim not in cube.dims:
            cube = cube.drop_vars(dim, errors="ignore").expand_dims(dim)
        elif dim != "year":
            rising = not (dim == level and is_falling)
            if not (rising and cube.indexes[dim].is_monotonic_increasing):
                cube = cube.sortby(dim, ascending=rising)
    return cube


def _values(result: xr.Dataset, cube: xr.Dataset, name: str) -> xr.DataArray:
    if name in result.dims:
        return cube[name].reset_coords(drop=True)
    return result[name].reset_coords(drop=True).expand_dims(name)


def _choose(
    statistic: Floats, theta: Floats, n_clusters: Integers, levels: Floats, k: Floats, *, rule: str
) -> Arrays:
    choice = choose_pair(statistic, theta, n_clusters, rule=rule)
    cell, pair = np.arange(len(statistic)), choice["pair"]
    return choice | {
        "level": np.where(pair < 0, np.nan, levels[cell, pair // k.shape[1]]),
        "run_length": np.where(pair < 0, np.nan, k[cell, pair % k.shape[1]]),
    }
