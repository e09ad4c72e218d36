"""The report on a field's extremes in two climates, with or without an event."""

from functools import partial

import xarray as xr

from climext import plot
from climext._analyses.rarity import climates
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._report import fields, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section
from climext._report.tables import Estimate, Summary, Table
from climext._report.wording import when
from climext.plot._map import return_map

_FITS = {"": "peaks", "without_": "peaks, without the event", "maxima_": "yearly maxima"}

_section = partial(fields.map_section, return_map)


def report(result: xr.Dataset) -> Report:
    """`result` may be larger than memory: only its maps are loaded."""
    first, note = fields.first_layer(result)
    maps, attrs = _maps(first), result.attrs
    method = climates.method(result, fields.pair_used(attrs))
    if maps["shape"].isnull().all():
        said = [f"None of the {counted(maps, maps['shape'].size)} could be fitted."]
        return Report(attrs, said, None, [], fields.faults(maps, "status"), method)
    sections = fields.side_by_side(
        partial(plot.return_levels, year=attrs["year"]),
        first,
        f"How rare each level is in {attrs['year']}",
        "The level that is passed once in each period on average. The table has the intervals.",
    )
    sections += [*(_sections(maps) if fields.is_worth_mapping(maps) else []), _comparison(maps)]
    said, credit = _answer(maps) + [note] * bool(note), climates.credit(result)
    return Report(
        attrs, said, summary(result), sections, _cautions(maps), method, more_credit=credit
    )


def _maps(layer: xr.Dataset) -> xr.Dataset:
    return layer.drop_vars(["peak", "peak_year", "threshold", "exposure", "maximum"]).compute()


def summary(result: xr.Dataset) -> Summary:
    maps = _maps(fields.first_layer(result)[0])
    found = _estimates(maps, "")
    return fields.summary(maps, found[:3], found[3:])


def _estimates(maps: xr.Dataset, prefix: str) -> list[Estimate]:
    found = climates.of_event(maps, prefix) if "event_value" in maps else []
    if f"{prefix}return_level" in maps:
        last = maps.isel(period=-1)
        found += [climates.level(one, prefix) for one in wording.each(last, "climate_year")[::-1]]
        found += climates.slopes(maps, prefix)
    return found


def _medians(maps: xr.Dataset, prefix: str) -> list[Estimate]:
    return [own.across() for own in _estimates(maps, prefix)]


def _comparison(maps: xr.Dataset) -> Section:
    columns = {
        name: _medians(maps, own)
        for own, name in _FITS.items()
        if any(str(one).startswith(own) for one in maps)
    }
    rows = [
        [own.name, *(column[at].text if at < len(column) else "" for column in columns.values())]
        for at, own in enumerate(columns["peaks"])
    ]
    table = Table([f"Median over the {noun(maps)}", *columns], rows)
    return Section(
        "How far the answer moves",
        "Maxima use fewer of the extremes, and need no threshold.",
        None,
        table,
    )


def _answer(maps: xr.Dataset) -> list[str]:
    now, then = maps.attrs["year"], maps.attrs["reference_year"]
    slope, fitted = maps["slope"], int(maps["shape"].count())
    rises, falls = (
        int(((maps["slope_rejected"] == 1) & (side * slope > 0)).sum()) for side in (1, -1)
    )
    change = (
        f"Of {counted(maps, fitted)} fitted, extremes rise with the covariate in {rises:,} "
        "and fall "
        f"in {falls:,}, with false discoveries controlled."
    ) * ("term" not in maps.dims)
    if "event_value" not in maps:
        first, second, *_ = _medians(maps, "")
        return [
            f"The median {first.name} is {first.text}, and the median {second.name} "
            f"{second.text}. {change}"
        ]
    ratio, intensity, *_ = _medians(maps, "")
    if not (answered := int(maps["probability_ratio"].count())):
        return [
            f"The event reaches no threshold of the peaks, so see the yearly maxima below. {change}"
        ]
    what = f"event of {maps.attrs['event']}" if "event" in maps.attrs else "event"
    return [
        f"Over the {counted(maps, answered)} where the peaks give the {what} a ratio, its "
        "median is "
        f"{ratio.text} between the climates of {now} and {then}, and the median change in "
        "intensity "
        f"is {intensity.text}. {change}"
    ]


def _sections(maps: xr.Dataset) -> list[Section]:
    now, then = maps.attrs["year"], maps.attrs["reference_year"]
    present = maps.isel(period=-1).sel(climate_year=now)
    found = []
    if "event_value" in maps:
        gaps = f"Grey {noun(maps)} have no fit, or an event below their threshold."
        found += [
            _section(
                maps,
                "probability_ratio",
                "How much likelier the event is",
                f"Its chance in the climate of {now} over that in {then}. {gaps}",
            ),
            _section(
                maps,
                "intensity_change",
                "How much stronger it is",
                f"The event, less one that was equally rare in {then}.",
            ),
        ]
    dots = (
        "Dots mark where that is more than chance, with false discoveries controlled across the "
        "field."
    )
    found += [
        _section(
            one,
            "slope",
            "How the extremes follow the covariate",
            f"Their change for each of its units. {dots}",
        )
        for one in wording.each(maps, "term") or [maps]
    ]
    alone = (
        f"Each {noun(maps, 1)} is fitted alone, so much of the difference between neighbours is "
        "chance."
    )
    found += [
        _section(
            one,
            "return_period",
            f"The return period of {wording.given(one)} in {now}",
            fields.PERIOD_SCALE,
        )
        for one in wording.each(present, "value")[-3:]
    ]
    return [
        *found,
        _section(present, "return_level", f"The {wording.n_year(present)} level in {now}", alone),
    ]


def _cautions(maps: xr.Dataset) -> list[str]:
    rejected = int((maps["chosen_statistic"] > CRITICAL_VALUE).sum())
    found = [
        climates.incomplete_event(maps),
        climates.low_threshold(maps),
        when(
            rejected,
            f"In {counted(maps, rejected)} the test rejects the pair used, so the peaks may not "
            "be independent events.",
        ),
        *fields.faults(maps, "status"),
    ]
    if "attribution_status" in maps:
        found += fields.faults(maps.assign(new=maps["attribution_status"] & ~maps["status"]), "new")
    return [*filter(None, found), climates.ASSOCIATION]
