"""`compare`: the difference between two estimates from separate data."""

import numpy as np
import xarray as xr
from scipy.special import erfc

from climext import _results
from climext._docstrings import documented
from climext._errors import InputError, warn
from climext._kernels.confidence import normal_quantile

# Each estimate, and what the names of its limits start with.
_KINDS = (
    ("record_corrected_theta", "record_corrected_"),
    ("return_level", "return_level_"),
    ("return_level", ""),
    ("theta", ""),
)


@documented()
def compare(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """How θ or a return level differs between two periods, places or runs of a model.

    The two must rest on separate data, which only whole analyses can show. For two climates of one
    fit, use `pot.attribution`.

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
    Each limit adds in quadrature the two distances, from estimate to limit, that point its way. So
    the interval keeps the skew of the two. The p-value is the normal one that agrees with it.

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
    one, other = _limits(first), _limits(second)
    _check_alike(one, other)
    try:
        one, other = xr.align(one, other, join="exact")
    except ValueError as error:
        raise InputError(
            f"The two results are on different cells, periods or years ({error})."
        ) from None
    difference = other["value"] - one["value"]
    below = ((other["value"] - other["lower"]) ** 2 + (one["upper"] - one["value"]) ** 2) ** 0.5
    above = ((other["upper"] - other["value"]) ** 2 + (one["value"] - one["lower"]) ** 2) ** 0.5
    level = one.attrs.get("level", 0.95)
    z = (
        normal_quantile(level)
        * abs(difference)
        / below.where(difference > 0, above).clip(min=1e-300)
    )
    p_value = xr.apply_ufunc(erfc, z / np.sqrt(2), dask="allowed")
    result = xr.Dataset(
        {
            "difference": difference,
            "lower": difference - below,
            "upper": difference + above,
            "p_value": p_value,
        }
    )
    what, units = one.attrs["compared"].replace("_", " "), _results.units_of(one["value"])
    meanings = {
        "difference": f"difference in the {what}, second less first",
        "lower": "lower confidence limit",
        "upper": "upper confidence limit",
    }
    for name, meaning in meanings.items():
        result[name].attrs = {"long_name": meaning, "units": units}
    result["p_value"].attrs = {"long_name": "two-sided p-value of no difference", "units": "1"}
    shared = {
        key: own
        for key, own in _results.provenance(one.attrs).items()
        if other.attrs.get(key) == own
    }
    return result.assign_attrs(shared | _results.stamp({"analysis": "compare", "level": level}))


def _limits(result: xr.Dataset) -> xr.Dataset:
    _results.require(result, (), "kgaps.fit or pot.return_level")
    for name, stem in _KINDS:
        names = {name: "value", f"{stem}lower": "lower", f"{stem}upper": "upper"}
        if set(names) <= set(result.data_vars):
            kind = "return_level" if name == "return_level" else "extremal_index"
            about = {"k": int(result["corrected_k"])} if "corrected_k" in result else {}
            return result[list(names)].rename(names).assign_attrs(about, compared=kind)
    raise InputError(
        f"This result, of {result.attrs.get('analysis', 'something else')}, holds neither θ nor a "
        "return level with its interval. Compare those of kgaps.fit, or of fit.pot.return_level."
    )


def _check_alike(one: xr.Dataset, other: xr.Dataset) -> None:
    def trait(own: xr.Dataset, name: str) -> object:
        return (
            own[name].item() if name in own.coords and not own[name].ndim else own.attrs.get(name)
        )

    traits = {
        "kind": [own.attrs["compared"] for own in (one, other)],
        "units": [_results.units_of(own["value"]) for own in (one, other)],
    }
    traits |= {
        name: [trait(own, name) for own in (one, other)] for name in ("level", "period", "tail")
    }
    for name, (first, second) in traits.items():
        if first != second:
            raise InputError(
                f"The two results differ in their {name}: {first} and {second}. Make them alike."
            )
    if one.attrs["compared"] == "extremal_index":
        for name in ("q", "threshold", "k", "estimator"):
            if (first := trait(one, name)) != (second := trait(other, name)):
                warn(
                    f"The two results have {name} {first} and {second}, which alone makes θ differ."
                )
    is_same_record = all(
        one.attrs.get(key) == other.attrs.get(key)
        for key in ("source", "station", "variable", "season", "tail")
    )
    if is_same_record and "source" in one.attrs and "start" in one.attrs and "start" in other.attrs:
        if one.attrs["start"] <= other.attrs["end"] and other.attrs["start"] <= one.attrs["end"]:
            warn("The two periods overlap, and the interval takes them as separate data.")
    elif is_same_record and trait(one, "climate_year") != trait(other, "climate_year"):
        warn(
            "If these are two climates of one fit, the interval is wrong. Use fit.pot.attribution."
        )
