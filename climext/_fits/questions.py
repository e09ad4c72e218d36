"""Put questions to a fit's Dataset: of which periods or values, and in which climates."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, units
from climext._core.apply import cells
from climext._core.errors import InputError, Option, joined, sentence, warn
from climext._fits import variables
from climext._fits.datasets import ALTERED, FitDataset
from climext._fits.intervals import Interval
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes.form import FLAG_MASKS, Form

Numbers = float | Sequence[float] | Floats | xr.DataArray
Climate = Numbers | Mapping[str, float] | xr.Dataset

# A whole analysis has answers of its own. A selection from those leaves such coordinates behind.
_OF_ANSWERS = ("period", "value", "climate_year", "covariate_value", "reference_year")


def climate(
    fit: FitDataset,
    year: Numbers | None,
    covariate: Climate | None,
    prefix: str = "",
    along: xr.DataArray | None = None,
) -> xr.DataArray:
    """Return the covariates of the climate that is meant, on "term" and on any list of climates.

    Each value of a series, `along`, may have its own climate.
    """
    cell = fit.status
    if along is not None and (added := set(along.dims) - {*cell.dims, "value", "period"}):
        cell = cell.expand_dims({dim: along[dim].values for dim in added})
    options = Option(f"{prefix}year") + " or " + Option(f"{prefix}covariate")
    if "covariate" not in fit.dataset:
        if year is not None or covariate is not None:
            raise InputError(
                "This fit has no covariate, so it has one climate. Leave out " + options + "."
            )
        return xr.DataArray(np.empty(0), dims="term")
    if (year is None) == (covariate is None):
        example = ", such as " + Option(f"{prefix}year", int(fit.dataset["year"][-1])) + "."
        raise InputError(
            "This fit follows a covariate, so name the climate with either " + options + example
        )
    known = fit.dataset["covariate"].reset_coords(drop=True)
    if covariate is not None:
        terms = [str(name) for name in known["term"].values] if "term" in known.dims else [None]
        return _given(covariate, terms, cell, f"{prefix}covariate")
    years = wanted(f"{prefix}year", year, cell, f"{prefix or 'climate_'}year")
    found = _in_years(fit, known, years, f"{prefix}year")
    return found.drop_vars("term") if "term" in found.dims else found.expand_dims("term")


def _in_years(
    fit: FitDataset, known: xr.DataArray, years: xr.DataArray, option: str
) -> xr.DataArray:
    """Look the `years` up in the fit's covariate. A trend in the year itself knows every year."""
    held = known["year"].to_numpy()
    if known.chunks is None:
        held = held[known.variable.notnull().any([dim for dim in known.dims if dim != "year"])]
    lacking = np.setdiff1d(years, held).tolist()
    if lacking and held.size and not all(form.follows_year for form in fit.forms):
        raise InputError(
            Option(option, lacking[0])
            + f" is not among the covariate's years, {covariates.spans(held)}. For another "
            "climate, give its value as " + Option(option.replace("year", "covariate")) + "."
        )
    picked = known.sel(year=years.fillna(0), method="nearest")
    if lacking:
        is_year = fit.dataset["form"].variable // FLAG_MASKS["covariate_is_year"] % 2 == 1
        picked = picked.where(picked["year"] == years, covariates.decades(years).where(is_year))
    picked = picked.drop_vars("year")
    if diagnostics.can_warn(picked) and np.isnan(picked.to_numpy()).any():
        has_covariate = known.notnull().any("year")
        if n := int((picked.isnull() & has_covariate).sum()):
            warn(f"The covariate lacks that year, so {n:,} of {picked.size:,} results are NaN.")
    # Pooled members may each have their own covariate. Their climate is its mean.
    return picked.mean([dim for dim in fit.pooled if dim in picked.dims])


def _given(covariate: Climate, terms: list[Any], cell: xr.DataArray, option: str) -> xr.DataArray:
    """Return the values that the user gave for the covariates `terms`."""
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
    if len(parts) > 1:
        if any(dim in part.dims for part in parts):
            raise InputError(
                "With several covariates, " + Option(option) + " takes one climate at a time."
            )
        parts = [part.drop_vars(dim) for part in parts]
    return xr.concat(xr.broadcast(*parts), "term")


def periods_or_values(option: str, numbers: Any, fit: FitDataset) -> xr.DataArray:
    """Return what `wanted` does. A series of values keeps its dimensions, such as time."""
    cell = fit.status
    if not isinstance(numbers, xr.DataArray):
        return wanted(option, numbers, cell)
    if option == "value":
        units.check_same(option, numbers, fit.dataset["rounding_step"])
    added = [dim for dim in numbers.dims if dim not in cell.dims]
    if option in added or any(str(dim).startswith("dim_") for dim in added):  # a plain list
        return wanted(option, numbers, cell)
    inputs.check_names(added, [option, "term"])
    found = wanted(option, numbers, cell.expand_dims({dim: numbers[dim].values for dim in added}))
    return found.assign_coords(
        {dim: numbers[dim].variable for dim in added if dim in numbers.coords}
    )


