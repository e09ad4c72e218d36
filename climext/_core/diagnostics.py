"""Explain the faults in a result's `status`, and warn of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import xarray as xr

from climext._core.errors import InputError, InPython, Option, joined, sentence, warn
from climext._kernels.clustering.trend import MIN_GAPS
from climext._kernels.extremes.drift import FEWEST_YEARS
from climext._kernels.extremes.exceedances import MIN_EXCEEDANCES
from climext._kernels.extremes.quantile_lines import MIN_YEARS
from climext._kernels.faults import Fault
from climext._kernels.sizes.events import MIN_PEAKS

EXPLANATIONS = {
    Fault.NO_DATA: "every value is missing (check the variable, period and season)",
    Fault.CONSTANT: "the values are constant, so none is extreme",
    Fault.INFINITE_VALUES: "infinite values were treated as missing",
    Fault.MISSING_CODES: "missing codes such as -999 were treated as missing",
    Fault.SPARSE_WINDOW: "a window with data in fewer than half of its years gives NaN",
    Fault.TOO_FEW_EXCEEDANCES: (
        f"fewer than {MIN_EXCEEDANCES} exceedances give NaN (lower the threshold)"
    ),
    Fault.SINGLE_CLUSTER: "all exceedances form one cluster, so θ is 0 and there is no test",
    Fault.TIES_AT_THRESHOLD: (
        "ties at the threshold, as in rounded values, leave far fewer exceedances than q implies "
        "(the realised rate is used)"
    ),
    Fault.THRESHOLD_AT_COMMON_VALUE: (
        "the threshold is not beyond a value that a quarter of the data share, such as that of "
        "dry days (raise the threshold)"
    ),
    Fault.SEASONAL_CROWDING: (
        "exceedances crowd into a few months, so θ is NaN: the annual cycle would look like "
        "clustering (choose those months with " + Option("season") + ", or take anomalies)"
    ),
    Fault.NO_CONVERGENCE: "the iteration did not converge, or the posterior does not suit the data",
    Fault.NO_PARAMETERS: "q, the threshold or k is NaN",
    Fault.MOST_VALUES_EXCEED: (
        "most values lie beyond the threshold, so they are not extreme (give it with the data's "
        "sign and units, for either tail)"
    ),
    Fault.WINTER_SPLIT: (
        "only some months have data, December and January among them, and calendar years cut that "
        "season in two (name it with " + Option("season") + ")"
    ),
    Fault.TOO_FEW_PEAKS: (
        f"fewer than {MIN_PEAKS} peaks give no fit (use a longer record; "
        "any threshold can be milder" + InPython(", and any blocks shorter") + ")"
    ),
    Fault.BOUNDARY_ESTIMATE: (
        "the likelihood is highest at the edge, a shape of −1, so the fit ends at the largest peak "
        "and has no standard errors"
    ),
    Fault.IRREGULAR_SHAPE: "the shape is −0.5 or less, where standard errors do not hold",
    Fault.TOO_MANY_CLUSTERS: "only the first peaks were kept" + InPython(" (raise max_clusters=)"),
    Fault.TOO_FEW_GAPS: (
        f"a trend needs {MIN_GAPS} gaps within clusters and {MIN_GAPS} between them (lower the "
        "threshold)"
    ),
    Fault.NO_WHOLE_GAP: "every gap crosses a break, which gives NaN"
    + InPython(" (use gaps='joined')"),
    Fault.COARSE_ROUNDING: (
        "the values are rounded so coarsely, or so unevenly, that the estimate is biased and its "
        "intervals are too narrow (use a record with finer steps, or round all values alike"
        + InPython(", or in a fit of sizes a lower threshold and rounding='auto'")
        + ")"
    ),
    Fault.DRIFTING_RATE: (
        "the rate of exceedance itself drifts, which can look like a trend in θ "
        "(unless you did already, give "
        + Option("q")
        + " with "
        + Option("thresholds", "moving")
        + ")"
    ),
    Fault.THRESHOLD_CANNOT_MOVE: (
        "the threshold cannot follow the season, for lack of wet days, of spread or of "
        f"{FEWEST_YEARS} years with data, so a drift in the values can look like a trend in θ"
    ),
    Fault.TOO_FEW_YEARS: "too few years have data to give a standard error",
    Fault.UNUSABLE_COVARIATE: (
        f"the covariates are absent, constant, repeat each other or cover under {MIN_YEARS} of the "
        "years with data, which gives NaN"
    ),
    Fault.NEGATIVE_VALUES: "the scale model needs amounts, and the lognormal positive ones (use "
    + Option("model", "shift")
    + ", or another distribution)",
    Fault.FAR_COVARIATE: (
        "the covariate lies far outside the range that was fitted, so the answer is an "
        "extrapolation"
    ),
    Fault.INFINITE_RATIO: (
        "the value lies beyond the fitted endpoint in one climate or both, so the ratio is "
        "infinite, zero or undefined (quote its limit)"
    ),
    Fault.POSTERIOR_LIMITS: (
        "the profile likelihood gives no reliable limit, so the posterior's is given"
    ),
    Fault.IMPLAUSIBLE_VALUES: (
        "a wild value, whole years of one value or absent dry days would spoil the fit, so the "
        "series is left out (analyse it alone to see which)"
    ),
    Fault.BELOW_THRESHOLD: "a period or value does not reach the threshold, and gives NaN",
}

_silenced = ContextVar("silenced", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Suppress warnings and errors about values, as a task must. `status` still has them."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


def is_silenced() -> bool:
    """Return whether the caller is inside `silenced`."""
    return _silenced.get()


def can_warn(status: xr.DataArray) -> bool:
    """Return whether to warn of faults now: not if that would compute lazy data."""
    return status.chunks is None and not _silenced.get()


def as_flags(status: xr.DataArray) -> xr.DataArray:
    """Return `status` as integers. Masking makes it float, and a masked cell has no faults."""
    return status.fillna(0).astype(np.int64) if status.dtype.kind == "f" else status


def has_fault(status: xr.DataArray, fault: Fault) -> xr.DataArray:
    """Return where `status` has the fault."""
    return as_flags(status) & int(fault) != 0


def faults_in(status: xr.DataArray) -> Fault:
    """Return all the faults that occur anywhere in `status`."""
    return Fault(int(np.bitwise_or.reduce(as_flags(status).to_numpy(), axis=None)))


def explain(status: xr.DataArray, cells: Sequence[str], noun: str = "series") -> list[str]:
    """Return a phrase for each kind of fault, with its count along the dimensions `cells`."""
    phrases = []
    # NaN parameters came from the caller, who was warned where they arose.
    for fault in faults_in(status) & ~Fault.NO_PARAMETERS:
        found, text = has_fault(status, fault).variable, EXPLANATIONS[fault]
        if cells:
            found = found.any([dim for dim in found.dims if dim not in cells])
        if fault == Fault.NO_DATA and not found.all():  # probably a land or sea mask: no advice
            text = text.partition(" (")[0]
        if cells:
            text = f"in {int(found.sum()):,} of {found.size:,} {noun}, " + text
        elif not found.all():
            text = "in some results, " + text
        phrases.append(text)
    return phrases


def warn_of_faults(status: xr.DataArray, cells: Sequence[str], more: Sequence[str] = ()) -> None:
    """Raise if a single series is empty or constant; give one warning for anything else."""
    fatal = faults_in(status) & (Fault.NO_DATA | Fault.CONSTANT)
    if fatal and not cells:
        raise InputError(f"Cannot analyse this series: {EXPLANATIONS[next(iter(fatal))]}.")
    if phrases := [*explain(status, cells), *more]:
        warn(sentence(joined("; ", phrases)))


def incomplete_event(result: xr.Dataset) -> str:
    """Return the warning that the event's season has too many missing days."""
    found = result["event_incomplete"]
    where = f" in {int(found.sum()):,} of {found.size:,} series" if found.size > 1 else ""
    return (
        f"The season of {result.attrs['event_year']} lacks over a tenth of its days{where}, so its "
        "true extreme may have been missed. Name the event by its date, or with "
        + Option("value")
        + "."
    )
