"""The report on a field's extremes in two climates, with or without an event."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from climext._kernels.selection import CRITICAL_VALUE
from climext._report import climates, fields, wording
from climext._report.fields import counted, noun
from climext._report.page import Report, Section
from climext._report.tables import Estimate, Table
from climext._report.wording import when
from climext.plot._map import return_map

_FITS = {"": "peaks", "without_": "peaks, without the event", "maxima_": "yearly maxima"}

_section = partial(fields.map_section, return_map)


def report(result: xr.Dataset) -> Report:
    """`result` may be larger than memory: only its maps are loaded."""
    first, note = fields.first_layer(result)
    maps = first.drop_vars(["peak", "peak_year", "threshold", "exposure", "maximum"]).compute()
    pair = "as given" if result.attrs["fixed"] == "q k" else "chosen for each series"
    settings = climates.settings(result, pair)
    if maps["shape"].isnull().all():
        said = [f"None of the {counted(maps, maps['shape'].size)} could be fitted."]
        return Report.on(result.attrs, said, fields.faults(maps, "status"), [], settings)
    said = [note] * bool(note) + _answer(maps)
    page = Report.on(result.attrs, said, _cautions(maps), _sections(maps), settings)
    return replace(page, table=_table(maps), credit=climates.credit(result))


def _quantile(da: xr.DataArray, share: float) -> float:
    """Among the values themselves, since some may be infinite."""
    return float(np.nanquantile(da.to_numpy(), share, method="nearest")) if da.count() else np.nan


def _medians(maps: xr.Dataset, prefix: str) -> list[Estimate]:
    cells, kept = maps["shape"].dims, [name for name in maps if "status" not in str(name)]
    typical = (
        maps[kept]
        .drop_dims(cells)
        .assign(
            {
                name: xr.apply_ufunc(
                    _median, maps[name], input_core_dims=[cells], vectorize=True, keep_attrs=True
                )
                for name in kept
                if set(cells) <= set(maps[name].dims)
            }
        )
    )
    found = climates.of_event(typical, prefix) if "event_value" in maps else []
    if f"{prefix}return_level" in maps:
        last = typical.isel(period=-1)
        found += [climates.level(one, prefix) for one in wording.each(last, "climate_year")[::-1]]
        found += climates.slopes(typical, prefix)
    return found


def _median(values: np.ndarray) -> float:
    return _quantile(xr.DataArray(values.astype(float)), 0.5)


def _table(maps: xr.Dataset) -> Table:
    columns = {
        name: _medians(maps, own)
        for own, name in _FITS.items()
        if any(str(one).startswith(own) for one in maps)
    }
    rows = [
        [own.name, *(column[at].text if at < len(column) else "" for column in columns.values())]
        for at, own in enumerate(columns["peaks"])
    ]
    return Table([f"Median over the {noun(maps)}", *columns], rows)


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
