"""The report on the return levels of a field: a grid, a network of stations, an ensemble."""

from functools import partial

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.rarity import levels
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._report import fields, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section
from climext._report.tables import Summary
from climext._report.wording import when
from climext.plot._map import return_map

_MOST_VALUES = 3


_section = partial(fields.map_section, return_map)


def report(result: xr.Dataset) -> Report:
    """`result` may be larger than memory: only its maps are loaded."""
    maps, note = _maps(result)
    method = levels.method(result.attrs, fields.pair_used(result.attrs))
    said = findings(maps) + [note] * bool(note)
    return Report(result.attrs, said, summary(result), _sections(maps), cautions(maps), method)


def _maps(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    first, note = fields.first_layer(result)
    return first.drop_dims("cluster", errors="ignore").compute(), note


def summary(result: xr.Dataset) -> Summary:
    maps, _ = _maps(result)
    shape, *others = levels.parameters(maps)
    return fields.summary(maps, [*levels.answers(maps), shape], others * bool(fields.network(maps)))


def _sections(maps: xr.Dataset) -> list[Section]:
    if maps["shape"].isnull().all():
        return []
    values = wording.each(maps, "value")[-_MOST_VALUES:]
    curves = fields.side_by_side(
        plot.return_levels,
        maps,
        f"How rare each level is at each {noun(maps, 1)}",
        "The level that is passed once in each period on average. The table has the intervals.",
    )
    if not fields.is_worth_mapping(maps):
        return curves
    return [
        *curves,
        *_level_maps(maps.isel(period=-1)),
        *map(_period_map, values),
        _shape_map(maps),
        *_choice_maps(maps),
    ]


def _level_maps(maps: xr.Dataset) -> list[Section]:
    name, each = f"{wording.n_year(maps)} level", f"Each {noun(maps, 1)}"
    spread = (maps["return_level_max"] - maps["return_level_min"]).assign_attrs(
        long_name=f"range of the {name}", units=maps["threshold"].attrs["units"]
    )
    level = (
        f"The value that is passed once in {float(maps['period']):,.10g} years on average. {each} "
        "is fitted alone, so much of the difference between neighbours is chance. The results "
        "hold the intervals."
    )
    moves = (
        f"The highest {name} less the lowest, over the thresholds that the test does not reject at "
        "the K used. The test cannot choose among them, so this is uncertainty beyond the interval."
        " It is 0 where only one is left."
    )
    return [
        _section(maps, "return_level", f"The {name}", level),
        _section(
            maps.assign(spread=spread),
            "spread",
            "How much the threshold matters",
            moves,
            _across_thresholds(maps) or "",
        ),
    ]


def _period_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "return_period",
        f"The return period of {wording.given(maps)}",
        fields.PERIOD_SCALE,
        _period(maps),
    )


def _shape_map(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "shape",
        "How heavy the tail is",
        "Above 0 the tail is heavy, and levels grow without limit. Below 0 it has an end.",
        _fit(maps),
    )


def _choice_maps(maps: xr.Dataset) -> list[Section]:
    each, fixed = f"each {noun(maps, 1)}", maps.attrs["fixed"].split()
    texts = {
        "q": (f"The threshold of {each}", "The rule favours the lowest quantile that passes."),
        "k": (f"The K of {each}", "Exceedances more than K time steps apart are different events."),
    }
    return [_section(maps, f"chosen_{own}", *texts[own]) for own in texts if own not in fixed]


def findings(maps: xr.Dataset) -> list[str]:
    if maps["shape"].isnull().all():
        return [f"None of the {counted(maps, maps['shape'].size)} could be fitted."]
    return [_level(maps.isel(period=-1)), _pairs(maps)]


