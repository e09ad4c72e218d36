"""A fit as a Dataset: checking one that a user brings, and spreading work over its cells.

A fit holds all that it was made from, so a reopened one can give any interval. Its variable `form`
says, cell by cell, how to read the others. So fits of different tails or models can be joined with
`xarray.concat`, which keeps only the first one's attributes.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from climext._core import inputs, migration, results
from climext._core.apply import cells
from climext._core.errors import InputError, Option
from climext._fits import variables
from climext._fits.fit import Fit
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes.form import Form

Outputs = Mapping[str, tuple[tuple[Hashable, ...], Any]]  # the dimensions and the type of each

MADE_BY = "pot.fit, pot.regress, gev.fit or gev.regress"
ALTERED = (
    "Some years, peaks, covariates or pooled series have been cut from this fit or changed, and it "
    "needs them all. Use the whole fit, and name the climate with " + Option("year") + ". If "
    "you joined fits that an earlier release saved, make them again first."
)

_OF_THE_FIRST = ("tail", "model", "extremes", "season", "start", "end")
_SERIES = "pooled series"
_CELLS_AT_ONCE, _ANSWERS_AT_ONCE = 256, 2**17


@dataclass(frozen=True)
class FitDataset:
    """The result of any fit, or of a whole analysis that holds one."""

    dataset: xr.Dataset
    forms: frozenset[Form]  # of its cells; if those are lazy, the one that its attributes name

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Self:
        """Check that `dataset` is a whole fit, and bring it up to today's format."""
        dataset = migration.current(dataset)
        results.require(dataset, ("form", "shape", "status"), MADE_BY)
        if dataset["form"].chunks is None:
            forms = {Form.from_code(code) for code in np.unique(dataset["form"]).tolist()}
        else:
            forms = {_form_by_attributes(dataset)}
        known = frozenset(form for form in forms if form) or frozenset(
            [_form_by_attributes(dataset)]
        )
        for form in known:
            results.require(dataset, tuple(variables.needed_names(form)), MADE_BY)
        fit = cls(relabelled(dataset), known)
        if "exposure" in dataset and not fit._is_whole():
            raise InputError(ALTERED)
        return fit

    @property
    def status(self) -> xr.DataArray:
        """The faults of each cell. Its dimensions are those of the cells."""
        return self.dataset["status"]

    @property
    def pooled(self) -> list[Hashable]:
        """The dimensions whose series share one fit."""
        held = self.dataset.variables
        dims = held["exposure"].dims if "exposure" in held else ()
        return [dim for dim in dims if dim not in (*held["status"].dims, "year")]

    @property
    def first_year(self) -> int:
        """The year from which the sample's years are counted."""
        return int(self.dataset.variables["year"][0]) if "exposure" in self.dataset else 0

    @property
    def names(self) -> list[str]:
        """The variables that a fit of any form would need, as far as they are held."""
        forms = [Form(), Form("maxima"), Form(model="shift_and_spread")]
        forms = forms if "exposure" in self.dataset else forms[:1]
        names = [
            "form",
            "status",
            "rate",
            "peak",
            *(n for f in forms for n in variables.needed_names(f)),
        ]
        return [name for name in dict.fromkeys(names) if name in self.dataset.variables]

    def _is_whole(self) -> bool:
        """Tell, without computing, whether the fit still has the extent that it was made with."""
        dataset = self.dataset
        if "year" not in dataset.indexes or "year" in self.status.dims:
            return False
        years, made = dataset.indexes["year"], dataset["exposure"].attrs
        if years.empty or np.any(np.diff(years) != 1):
            return False
        held = extent(dataset, self.pooled, years)
        return bool(
            held["first_year"] <= made.get("first_year", np.inf)
            and held["last_year"] >= made.get("last_year", -np.inf)
            and all(held[name] >= made.get(name, 0) for name in ("n_series", "n_covariates"))
        )

    def apply(
        self,
        kernel: Callable[..., Arrays],
        names: Sequence[str],
        more: Sequence[xr.Variable],
        outputs: Outputs,
        sizes: Mapping[Hashable, int],
    ) -> xr.Dataset:
        """Run `kernel` on blocks of cells: on a dict of the variables `names`, and on `more`."""
        arrays = [*map(self.operand, names), *more]
        has_years = "exposure" in self.dataset  # else "year" labels windows, which are cells
        core_dims = [dim for dim in sizes if dim != "term"]
        core_dims += [_SERIES, "cluster", *(["year"] if has_years else []), "term"]
        inputs.check_names(self.status.dims, core_dims)
        return cells.over_dims(
            partial(_in_batches, kernel, names),
            list(map(results.bare, arrays)),
            core_dims,
            outputs,
            sizes,
        )

    def only_fit(self) -> Fit:
        """Return the fit of a Dataset that has a single cell."""
        order = (_SERIES, "cluster", "year", "term")
        given = {
            name: self.operand(name).transpose(*order, missing_dims="ignore").to_numpy()[None] * 1.0
            for name in self.names
        }
        with np.errstate(all="ignore"):
            fit, is_altered = variables.fit_from(given, next(iter(self.forms)), self.first_year)
        if is_altered.any():
            raise InputError(ALTERED)
        return fit

    def operand(self, name: str) -> xr.Variable:
        """Return a variable with the axes that the module `variables` expects."""
        variable = self.dataset.variables[name]
        if name in variables.OF_TERMS and "term" not in variable.dims:
            variable = variable.set_dims([*variable.dims, "term"])
        return self.by_series(variable) if name in variables.OF_SERIES else variable

    def by_series(self, variable: xr.Variable) -> xr.Variable:
        """Return a variable with one dimension for all the pooled series."""
        if not (pooled := {dim: self.dataset.sizes[dim] for dim in self.pooled}):
            return xr.Variable((*variable.dims, _SERIES), variable.data[..., None])
        spread = variable.set_dims({**variable.sizes, **pooled})
        return results.bare(spread.stack({_SERIES: list(pooled)}))


