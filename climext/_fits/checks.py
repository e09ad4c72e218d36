"""The options that all fits share, and the warnings of a model that does not suit the data."""

from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import diagnostics, inputs
from climext._core.errors import InputError, Option, warn
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.extremes import rounding
from climext._kernels.extremes.screening import is_missing_code
from climext._kernels.sizes.form import MODELS, Form

Model = Literal["shift", "scale", "shift_and_spread"]
Distribution = Literal["gev", "gumbel", "normal", "lognormal"]
Rounding = Literal["auto"] | float | None

CLEAR_TREND = 0.001  # the p-value under which a stationary fit warns


def check_model(model: str, da: xr.DataArray, form: Form) -> None:
    """Refuse an unknown model, and the scale model where it has no meaning."""
    inputs.one_of("model", model, MODELS)
    if model != "scale":
        return
    remedy = " Use " + Option("model", "shift") + "."
    if form.on_logs:
        raise InputError("A shift of the lognormal distribution is a scaling already." + remedy)
    if form.tail == "lower" and not form.of_maxima:
        raise InputError(Option("model", model) + " is for the upper tail of peaks." + remedy)
    if da.chunks is None and not diagnostics.is_silenced():
        values = da.to_numpy()
        low = np.min(values, where=np.isfinite(values) & ~is_missing_code(values), initial=0)
        if low < -0.01 * np.max(values, where=np.isfinite(values), initial=0):
            finding = f" needs amounts, but the values go down to {low:g}."
            raise InputError(Option("model", model) + finding + remedy)


def check_positive(values: xr.DataArray, distribution: str | None) -> None:
    """Refuse the lognormal distribution for yearly values that reach 0."""
    if distribution == "lognormal" and (least := float(values.min())) <= 0:
        raise InputError(
            f"The lognormal distribution needs positive values, but they go down to {least:g}. Use "
            + Option("distribution", "normal")
            + "."
        )


def rounding_step(option: Rounding) -> float:
    """Return the rounding step: 0 if the values are exact, and AUTO to detect it."""
    if option is None or (isinstance(option, str) and option == "auto"):
        return 0.0 if option is None else rounding.AUTO
    if isinstance(option, bool) or not isinstance(option, Real) or not 0 < option < np.inf:
        raise InputError(
            Option("rounding", option) + " must be 'auto', None or the step, such as 0.5."
        )
    return float(option)


def warn_if_misfit(fit: xr.Dataset) -> None:
    """Warn of a trend that the fit ignores, and of a value that it calls impossible."""
    if not diagnostics.can_warn(fit["status"]):
        return
    n_fits = fit["status"].size
    if "trend_p_value" in fit:
        p_value = fit["trend_p_value"]
        # On a large grid, some are small by chance.
        if (n_clear := int((p_value < CLEAR_TREND).sum())) > 20 * CLEAR_TREND * p_value.count():
            where = f"in {n_clear:,} of {n_fits:,} fits " if n_fits > 1 else ""
            remedy = "Let it follow a covariate, with regress()."
            if "present_return_level" in fit:
                remedy = "Use present_return_level, as the report does."
            warn(
                f"The extremes show a clear trend {where}(p < {CLEAR_TREND}), which this fit "
                f"ignores, so its levels describe neither end of the record. {remedy}"
            )
    if n_beyond := int(fit["record_beyond_endpoint"].sum()):
        where = f"In {n_beyond:,} of {n_fits:,} fits, the" if n_fits > 1 else "The"
        warn(
            f"{where} record holds a value beyond the endpoint of the fitted distribution, which "
            "would make that value impossible."
        )


def warn_if_rejected(fit: xr.Dataset) -> None:
    """Warn if the K-gaps test rejects the threshold and K of a single series."""
    statistic = fit["chosen_statistic"]
    is_single = diagnostics.can_warn(fit["status"]) and statistic.size == 1
    if is_single and statistic > CRITICAL_VALUE:
        options = Option("q") + " and " + Option("k")
        warn(
            f"The K-gaps test rejects the pair used (T = {statistic.item():.1f}), so the peaks may "
            "not be independent events. See how far the answer moves with " + options + "."
        )
