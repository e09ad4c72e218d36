"""Grade the models against the observations (Philip et al. 2020), and choose those to combine."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climext._analyses.synthesis.combining import additive, is_usable
from climext._analyses.synthesis.settings import CHANGE, Settings, with_limits
from climext._core import diagnostics
from climext._core.errors import InputError, Option, did_you_mean, joined, listed
from climext._kernels.faults import Fault
from climext._kernels.sizes.form import Form

GRADES = ("good", "reasonable", "poor")
ENOUGH_YEARS = 30  # of the observed ones
FARTHEST = 4  # robust standard deviations
NOT_LISTED = "it is not on the list of those to include"

_FEWEST_OTHERS = 3  # that can tell what is far
_MOST_NAMED = 6


def evaluated(models: pd.DataFrame, observed: pd.Series, form: Form) -> pd.DataFrame:
    """Add each model's `evaluation`, and any `reason` to leave it out by default."""
    parameters = ["scale", "shape"] if form.has_shape else ["scale"]
    needed, rows = min(ENOUGH_YEARS, observed["graded_n_years"]), []
    for (_, model), has_limits in zip(models.iterrows(), is_usable(models), strict=True):
        grades = {name: _grade(model, observed, f"graded_{name}") for name in parameters}
        worst = max(grades.values(), key=GRADES.index) if all(grades.values()) else ""
        if not has_limits:
            reason = f"it cannot be fitted: {why_no_fit(model)}"
        elif model["graded_n_years"] < needed:
            held = model["graded_n_years"]
            reason = f"it has {held:.0f} of the observed years, and needs {needed:.0f}"
        elif poor := [name for name in parameters if grades[name] == "poor"]:
            reason = f"it is poor in its {' and '.join(poor)}"
        else:
            reason = "" if worst else "it cannot be graded"
        rows.append((worst, reason))
    models = models.join(pd.DataFrame(rows, models.index, ["evaluation", "reason"]))
    for name, distance in _distances(models[models["reason"] == ""], form).items():
        if distance > FARTHEST:
            reason = f"its change lies {distance:.1f} standard deviations from the others'"
            models.loc[name, "reason"] = reason
    return models


def why_no_fit(row: pd.Series) -> str:
    """Name the first fault of a record that has no estimate with limits."""
    faults = int(row["status"]) & ~int(Fault.POSTERIOR_LIMITS) or int(Fault.NO_CONVERGENCE)
    return diagnostics.explain(xr.DataArray(faults), [])[0].partition(" (")[0]


def _grade(model: pd.Series, observed: pd.Series, name: str) -> str:
    """Grade one parameter: is the estimate in the observed interval, or do the two overlap?"""
    estimate, lower, upper, _, low, high = (
        row[key] for row in (model, observed) for key in with_limits(name)
    )
    if np.isnan([estimate, lower, upper, low, high]).any():
        return ""
    return GRADES[0 if low <= estimate <= high else 1 if lower <= high and low <= upper else 2]


def _distances(models: pd.DataFrame, form: Form) -> dict[str, float]:
    """Return how many robust standard deviations each model's change lies from the others'.

    Models can agree by chance, so that deviation is at least the standard error of the model, and
    that of a typical one.
    """
    estimate, lower, upper = additive(models, CHANGE, form).T
    error, found = (upper - lower) / (2 * 1.96), {}
    for at, name in enumerate(models.index if len(models) > _FEWEST_OTHERS else []):
        centre = np.median(others := np.delete(estimate, at))
        deviation = max(1.4826 * np.median(abs(others - centre)), error[at], np.median(error))
        found[name] = abs(estimate[at] - centre) / deviation
    return found


def chosen(models: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Add `included`. The user's list overrides every `reason` but the lack of a fit."""
    if (include := settings.include) is not None:
        names, can_be = list(models.index), is_usable(models)
        wanted = [include] if isinstance(include, str) else list(map(str, include))
        for name in sorted(set(wanted) - set(names)):
            near = difflib.get_close_matches(name, names, 1, 0.4)
            advice = did_you_mean("include", near) if near else f" They are {listed(names)}."
            raise InputError(f"No model is named {name!r}." + advice)
        reasons = np.where(models.index.isin(wanted), "", NOT_LISTED)
        models = models.assign(reason=models["reason"].where(~can_be, reasons))
    if (models["reason"] != "").all():
        raise no_model_left(models["reason"].to_dict(), include is None and any(is_usable(models)))
    return models.assign(included=models["reason"] == "")


def no_model_left(reasons: Mapping[Any, str], may_include: bool = False) -> InputError:
    """Return the error that says why the models were left out."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(str(name))
    said = [
        f"{listed(alike, 3)}: " + reason + "." * (not reason.endswith("."))
        for reason, alike in names.items()
        if reason != NOT_LISTED
    ]
    if may_include:
        said[_MOST_NAMED:] = ["To use some in any case, name them with " + Option("include") + "."]
    return InputError("No model is left. " + joined(" ", said[: _MOST_NAMED + 1]))
