"""`return_levels`: the analysis of rarity, without an event."""

from collections.abc import Hashable, Sequence

import xarray as xr

from climext._analyses.rarity import analysis
from climext._analyses.rarity.settings import PERIODS
from climext._core import inputs
from climext._core.apply.durations import Aggregate, Days
from climext._core.apply.pooling import Dims
from climext._core.covariates import Covariate
from climext._core.docstrings import documented
from climext._core.inputs import Duration, Tail
from climext._core.time import daily
from climext._core.time.seasons import Season
from climext._fits.checks import Distribution, Model


@documented()
def return_levels(
    da: xr.DataArray,
    *,
    periods: float | Sequence[float] = PERIODS,
    values: float | Sequence[float] = (),
    season: Season | None = None,
    tail: Tail = "upper",
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    q: float | None = None,
    threshold: float | None = None,
    k: int | Duration | None = None,
    per_year: float | None = None,
    covariate: Covariate | None = None,
    model: Model | None = None,
    year: int | None = None,
    reference: int | None = None,
    warming: float | None = None,
    days: Days = 1,
    aggregate: Aggregate | None = None,
    distribution: Distribution | None = None,
    pool: Dims | None = None,
    full: bool = False,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Choose a threshold and K by the tests, fit the peaks, and give return levels.

    With a `covariate`, the levels are those of two climates, such as today's and that of 1950. The
    command ``climext pot`` saves the same result.

    Parameters
    ----------
    da : xarray.DataArray
        Daily, hourly, yearly or undated values, in their own units. Every other dimension holds
        separate series, and several lazy series give a lazy result.
    periods : float or list of float
        The return periods, in years, whose levels are wanted.
    values : float or list of float
        Values whose return periods are wanted.
    q : float
        Fix the threshold's quantile. By default the test chooses, for each series.
    threshold : float
        In place of `q`: the threshold in the data's units.
    k : int or duration
        Fix the run length, in steps or as in ``"48h"``.
    per_year : float
        For values without dates: how many there are in a year.
    covariate : xarray.DataArray, xarray.Dataset or "year"
        What the climate follows, such as ``climext.open_covariate("gistemp")``. Not if hourly.
    model : {"shift", "scale", "shift_and_spread"}
        With a covariate: as in `attribute`.
    year : int
        The year whose climate is the present; by default the record's last. Without a
        covariate, a record that runs into the future takes this year.
    reference : int
        With a covariate: the year to compare with; by default the record's first.
    distribution : {"gev", "gumbel", "normal", "lognormal"}
        Fit this to each season's extreme, in place of the peaks. Yearly input takes the GEV by
        default; the last two suit means and totals.
    pool : str or list of str
        Fit one model to all the series along these dimensions, such as an ensemble's members.
    full : bool
        With several series, keep their peaks too, which further profile intervals need.

    Returns
    -------
    xarray.Dataset
        The fit, with `return_level`, its limits and `predictive_return_level` on `period`, the pair
        that was used, and `sizes_p_value`. Without a covariate, `present_return_level` is today's,
        by a trend; `summary` and `report` lead with it where that trend is clear.

    References
    ----------
    Süveges and Davison (2010); with a covariate, Coles (2001), section 7.6.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(years=30, seed=1)
    >>> result = climext.return_levels(da, season="JJA", periods=[10, 100])
    >>> bool(result.return_level[0] < result.return_level[1])
    True
    """
    questions = {
        "periods": tuple(sorted(inputs.numbers_if_any("periods", periods).tolist())) or PERIODS,
        "values": tuple(sorted(inputs.numbers_if_any("values", values).tolist())),
    }
    sample: dict[str, object] = {
        "season": season,
        "tail": tail,
        "q": q,
        "threshold": threshold,
        "k": k,
    }
    climates = {"covariate": covariate, "model": model, "year": year, "reference": reference}
    sample |= {"days": days, "aggregate": aggregate, "per_year": per_year, "pool": pool}
    options = {"distribution": distribution, "full": full, **questions, **sample, **climates}
    return analysis.run(da, start, end, dim, warming=warming, **options)