def relabelled(fit: xr.Dataset) -> xr.Dataset:
    """Drop the labels that `xarray.concat` copied from a first fit of another form."""
    if "form" not in fit or fit["form"].chunks is not None:
        return fit
    forms = {Form.from_code(code) for code in np.unique(fit["form"]).tolist()} - {None}
    if forms <= {first := _form_by_attributes(fit)}:
        return fit
    fit = fit.copy()
    fit.attrs = {key: value for key, value in fit.attrs.items() if key not in _OF_THE_FIRST}
    for key in ("tail", "model", "extremes"):
        if len(values := {getattr(form, key) for form in forms}) == 1 and None not in values:
            fit.attrs[key] = values.pop()
    if fit.attrs.get("model") != first.model:
        for name in {"slope", "slope_se", "slope_lower", "slope_upper"} & set(fit):
            fit[name].attrs = {"long_name": name.replace("_", " "), "units": results.UNKNOWN_UNITS}
    return fit


def extent(dataset: xr.Dataset, pooled: Sequence[Hashable], years: Any) -> dict[str, int]:
    """Return the attributes of `exposure` by which a lazy fit that was cut is known."""
    return {
        "first_year": int(years[0]),
        "last_year": int(years[-1]),
        "n_series": math.prod(dataset.sizes[dim] for dim in pooled),
        "n_covariates": dataset.sizes.get("term", 1) if "covariate" in dataset else 0,
    }


def _form_by_attributes(dataset: xr.Dataset) -> Form:
    """Return the form that the attributes name, or without them one that the variables allow."""
    extremes = "maxima" if "n_incomplete" in dataset else "peaks"
    guess = {"extremes": extremes, **({"model": "shift"} if "slope" in dataset else {})}
    return Form.from_settings(guess | dataset.attrs)


def _in_batches(kernel: Callable[..., Arrays], names: Sequence[str], *arrays: Floats) -> Arrays:
    """Run `kernel` on a few cells at a time, so that its working arrays stay small."""
    n_series = arrays[names.index("rounding_step")].shape[1]
    n_answers = max([1, *(array[0].size for array in arrays[len(names) :])])
    size = max(min(_CELLS_AT_ONCE // n_series, _ANSWERS_AT_ONCE // n_answers), 1)
    parts = []
    for start in range(0, len(arrays[0]), size):
        # In one layout, so that sums round alike however the fit was stored.
        batch = [np.ascontiguousarray(array[start : start + size], float) for array in arrays]
        with np.errstate(all="ignore"):
            parts.append(kernel(dict(zip(names, batch, strict=False)), *batch[len(names) :]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
