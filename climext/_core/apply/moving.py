"""Match a threshold that varies by year, day of the year or time to the data's steps."""

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, results, units
from climext._core.apply import base_period, cells
from climext._core.errors import InputError, warn
from climext._core.time.axis import TimeAxis, date_coordinate
from climext._kernels.jit import Integers

_COLUMN = "climext course"  # a dimension that the data will not have


def along(threshold: xr.DataArray, da: xr.DataArray, axis: TimeAxis) -> str | None:
    """Return the dimension that the threshold moves along, or None if it is constant in time."""
    candidates = {axis.dim, "year", "dayofyear"} - set(cells.cell_dims(da, axis.dim))
    found = [str(dim) for dim in threshold.dims if dim in candidates]
    if len(found) > 1:
        raise InputError(f"The threshold moves along {found}. Give it on the time axis alone.")
    return found[0] if found else None


def course(
    threshold: xr.DataArray, dim: str, da: xr.DataArray, axis: TimeAxis, years: Integers
) -> tuple[xr.Variable, Integers]:
    """Return the threshold's values on a last dimension, and the index of each step's value."""
    others = cells.cell_dims(da, axis.dim)
    threshold = threshold.squeeze(
        [d for d, n in threshold.sizes.items() if n == 1 and d not in (dim, *others)]
    )
    inputs.check_cells("threshold", threshold.isel({dim: 0}, drop=True), da, list(others))
    units.check_same("threshold", threshold, da)
    if dim == axis.dim and dim not in (set(threshold.indexes) & set(da.indexes)):
        if threshold.sizes[dim] != da.sizes[dim]:
            raise InputError(
                f"The threshold has {threshold.sizes[dim]} steps and the data {da.sizes[dim]}. "
                "Give both their times, or the same length."
            )
        picked, column = threshold.isel({dim: axis.positions}), np.arange(len(years))
    else:
        if dim not in threshold.indexes or not threshold.indexes[dim].is_unique:
            raise InputError(f"The threshold needs a coordinate that names each {dim} once.")
        if dim == axis.dim:
            labels, column = da.indexes[dim][axis.positions], np.arange(len(years))
        else:
            labels, column = np.unique(
                _labels(threshold, dim, da, axis, years), return_inverse=True
            )
        picked = threshold.astype(float).reindex({dim: labels})
    _warn_if_incomplete(picked, dim)
    variable = results.bare(picked.variable.transpose(..., dim).astype(float))
    if dim == "dayofyear":
        variable, column = base_period.with_years_left_out(
            threshold, variable, labels, column, da, axis
        )
    return xr.Variable((*variable.dims[:-1], _COLUMN), variable.data), column


def _labels(
    threshold: xr.DataArray, dim: str, da: xr.DataArray, axis: TimeAxis, years: Integers
) -> Integers:
    """Return each step's season-year or day of the year, whichever `dim` is."""
    axis.require_dates(f"A threshold on {dim}")
    if dim == "year":
        return years
    stamps = date_coordinate(da, axis.dim)
    assert stamps is not None
    day = stamps.dt.dayofyear.to_numpy()[axis.positions]
    has_360_days = threshold.indexes[dim].max() == 360
    if has_360_days != (axis.calendar == "360_day") and len(threshold.indexes[dim]) >= 360:
        stretch = 360 / axis.year_length if has_360_days else 365 / 360  # to the same time of year
        return np.asarray(
            np.ceil((day - 0.5) * stretch).clip(max=360 if has_360_days else 365), int
        )
    return np.asarray(day if 366 in threshold.indexes[dim] else day.clip(max=365))


def _warn_if_incomplete(picked: xr.DataArray, dim: str) -> None:
    """Warn if the threshold lacks some of the data's labels; raise if it lacks all."""
    if picked.chunks is not None or diagnostics.is_silenced():
        return
    is_lacking = picked.isnull().all([other for other in picked.dims if other != dim]).to_numpy()
    if is_lacking.all():
        raise InputError(f"The threshold has no value at any {dim} of the data. Check its labels.")
    if is_lacking.any():
        labels = picked[dim].to_numpy()[is_lacking]
        named = f"from {labels[0]}" if labels.dtype.kind not in "iu" else covariates.spans(labels)
        warn(
            f"The threshold lacks {len(labels)} of the data's {dim} values, which are left "
            f"out: {named}."
        )