def cautions(maps: xr.Dataset) -> list[str]:
    if maps["shape"].isnull().all():
        return [*_untested(maps), *fields.faults(maps, "status")]
    found = [
        _doubtful_pairs(maps),
        _little_power(maps),
        *_untested(maps),
        *fields.faults(maps, "status"),
        wording.extrapolation(maps, float(maps["period"].max())),
        wording.no_trend(maps),
    ]
    return [sentence for sentence in found if sentence]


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
    pairs = np.array([maps[f"chosen_{name}"].to_numpy()[is_fitted] for name in ("q", "k")])
    kinds, counts = np.unique(pairs, axis=1, return_counts=True)
    pair = wording.pair(*kinds[:, counts.argmax()])
    where = f"at {pair}"
    if "given_threshold" in maps.attrs:
        where = f"beyond {wording.level(maps, maps.attrs['given_threshold'])}"
    elif len(counts) > 1:
        where = "each at its own threshold and K"
        where += f", most often {pair} (in {counts.max():,})" if counts.max() > 1 else ""
    rejected = int(((maps["chosen_statistic"] > CRITICAL_VALUE) & is_fitted).sum())
    return (
        f"{fields.analysed(maps, 'status')} were fitted, {where}. The test "
        f"rejects the pair used (T > 3.84) in {f'{rejected:,}' if rejected else 'none'} of them."
    )


def _fit(maps: xr.Dataset) -> str:
    (low, high), whose = _range(maps, maps["shape"])
    se = maps["shape_se"]
    error = f", with a typical standard error of {_median(se):.2f}" if se.count() else ""
    events = _median(maps["n_clusters"].where(maps["shape"].notnull()))
    return (
        f"A typical fit rests on {events:,.0f} events. The median shape is "
        f"{wording.signed(_median(maps['shape']))}{error}; above 0 is a heavy tail. {whose} run "
        "from "
        f"{wording.signed(low)} to {wording.signed(high)}."
    )


def _level(one: xr.Dataset) -> str:
    found, name = one["return_level"], f"{wording.n_year(one)} level"
    if not found.count():
        return f"There is no {name}, as the thresholds themselves are passed less often."
    ends, whose = _range(one, found)
    width = one["return_level_upper"] - one["return_level_lower"]
    interval = ""
    if width.count():
        interval = f", and a typical 95 % interval is {wording.level(one, _median(width))} wide"
    short = int(one["shape"].count() - found.count())
    return (
        f"The median {name} is {wording.level(one, _median(found))}{interval}. {whose} run from "
        f"{wording.level(one, *ends)}."
        + when(short, f" In {counted(one, short)} the period is too short to reach the threshold.")
    )


def _period(one: xr.Dataset) -> str:
    periods, value = one["return_period"], wording.given(one)
    if not periods.count():
        return f"The value {value} reaches no threshold, so the fits give it no period."
    median = _median(periods)
    endless = int(np.isinf(periods.to_numpy()).sum())
    mild = int(one["shape"].count() - periods.count())
    return (
        f"The median return period of {value} is "
        f"{wording.years(median) if np.isfinite(median) else 'infinite'}, and the shortest is "
        f"{wording.years(periods.min()).replace('infinity', 'infinite too')}."
        + (
            f" In {counted(one, endless)} it lies beyond the end of the fitted tail, which gives "
            "an "
            "infinite period but is no proof that it cannot happen."
        )
        * bool(endless)
        + when(mild, f" In {counted(one, mild)} it does not reach the threshold, and has none.")
    )


def _across_thresholds(one: xr.Dataset) -> str | None:
    spread = one["return_level_max"] - one["return_level_min"]
    # Where one threshold is left there is no range, which is no sign of stability.
    spread = spread.where(spread > 0)
    if not spread.count():
        return None
    return (
        f"In {counted(one, spread.count())}, the test leaves several thresholds unrejected at the "
        "K "
        f"used. Across them, the {wording.n_year(one)} level typically moves by "
        f"{wording.level(one, _median(spread))}, and at most by "
        f"{wording.level(one, spread.max())}. "
        "The test cannot choose among these answers, and the intervals do not allow for the choice."
    )


def _doubtful_pairs(maps: xr.Dataset) -> str | None:
    if not (unfit := ((maps["well_specified"] == 0) & maps["shape"].notnull()).sum()):
        return None
    which = "the pair asked for is not" if maps.attrs["fixed"] == "q k" else "no pair tried is"
    return (
        f"In {counted(maps, unfit)}, {which} well specified (T ≤ 1), so read the levels there with "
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
        f"In {counted(maps, weak)} there are under {enough} exceedances (the fewest: "
        f"{int(counts.min())}). There, passing the test says little, and the shape is poorly known."
    )


def _untested(maps: xr.Dataset) -> list[str]:
    count = (maps["chosen_k"].isnull() & fields.has_data(maps, "status")).sum()
    reason = "no pair could be tested, for lack of data or of exceedances, so there is no fit"
    return [f"In {counted(maps, count)}, {reason}."] * bool(count)
