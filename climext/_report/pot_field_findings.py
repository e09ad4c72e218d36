"""What the peaks-over-threshold study of a field found. Each function takes its maps, in memory."""

import numpy as np
import xarray as xr

from climext._kernels.selection import CRITICAL_VALUE
from climext._report import field_findings, wording
from climext._report import pot_wording as words
from climext._series import status


def noun(maps: xr.Dataset, number: int = 2) -> str:
    return field_findings.noun(xr.Dataset({"record_theta": maps["shape"]}), number)


def findings(maps: xr.Dataset) -> list[str]:
    if maps["shape"].isnull().all():
        return [f"None of the {_count(maps, maps['shape'].size)} could be fitted."]
    found = [
        _pairs(maps),
        _fit(maps),
        *map(_level, words.each(maps, "period")),
        *map(_period, words.each(maps, "value")),
        _across_thresholds(maps.isel(period=-1)),
    ]
    return [sentence for sentence in found if sentence]


def cautions(maps: xr.Dataset) -> list[str]:
    if maps["shape"].isnull().all():
        return [*_untested(maps), *_faults(maps)]
    found = [
        _doubtful_pairs(maps),
        _little_power(maps),
        *_untested(maps),
        *_faults(maps),
        words.extrapolation(maps, float(maps["period"].max())),
        words.NO_TREND,
    ]
    return [sentence for sentence in found if sentence]


def _count(maps: xr.Dataset, number: int | xr.DataArray) -> str:
    return f"{int(number):,} {noun(maps, int(number))}"


def _median(da: xr.DataArray) -> float:
    return float(np.nanmedian(da.to_numpy()))


def _quantiles(da: xr.DataArray, shares: list[float]) -> list[float]:
    """Among the values themselves, since some may be infinite."""
    return [float(one) for one in np.nanquantile(da.to_numpy(), shares, method="nearest")]


def _range(maps: xr.Dataset, da: xr.DataArray) -> tuple[list[float], str]:
    """The ends, and whose they are."""
    if da.count() < 20:
        return _quantiles(da, [0, 1]), f"The {noun(maps)}"
    return _quantiles(da, [0.05, 0.95]), f"Nine {noun(maps)} out of ten"


def _pairs(maps: xr.Dataset) -> str:
    is_fitted = maps["shape"].notnull()
    fitted, total = int(is_fitted.sum()), is_fitted.size
    which = f"{total:,}" if fitted == total else f"{fitted:,} of the {total:,}"
    pairs = np.array([maps[f"chosen_{name}"].to_numpy()[is_fitted] for name in ("q", "k")])
    kinds, counts = np.unique(pairs, axis=1, return_counts=True)
    pair = wording.pair(*kinds[:, counts.argmax()])
    where = f"at {pair}"
    if len(counts) > 1:
        where = "each at its own threshold and K"
        where += f", most often {pair} (in {counts.max():,})" if counts.max() > 1 else ""
    rejected = int(((maps["chosen_statistic"] > CRITICAL_VALUE) & is_fitted).sum())
    return (
        f"{which} {noun(maps, total)} {'was' if fitted == 1 else 'were'} fitted, {where}. The test "
        f"rejects the pair used (T > 3.84) in {f'{rejected:,}' if rejected else 'none'} of them."
    )


def _fit(maps: xr.Dataset) -> str:
    (low, high), whose = _range(maps, maps["shape"])
    se = maps["shape_se"]
    error = f", with a typical standard error of {_median(se):.2f}" if se.count() else ""
    events = _median(maps["n_clusters"].where(maps["shape"].notnull()))
    return (
        f"A typical fit rests on {events:,.0f} events. The median shape is "
        f"{words.signed(_median(maps['shape']))}{error}; above 0 is a heavy tail. {whose} run from "
        f"{words.signed(low)} to {words.signed(high)}."
    )


def _level(one: xr.Dataset) -> str:
    levels, name = one["return_level"], f"{words.n_year(one)} level"
    if not levels.count():
        return f"There is no {name}, as the thresholds themselves are passed less often."
    ends, whose = _range(one, levels)
    width = one["return_level_upper"] - one["return_level_lower"]
    interval = ""
    if width.count():
        interval = f", and a typical 95 % interval is {words.level(one, _median(width))} wide"
    short = int(one["shape"].count() - levels.count())
    return (
        f"The median {name} is {words.level(one, _median(levels))}{interval}. {whose} run from "
        f"{words.level(one, *ends)}."
        + f" In {_count(one, short)} the period is too short to reach the threshold."
        * bool(short)
    )


def _period(one: xr.Dataset) -> str:
    periods, value = one["return_period"], words.given(one)
    if not periods.count():
        return f"The value {value} reaches no threshold, so the fits give it no period."
    median = _median(periods)
    endless = int(np.isinf(periods.to_numpy()).sum())
    mild = int(one["shape"].count() - periods.count())
    return (
        f"The median return period of {value} is "
        f"{words.years(median) if np.isfinite(median) else 'infinite'}, and the shortest is "
        f"{words.years(periods.min()).replace('infinity', 'infinite too')}."
        + (
            f" In {_count(one, endless)} it lies beyond the end of the fitted tail, which gives an "
            "infinite period but is no proof that it cannot happen."
        )
        * bool(endless)
        + f" In {_count(one, mild)} it does not reach the threshold, and has none." * bool(mild)
    )


def _across_thresholds(one: xr.Dataset) -> str | None:
    spread = one["return_level_max"] - one["return_level_min"]
    # Where one threshold is left there is no range, which is no sign of stability.
    spread = spread.where(spread > 0)
    if not spread.count():
        return None
    return (
        f"In {_count(one, spread.count())}, the test leaves several thresholds unrejected at the K "
        f"used. Across them, the {words.n_year(one)} level typically moves by "
        f"{words.level(one, _median(spread))}, and at most by {words.level(one, spread.max())}. "
        "The test cannot choose among these answers, and the intervals do not allow for the choice."
    )


def _doubtful_pairs(maps: xr.Dataset) -> str | None:
    if not (unfit := ((maps["well_specified"] == 0) & maps["shape"].notnull()).sum()):
        return None
    which = "the pair asked for is not" if maps.attrs["fixed"] == "q k" else "no pair tried is"
    return (
        f"In {_count(maps, unfit)}, {which} well specified (T ≤ 1), so read the levels there with "
        "care. well_specified in the results shows where."
    )


def _little_power(maps: xr.Dataset) -> str | None:
    counts, enough = (
        maps["n_exceedances"].where(maps["shape"].notnull()),
        wording.ENOUGH_EXCEEDANCES,
    )
    if not (weak := (counts < enough).sum()):
        return None
    return (
        f"In {_count(maps, weak)} there are under {enough} exceedances (the fewest: "
        f"{int(counts.min())}). There, passing the test says little, and the shape is poorly known."
    )


def _untested(maps: xr.Dataset) -> list[str]:
    count = maps["chosen_q"].isnull().sum()
    reason = "no pair could be tested, for lack of data or of exceedances, so there is no fit"
    return [f"In {_count(maps, count)}, {reason}."] * bool(count)


def _faults(maps: xr.Dataset) -> list[str]:
    flags = maps["status"].fillna(0).astype(int)
    phrases = status.explain(flags, [str(dim) for dim in flags.dims])
    return [words.sentence(one.replace(" series, ", f" {noun(maps)}, ", 1)) for one in phrases]
