"""The peaks-over-threshold report on a field: a grid, a network of stations, an ensemble."""

import xarray as xr

from climext._report import field, pot_field_findings
from climext._report import pot_wording as words
from climext._report.page import Section, blank_figure
from climext.plot import _map, _places
from climext.plot._return_map import return_map

_MOST_VALUES = 3


def contents(result: xr.Dataset) -> tuple[list[str], list[str], list[Section]]:
    """Findings, cautions and figures."""
    shape = result["shape"]
    layers = {dim: size for dim, size in shape.sizes.items() if dim not in _places.map_dims(shape)}
    first = result.isel(field._first_with_results(shape, layers))
    maps = first.drop_dims("cluster", errors="ignore").compute()
    shown = [
        f"one of {size} along {dim}" + (f" ({maps[dim].values})" if dim in maps else "")
        for dim, size in layers.items()
        if size > 1
    ]
    note = f"This report describes only {' and '.join(shown)}. The results hold them all."
    findings = [note] * bool(shown) + pot_field_findings.findings(maps)
    return findings, pot_field_findings.cautions(maps), _sections(maps)


def _sections(maps: xr.Dataset) -> list[Section]:
    if maps["shape"].isnull().all():
        return []
    values = words.each(maps, "value")[-_MOST_VALUES:]
    return [*_levels(maps.isel(period=-1)), *map(_period, values), _shape(maps), *_choices(maps)]


def _section(maps: xr.Dataset, variable: str, title: str, caption: str) -> Section:
    da = maps["shape"]
    figure = blank_figure(*_map.figure_size(_places.locate(da.transpose(*_places.map_dims(da))), 9))
    return_map(maps, variable=variable, ax=figure.subplots())
    return Section(title, caption, figure)


def _levels(maps: xr.Dataset) -> list[Section]:
    name, each = f"{words.n_year(maps)} level", f"Each {pot_field_findings.noun(maps, 1)}"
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
        _section(maps.assign(spread=spread), "spread", "How much the threshold matters", moves),
    ]


def _period(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "return_period",
        f"The return period of {words.given(maps)}",
        "On this scale 1 is 10 years, 2 is 100 years, and 6 is anything from a million years to "
        "infinity. There is no period where the value does not reach the threshold.",
    )


def _shape(maps: xr.Dataset) -> Section:
    return _section(
        maps,
        "shape",
        "How heavy the tail is",
        "Above 0 the tail is heavy, and levels grow without limit. Below 0 it has an end.",
    )


def _choices(maps: xr.Dataset) -> list[Section]:
    each, fixed = f"each {pot_field_findings.noun(maps, 1)}", maps.attrs["fixed"].split()
    texts = {
        "q": (f"The threshold of {each}", "The rule favours the lowest quantile that passes."),
        "k": (f"The K of {each}", "Exceedances more than K days apart are different events."),
    }
    return [_section(maps, f"chosen_{own}", *texts[own]) for own in texts if own not in fixed]
