"""`climext.study`."""

from collections.abc import Hashable

import xarray as xr

from climext._series import cells, options, period, status
from climext._series.options import Tail
from climext._series.seasons import Season
from climext._study import field
from climext._study.settings import Settings
from climext._study.station import study_station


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
    da, axis = period.daily_record(da, start, end, dim)
    settings = Settings(season, tail, axis.dim, q, k, full, window, anomalies)
    if not cells.is_field(da, axis.dim):
        series = cells.only_series(da, axis.dim)
        return study_station(series, settings, options.whole_number("seed", seed, minimum=0))
    plan = field.plan(da, axis, settings)
    result = field.finish(plan.run(), plan)
    if status.should_speak(result["record_status"]):
        status.speak(result["record_status"], cells.cell_dims(da, axis.dim))
    return result
