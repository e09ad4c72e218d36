"""`climext.study`."""

from collections.abc import Hashable

import xarray as xr

from climext._errors import InputError
from climext._series import labels, options, period
from climext._series.options import Tail
from climext._series.seasons import Season
from climext._series.timeaxis import time_axis
from climext._study.settings import Settings
from climext._study.station import study_station, without_empty_ends


def study(
    da: xr.DataArray,
    *,
    season: Season | None = None,
    tail: Tail = "upper",
    start: str | int | None = None,
    end: str | int | None = None,
    window: int = 41,
    q: float | None = None,
    k: int | None = None,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """From daily values to the validity of the model and the history of θ.

    This takes anomalies of the period from `start` to `end`, runs the sliding test on the paper's
    grid, controls the false discovery rate, chooses a threshold and a run length, and smooths θ̂
    there. `q` and `k` fix the pair, or a part of it. `seed` serves the bootstrap of the two other
    estimators.

    The result is one flat Dataset, with the pair that was used in its attributes `q` and `k`.
    docs/results.md lists its variables.

    >>> import climext
    >>> result = climext.study(climext.simulate.station(seed=1), season="JJA")
    >>> bool(result.theta_change < 0)
    True
    """
    axis = time_axis(da, dim)
    axis.require_daily("A study")
    settings = Settings(season, tail, window, q, k, axis.dim)
    da = period.within(da, axis, start, end)
    if da.size != da.sizes[axis.dim]:
        raise InputError(f"A study takes one series, not {dict(da.sizes)}. Select one with .sel().")
    da = without_empty_ends(da.squeeze([d for d in da.dims if d != axis.dim]).compute())
    result = study_station(da, settings, options.whole_number("seed", seed, minimum=0))
    first, last = period.extent(time_axis(da, axis.dim))
    about = {"analysis": "study", "start": first, "end": last, "level": 0.95}
    return result.assign_attrs(labels.subject(da) | about)