def wanted(option: str, numbers: Any, cell: xr.DataArray, dim: str | None = None) -> xr.DataArray:
    """Return one number, a list on `dim`, or a number for each cell, labelled with itself."""
    dim = dim or option
    inputs.check_names(cell.dims, [dim])
    if isinstance(numbers, xr.DataArray) and (numbers.ndim != 1 or numbers.dims[0] in cell.dims):
        inputs.check_cells(option, numbers, cell, list(cell.dims))
        variable = xr.Variable(numbers.dims, numbers.astype(float).data)
    else:
        array = inputs.numbers(option, numbers)
        variable = xr.Variable([dim] if array.ndim else [], array)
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
    fit: FitDataset,
    kernel: Callable[..., Arrays],
    names: Sequence[str],
    interval: Interval | None,
    asked: Sequence[xr.DataArray],
) -> xr.Dataset:
    """Return the variables `names` for every cell and every combination of what is `asked`.

    That is the periods or values, and then each climate. `kernel` is a function of `answers`.
    """
    cell_dims = fit.status.dims
    sizes = {dim: n for part in asked for dim, n in part.sizes.items()}
    sizes = {dim: n for dim, n in sizes.items() if dim not in (*cell_dims, "term")}
    inputs.check_questions(sizes)
    inputs.check_resamples(interval.bootstrap if interval else None, sizes)
    of_cells = cells.coords_without(fit.status, []).to_dataset()
    stale = [*_OF_ANSWERS, *(["q", "k"] if "chosen_q" in fit.dataset else [])]
    of_cells = of_cells.drop_vars(set(stale) - set(cell_dims), errors="ignore")
    inputs.check_names([*cell_dims, *of_cells.coords], names)
    labels = {
        name: coordinate.variable
        for part in asked
        for name, coordinate in part.coords.items()
        if name not in of_cells.coords
    }

    apart = {dim: f"asked {dim}" for dim in sizes}  # the fit has a dimension "year" too
    spread = [part.variable.set_dims({**part.sizes, **sizes}) for part in asked]
    types = dict.fromkeys(names, float) | {"status": np.int32, "is_altered": np.bool_}
    found = fit.apply(
        partial(_answer_block, kernel, names, interval, fit.first_year),
        fit.names,
        [xr.Variable([apart.get(dim, dim) for dim in part.dims], part.data) for part in spread],
        {name: (tuple(apart.values()), dtype) for name, dtype in types.items()},
        {apart[dim]: n for dim, n in sizes.items()},
    )
    found = found.rename({new: dim for dim, new in apart.items()}).transpose(*sizes, *cell_dims)
    if diagnostics.can_warn(found["status"]) and found["is_altered"].any():
        raise InputError(ALTERED)
    result = cells.with_coords(found.drop_vars("is_altered"), {**of_cells.coords, **labels})
    _report_faults(result, fit)
    return result


def _answer_block(
    kernel: Callable[..., Arrays],
    names: Sequence[str],
    interval: Interval | None,
    first_year: int,
    given: Arrays,
    target: Floats,
    *climates: Floats,
) -> Arrays:
    """Answer for a block of cells, each by its own form."""
    target = target.reshape(len(target), -1)
    found: Arrays = {name: np.full(target.shape, np.nan) for name in names}
    # A masked cell has no status. The fit's posterior limits were those of its slopes.
    status = np.nan_to_num(given["status"], nan=Fault.NO_DATA).astype(np.int32)
    status = np.repeat(status[:, None], target.shape[1], axis=1) & ~np.int32(Fault.POSTERIOR_LIMITS)
    is_altered = np.zeros(target.shape, bool)
    codes = np.where(np.isnan(given["shape"]), 0, np.nan_to_num(given["form"], nan=-1))
    for code in np.unique(codes[codes != 0]).tolist():
        rows, form = np.flatnonzero(codes == code), Form.from_code(code)
        if form is None or not set(variables.needed_names(form)) <= set(given):
            is_altered[rows] = True
            continue
        if len(climates) > 1 and form.model is None:  # it was joined to fits that have a covariate
            status[rows] |= Fault.UNUSABLE_COVARIATE
            continue
        part = {name: array[rows] for name, array in given.items()}
        fit, is_altered[rows, 0] = variables.fit_from(part, form, first_year)
        shaped = [g[rows].reshape(len(rows), target.shape[1], g.shape[-1]) for g in climates]
        answers = kernel(
            fit, interval, target[rows], *(g[..., : fit.sample.n_terms] for g in shaped)
        )
        for name in names:
            found[name][rows] = answers[name]
        status[rows] |= answers["status"]
    status[is_altered[:, 0]] |= Fault.NO_CONVERGENCE
    return found | {"status": status, "is_altered": is_altered}


def _report_faults(result: xr.Dataset, fit: FitDataset) -> None:
    """Warn of the faults that the fit itself did not have."""
    if not diagnostics.can_warn(result["status"]):
        return
    had = fit.status.variable.fillna(Fault.NO_DATA).astype(np.int32)
    status = result["status"] & ~had & ~int(Fault.POSTERIOR_LIMITS)
    is_mild = (status & int(Fault.BELOW_THRESHOLD)) != 0
    if n_mild := int(is_mild.sum()):
        given, reason = "value", "the value is no extreme"
        if "return_level" in result:
            longest = float(1 / fit.dataset["rate"].variable.where(is_mild.variable).min())
            given, reason = "period", "the period is shorter than the mean time between events"
            reason += f", which is up to {longest:.3g}"
        warn(
            f"{n_mild} of {status.size} results are NaN, as they do not reach the threshold: "
            f"{reason}. Ask for a rarer {given}, or fit with a milder threshold."
        )
    others = status & ~int(Fault.BELOW_THRESHOLD)
    if phrases := diagnostics.explain(others, list(map(str, status.dims)), "results"):
        warn(sentence(joined("; ", phrases)))
