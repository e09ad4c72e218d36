"""Keep what cannot be weather out of a fit: refuse one series, and blank the cells of a field."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from climext._core import diagnostics
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.apply.extremes import Extremes
from climext._core.errors import InputError, InPython, Option
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, iso_date
from climext._core.time.seasons import Season
from climext._core.time.spacing import DAY, YEAR
from climext._core.units import Quantity
from climext._kernels.faults import Fault
from climext._kernels.sizes import plausibility
from climext._kernels.sizes.plausibility import CONSTANT_YEARS, WET_DAYS_ONLY, Rules

# The attribute in which a reader lists extreme values that it left out: "date tail value cause".
WITHHELD = "withheld"
CAUSES = {"flagged": "failed the provider's quality checks", "total": "is a total of several days"}
# The attribute that lists a table's marks such as "<31", which were read as half their limit.
BELOW_LIMIT = "below_limit"

_PEAK = 0.99  # the quantile beyond which a withheld value would be a peak


class Checked(NamedTuple):
    """The data without their implausible series, and which those were."""

    da: xr.DataArray
    is_implausible: xr.Variable | None = None

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        axis: TimeAxis,
        season: Season | None,
        tail: str,
        is_pool: bool = False,
    ) -> Self:
        """Check the season's values, towards one `tail` or "both". One pool is refused whole."""
        year = axis.step * (axis.dim == "year")
        if axis.dates is not None:
            axis, _, year = axis.in_season(season)
        kind, is_daily = Quantity.of_data(da), axis.interval == DAY
        rules = Rules(
            year - year[0],
            axis.step,
            {"upper": (1.0,), "lower": (-1.0,), "both": (1.0, -1.0)}[tail],
            kind.limits(axis.interval or YEAR),
            bool(kind.is_amount),
            checks_values=da.attrs.get("keep_flagged") != "yes",
            checks_dry_days=is_daily and kind.may_be_rain and "absent" not in da.attrs,
        )
        outputs = dict.fromkeys(("finding", "first", "last"), ((), np.int64))
        job = Job(partial(plausibility.findings, rules=rules), outputs, {}, 2**20)
        found = cells.along_time(job, da.drop_vars(cells.coords_without(da, [axis.dim])), axis)
        is_implausible = found["finding"].variable > 0
        if is_implausible.chunks is None:
            if not is_implausible.any():
                return cls(da)
            if is_pool or not (cells.is_field(da, axis.dim) or diagnostics.is_silenced()):
                where = np.argwhere(is_implausible.values)[0]
                at = dict(zip(is_implausible.dims, where, strict=True))
                labels = [f"{dim} {da[dim].values[at[dim]]}, " for dim in at if da.sizes[dim] > 1]
                finding = map(int, found.isel(at).values())
                raise _refusal(da.isel(at), "".join(labels), axis, *finding)
        blanked = da.variable.where(~is_implausible).transpose(*da.dims)
        return cls(da.copy(data=blanked.data), is_implausible)

    @classmethod
    def for_fit(cls, da: xr.DataArray, axis: TimeAxis, season: Season | None, tail: str) -> Self:
        """Check the input of a fit, unless a whole analysis has done that and silenced it."""
        if diagnostics.is_silenced():
            return cls(da)
        check_withheld(da, axis, season, tail)
        return cls.of(da, axis, season, tail)

    @classmethod
    def for_extremes(cls, extremes: Extremes) -> Self:
        """Do as `for_fit`, for the values that peaks are taken from."""
        settings = extremes.settings
        return cls.for_fit(extremes.da, extremes.axis, settings["season"] or None, settings["tail"])

    def flagged(self, result: xr.Dataset) -> xr.Dataset:
        """Return `result` with the fault in the `status` of the blanked series or their pools."""
        if (is_bad := self.is_implausible) is None:
            return result
        status, flag = result["status"].variable, np.int32(Fault.IMPLAUSIBLE_VALUES)
        pooled = [dim for dim in is_bad.dims if dim not in status.dims]
        marked = (status | flag * is_bad.any(pooled)).where(~is_bad.all(pooled), flag)
        data = marked.transpose(*status.dims).astype(np.int32).data
        return result.assign(status=status.copy(data=data))


def _refusal(
    series: xr.DataArray, member: str, axis: TimeAxis, kind: int, first: int, last: int
) -> InputError:
    """Return the error for a finding between two steps of the axis. `member` names the series."""
    value = float(series[axis.positions[first]])
    start, end = (
        f"{axis.dim} {series[axis.dim][axis.positions[at]].item()}"
        if axis.dates is None
        else iso_date(axis.dates, at)
        for at in (first, last)
    )
    start = member + start
    if kind == WET_DAYS_ONLY:
        return InputError(
            "The record seems to list only wet days: hardly any is 0, and many dates are absent. "
            "If those days were dry, read the file with " + Option("absent", "zero")
            + InPython(", or use .asfreq('D').fillna(0) on a pandas Series")
            + ". If they were not observed, give " + Option("absent", "missing")
            + InPython(", or set that attribute") + "."
        )  # fmt: skip
    if_real = "read the file with " + Option("keep_flagged", True)
    if_real += InPython(", or set attrs['keep_flagged'] = 'yes'") + "."
    if kind == CONSTANT_YEARS:
        return InputError(
            f"Whole years ({start} to {end}) hold nothing but {value:g}, unlike all the "
            "others, so they were probably not observed. Make them missing, or select another "
            "period. If they are real, " + if_real
        )
    return InputError(
        f"The value {value:g} ({start}) lies too far from all others to be weather. Correct it, or "
        "read the file with " + Option("missing", float(f"{value:.7g}"))
        + InPython(", or mask it with where()") + ". If it is real, " + if_real
    )  # fmt: skip


def check_withheld(da: xr.DataArray, axis: TimeAxis, season: Season | None, tail: str) -> None:
    """Refuse to fit while a value that the reader left out, or lacks, would be a peak."""
    if tail == "lower" and BELOW_LIMIT in da.attrs:
        raise InputError(
            f"The lowest values are only known as {da.attrs[BELOW_LIMIT]}, so the lower tail "
            "cannot be fitted. Use a record that measures them."
        )
    if WITHHELD not in da.attrs or axis.dates is None:
        return
    (axis, months, _), sign = axis.in_season(season), -1 if tail == "lower" else 1
    (start, stop), edge = daily.extent(axis).values(), -np.inf
    if da.chunks is None:
        values = sign * da.isel({axis.dim: axis.positions})
        edge = float(values.quantile(_PEAK, axis.dim).min())
    peaks = [
        (sign * float(value), date, cause)
        for date, end, value, cause in map(str.split, str(da.attrs[WITHHELD]).split("; "))
        if end == tail and sign * float(value) > edge
        if start <= date <= stop and int(date[5:7]) in months
    ]
    if peaks:
        value, date, cause = max(peaks)
        more = f", as would {len(peaks) - 1:,} more" if len(peaks) > 1 else ""
        raise InputError(
            f"The value {sign * value:g} ({date}) {CAUSES[cause]}, and was left out. It would be "
            f"one of the extremes{more}. Read the file with " + Option("keep_flagged", True)
            + " to use such values, or with " + Option("keep_flagged", False) + " to go without."
        )  # fmt: skip
