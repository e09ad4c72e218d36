"""The combined rows of a study's table. `_fits.synthesis` has the formulas."""

import numpy as np
import pandas as pd

from climext._analyses.synthesis.fits import Fits
from climext._analyses.synthesis.settings import CHANGE, COMBINED, RATIO, with_limits
from climext._fits import synthesis
from climext._kernels.jit import Floats, Mask
from climext._kernels.sizes.form import Form


def is_usable(table: pd.DataFrame, prefix: str = "") -> Mask:
    """Tell which records have the change in intensity, with the finite limits that are needed."""
    rows = table[with_limits(prefix + CHANGE)].to_numpy(float)
    return np.asarray(np.isfinite(rows).all(axis=1) & (rows[:, 1] < rows[:, 2]))


def additive(table: pd.DataFrame, name: str, form: Form) -> Floats:
    """Return rows of an estimate and its limits. Ratios and changes in per cent are logarithms."""
    rows = table[with_limits(name)].to_numpy(float)
    return np.log(rows) if name.endswith(RATIO) else np.log1p(rows / 100) if form.scales else rows


def combined(
    seen: pd.DataFrame, models: pd.DataFrame, fits: Fits, prefix: str = ""
) -> pd.DataFrame:
    """Combine the observed records and the models. The first of `fits` turns changes into ratios.

    With the `prefix` "future_", the models alone count.
    """
    form = fits.settings.form
    changes = _rows(seen, models[is_usable(models, prefix)], prefix + CHANGE, form)
    parts = [
        100 * np.expm1(changes) if form.scales else changes,
        fits.ratios(seen["event_value"].iloc[0], changes, is_future=bool(prefix)),
        np.exp(_rows(seen, models, prefix + RATIO, form)),
    ]
    names = [*with_limits(CHANGE, RATIO), "impossible_share", *with_limits(f"protocol_{RATIO}")]
    return pd.DataFrame(np.hstack(parts), COMBINED, names)


def _rows(seen: pd.DataFrame, models: pd.DataFrame, name: str, form: Form) -> Floats:
    """Return the three combinations of one estimate; NaN where a record has an infinite limit."""
    rows = np.full((3, 3), np.nan)
    if name in seen and np.isfinite(given := additive(seen, name, form)).all():
        rows[0] = synthesis.of_observations(given)
    if len(models) and np.isfinite(given := additive(models, name, form)).all():
        rows[1] = synthesis.of_models(given)
    rows[2] = synthesis.of_both(rows[0], rows[1]) if name in seen else rows[1]
    return rows
