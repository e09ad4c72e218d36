"""Questions to a fit with covariates, or to one of maxima: in which climate, and of what."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, results
from climext._core.apply import cells
from climext._core.errors import InputError, Option, joined, sentence, warn
from climext._fits.fitting import Basis, in_batches
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes.regression import Data, Fitted, Form, Parameters, Standardized

Numbers = float | Sequence[float] | Floats | xr.DataArray
Climate = Numbers | Mapping[str, float] | xr.Dataset

_NEEDED = ("location", "scale", "shape", "exposure", "maximum", "rounding_step", "status", "year")
_OF_THE_QUESTION = Fault.BELOW_THRESHOLD | Fault.FAR_COVARIATE | Fault.INFINITE_RATIO


def require(fit: xr.Dataset) -> None:
    results.require(fit, _NEEDED, "pot.regress, gev.regress or gev.fit")
    if lost := {"tail", "extremes", *["model"] * ("slope" in fit)} - set(fit.attrs):
        raise InputError(f"This fit has lost its attributes {sorted(lost)}. Open or make it again.")
    span = fit["year"].to_numpy()
    n_peaks = (fit["exposure"] > 0) if fit.attrs["extremes"] == "maxima" else fit["peak"].notnull()
    pooled = fit.attrs.get("pool", "").split()
    is_cut = span.ndim == 0 or np.any(np.diff(span) != 1) or not set(pooled) <= set(fit.dims)
    if not is_cut and n_peaks.chunks is None:
        held = n_peaks.sum([dim for dim in n_peaks.dims if dim not in fit["n_peaks"].dims])
        is_cut = bool((held != fit["n_peaks"]).any())
        if "peak_year" in fit:
            is_cut |= bool(((fit["peak_year"] < span[0]) | (fit["peak_year"] > span[-1])).any())
    if is_cut:
        raise InputError(
            "Some years, peaks or pooled series have been cut from this fit, which needs them all. "
            "Use the whole fit, and name the climate with " + Option("year") + "."
        )


def climate(
    fit: xr.Dataset, year: Numbers | None, covariate: Climate | None, prefix: str = ""
) -> xr.DataArray:
    """The covariates of the climate that is meant, on "term" and on any list of climates."""
    options = Option(f"{prefix}year") + " or " + Option(f"{prefix}covariate")
    if "covariate" not in fit:
        if year is not None or covariate is not None:
            raise InputError(
                "This fit has no covariate, so it has one climate. Leave out " + options + "."
            )
        return xr.DataArray(np.empty(0), dims="term")
    if (year is None) == (covariate is None):
        last = int(fit["year"][-1])
        raise InputError(
            "This fit follows a covariate, so name the climate with either "
            + options
            + ", such as "
            + Option(f"{prefix}year", last)
            + "."
        )
    known = fit["covariate"].reset_coords(drop=True)
    terms = [str(name) for name in known["term"].values] if "term" in known.dims else [None]
    if covariate is not None:
        return _given(covariate, terms, fit["status"], f"{prefix}covariate")
    years = wanted(f"{prefix}year", year, fit["status"], f"{prefix or 'climate_'}year")
    found = _in_years(fit, known, years, f"{prefix}year")
    return found.drop_vars("term") if "term" in found.dims else found.expand_dims("term")


def _in_years(
    fit: xr.Dataset, known: xr.DataArray, years: xr.DataArray, option: str
) -> xr.DataArray:
    if fit.attrs.get("covariate") == covariates.YEAR:
        return xr.DataArray(covariates.decades(years))
    held = known["year"]
    if known.chunks is None:
        held = held[known.notnull().any([dim for dim in known.dims if dim != "year"])]
    if lacking := sorted(set(years.to_numpy().ravel().tolist()) - set(held.values.tolist())):
        raise InputError(
            Option(option, lacking[0])
            + f" is not among the covariate's years, {covariates.spans(held.values)}. For another "
            "climate, give its value as " + Option(option.replace("year", "covariate")) + "."
        )
    picked = known.sel(year=years.astype(int)).drop_vars("year")
    if diagnostics.should_speak(picked) and (n := int(picked.isnull().sum())):
        warn(f"The covariate lacks that year for {n:,} of {picked.size:,} results, which are NaN.")
    # Pooled members may each have their own covariate. Their climate is its mean.
    return picked.mean([dim for dim in fit.attrs.get("pool", "").split() if dim in picked.dims])


def _given(covariate: Climate, terms: list[Any], cell: xr.DataArray, option: str) -> xr.DataArray:
    dim = option.replace("covariate", "covariate_value")
    if isinstance(covariate, xr.DataArray) and "term" in covariate.indexes:
        covariate = covariate.to_dataset("term")
    if not isinstance(covariate, Mapping) and len(terms) == 1:
        return wanted(option, covariate, cell, dim).expand_dims("term")
    if (
        not isinstance(covariate, Mapping)
        or (terms != [None] and set(covariate) != set(terms))
        or len(covariate) != len(terms)
    ):
        example = dict.fromkeys([term or "name" for term in terms], 1.0)
        raise InputError(
            Option(option) + f" needs one value for each covariate, such as {example}."
        )
    names: list[Any] = list(covariate) if terms == [None] else terms
    parts = [wanted(option, covariate[name], cell, dim) for name in names]
    if any(dim in part.dims for part in parts) and len(parts) > 1:
        raise InputError(
            "With several covariates, " + Option(option) + " takes one climate at a time."
        )
    bare = [part.drop_vars(dim, errors="ignore") for part in parts] if len(parts) > 1 else parts
    return xr.concat(xr.broadcast(*bare), "term")


def wanted(option: str, numbers: Any, cell: xr.DataArray, dim: str | None = None) -> xr.DataArray:
    """One number, a list on the dimension `dim`, or a number for each cell. Each labels itself."""
    dim = dim or option
    if isinstance(numbers, xr.DataArray) and (numbers.ndim != 1 or numbers.dims[0] in cell.dims):
        inputs.check_cells(option, numbers, cell, list(cell.dims))
        variable = xr.Variable(numbers.dims, numbers.astype(float).data)
    else:
        array = inputs.numbers(option, numbers)
        variable = xr.Variable([dim] * array.ndim, array)
    if option == "period" and variable.chunks is None and (variable <= 0).any():
        raise InputError(
            Option("period", float(variable.min()))
            + " must be positive: a number of years, such as 100."
        )
    if dim.endswith("year") and (abs(variable) >= 2**31).any():
        raise InputError(
            Option(option, float(abs(variable).max())) + " is too large for a year, such as 2020."
        )
    # Lazy numbers cannot be checked, so impossible ones give NaN.
    is_possible = (variable > (0 if option == "period" else -np.inf)) & (variable < np.inf)
    variable = variable.copy(data=variable.where(is_possible).data)
    is_whole = dim.endswith("year") and not (variable % 1 != 0).any()
    return xr.DataArray(variable, {dim: variable.astype(np.int32) if is_whole else variable})


def answer(
    fit: xr.Dataset,
    kernel: Callable[..., Arrays],
    names: Sequence[str],
    target: xr.DataArray,
    climates: Sequence[xr.DataArray],
) -> xr.Dataset:
    """`names` with their limits, for every cell and every combination of the questions."""
    basis, cell = Basis.of(fit), fit["status"]
    labels = {
        name: own.variable
        for part in (target, *climates)
        for name, own in part.coords.items()
        if name not in cell.coords
    }
    sizes = {
        dim: n
        for part in (target, *climates)
        for dim, n in part.sizes.items()
        if dim not in (*cell.dims, "term")
    }
    inputs.check_questions(sizes)
    asked = [
        xr.DataArray(results.bare(own.variable.set_dims({**own.sizes, **sizes})))
        for own in (target, *climates)
    ]
    n_terms = climates[0].sizes["term"]
    slopes = [
        fit[name].variable.set_dims({**fit[name].sizes, "term": n_terms})
        if name in fit
        else xr.Variable("term", np.zeros(n_terms))
        for name in ("slope", "spread")
    ]
    own = [*(fit[name].variable for name in Parameters._fields[:3]), *slopes, cell.variable]
    outputs: dict[str, Any] = {
        name + end: (tuple(sizes), float) for name in names for end in ("", "_lower", "_upper")
    }
    found = cells.over_dims(
        partial(in_batches, partial(_answer, basis.data, basis.form, kernel)),
        [*basis.arrays, *(xr.DataArray(results.bare(one)) for one in own), *asked],
        [*sizes, *basis.core_dims],
        outputs | {"status": (tuple(sizes), np.int32)},
        sizes,
    )
    kept = cells.coords_without(cell, []).to_dataset().drop_vars(list(labels), errors="ignore")
    result = cells.with_coords(found.transpose(*sizes, *cell.dims), {**kept.coords, **labels})
    _speak(result)
    return result


def _answer(
    data_of: Callable[..., Data], form: Form, kernel: Callable[..., Arrays], *arrays: Floats
) -> Arrays:
    inner, status = Standardized.of(data_of(*arrays[:7]), form), arrays[12].astype(np.int32)
    target, *climates = arrays[13:]
    target = target.reshape(len(status), -1)
    climates = [own.reshape(*target.shape, inner.middle.shape[1]) for own in climates]
    found = kernel(Fitted(inner, inner.theta(Parameters(*arrays[7:12]))), target, *climates)
    has_fit = ~np.isnan(arrays[7])[:, None]
    return found | {"status": status[:, None] | found["status"] * has_fit}


def _speak(result: xr.Dataset) -> None:
    """Only of what is new: the fit has named its own faults."""
    if not diagnostics.should_speak(result["status"]):
        return
    status = result["status"] & int(_OF_THE_QUESTION)
    if phrases := diagnostics.explain(status, list(map(str, status.dims)), "results"):
        warn(sentence(joined("; ", phrases)))
