"""`attribute`: the analysis of rarity, with a covariate and an event."""

from collections.abc import Hashable

import xarray as xr

from climext._analyses.rarity import analysis
from climext._core.apply.durations import Aggregate, Days
from climext._core.apply.pooling import Dims
from climext._core.covariates import Covariate
from climext._core.docstrings import documented
from climext._core.inputs import Tail
from climext._core.time import daily
from climext._core.time.seasons import Season
from climext._fits.checks import Distribution, Model


@documented()
def attribute(
    da: xr.DataArray,
    covariate: Covariate,
    *,
    reference: int | None = None,
    warming: float | None = None,
    event: daily.Date | None = None,
    value: float | None = None,
    year: int | None = None,
    model: Model | None = None,
    days: Days = 1,
    aggregate: Aggregate | None = None,
    distribution: Distribution | None = None,
    pool: Dims | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    q: float | None = None,
    k: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate how much likelier and stronger an event has become, and how firm that is.

    This fits the peaks and the yearly maxima, each with and without the event's year. The command
    ``climext attribute`` saves the same result.

    Parameters
    ----------
    da : xarray.DataArray
        Daily or yearly values, in their own units. Every other dimension holds separate series, and
        several lazy series give a lazy result.
    covariate : xarray.DataArray, xarray.Dataset or "year"
        What the climate follows, such as ``climext.open_covariate("gistemp")``; the same for all
        series.
    reference : int
        The year whose climate to compare with. Either this or `warming` is needed.
    event : int, str or date
        A year, for that season's extreme, or a date, for the most extreme run of `days` that holds
        it. Either this or `value` is needed.
    value : float
        The event as a number, in the data's units.
    year : int
        The year whose climate is the present; by default the event's, or else the record's last.
    model : {"shift", "scale", "shift_and_spread"}
        As in `pot.regress`. By default rain, known by its units or its name, scales, and all else
        shifts.
    distribution : {"gev", "gumbel", "normal", "lognormal"}
        Fit this to each season's extreme, in place of the peaks. Yearly input takes the GEV by
        default; the last two suit means and totals.
    pool : str or list of str
        Fit one model to all the series along these dimensions, such as an ensemble's members.
    q : float
        Fix the quantile of the moving threshold. By default the test chooses.
    k : int
        Fix the run length, likewise.

    Returns
    -------
    xarray.Dataset
        A fit of `pot.regress`, with the variables of `pot.attribution`, `event_value` and return
        levels; and the same from maxima and without the event, under prefixes. At a station whose
        peaks are too few, or pass the event, it is the fit of `gev.regress` instead.

    References
    ----------
    Philip et al. (2020), Advances in Statistical Climatology, Meteorology and Oceanography 6, 177.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(seed=1)
    >>> result = climext.attribute(da, "year", value=30, reference=1901, season="JJA")
    >>> print(f"{result.probability_ratio:.0f} times as likely")
    2 times as likely
    """
    sample = {"season": season, "tail": tail, "q": q, "k": k, "days": days, "full": False}
    climates = {"covariate": covariate, "model": model, "year": year, "reference": reference}
    fit = {"aggregate": aggregate, "distribution": distribution, "pool": pool, "warming": warming}
    options = {"event": event, "value": value, **fit, **sample, **climates}
    return analysis.run(da, start, end, dim, needs_event=True, **options)
