"""`climext.study`."""

from collections.abc import Hashable

import xarray as xr

from climext._series import cells, labels, options, period, status
from climext._series.cellwise import Cellwise
from climext._series.conventions import follow_cf
from climext._series.options import Tail
from climext._series.seasons import Season
from climext._series.timeaxis import TimeAxis, time_axis
from climext._study import field
from climext._study.settings import Settings
from climext._study.station import study_station, without_empty_ends


def study(
    da: xr.DataArray,
    *,
    season: Season | None = None,
    tail: Tail = "upper",
    start: period.Date | None = None,
    end: period.Date | None = None,
    window: int = 41,
    q: float | None = None,
    k: int | None = None,
    anomalies: bool = True,
    full: bool = False,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """From daily values to the validity of the model and the history of θ.

    This takes anomalies of the period from `start` to `end`, runs the sliding test on the paper's
    grid, controls the false discovery rate, chooses a threshold and a run length, and smooths θ̂
    there. `q` and `k` fix the pair, or a part of it. `seed` serves the bootstrap of the two other
    estimators. ``anomalies=False`` takes the values as they are, which suits rain.

    With several series, as on a grid, one pair serves all cells: by default `q` is 0.97 and `k` is
    4. Each task keeps only the summaries, unless `full` asks for the whole cube of tests too. Lazy
    input gives a lazy result.

    The result is one flat Dataset, with the pair that was used in its attributes `q` and `k`.
    docs/results.md lists its variables.

    >>> import climext
    >>> result = climext.study(climext.simulate.station(seed=1), season="JJA")
    >>> bool(result.theta_change < 0)
    True
    """
    da, axis = daily_period(da, start, end, dim)
    settings = Settings(season, tail, window, q, k, axis.dim, anomalies)
    if is_field(da, axis):
        plan = field.plan_field(da, axis, settings, full)
        result = finish_field(plan.run(), plan)
        if status.should_speak(result["record_status"]):
            status.speak(result["record_status"], cells.cell_dims(da, axis.dim))
        return result
    da = without_empty_ends(da.squeeze(cells.cell_dims(da, axis.dim)).compute())
    result = study_station(da, settings, options.whole_number("seed", seed, minimum=0))
    return _described(result, da, time_axis(da, axis.dim))


def daily_period(
    da: xr.DataArray,
    start: period.Date | None,
    end: period.Date | None,
    dim: Hashable | None = None,
) -> tuple[xr.DataArray, TimeAxis]:
    axis = time_axis(da, dim)
    axis.require_daily("A study")
    da = period.within(da, axis, start, end)
    if getattr(da.indexes.get(axis.dim), "tz", None):  # files cannot hold a time zone
        da = da.assign_coords({axis.dim: da.indexes[axis.dim].tz_localize(None)})
    return da, time_axis(da, axis.dim)


def is_field(da: xr.DataArray, axis: TimeAxis) -> bool:
    return da.size != da.sizes[axis.dim]


def finish_field(result: xr.Dataset, plan: Cellwise) -> xr.Dataset:
    return _described(field.across_cells(result), plan.da, plan.axis)


def _described(result: xr.Dataset, da: xr.DataArray, axis: TimeAxis) -> xr.Dataset:
    first, last = period.extent(axis)
    about = {"analysis": "study", "start": first, "end": last, "level": 0.95}
    return follow_cf(result.assign_attrs(labels.subject(da) | about), "Clustering of extremes")
