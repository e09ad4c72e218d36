"""What the reports on a field share: its one layer of maps, and the words for its cells."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from climext._core import diagnostics, geography, results
from climext._core.errors import sentence
from climext._kernels.faults import Fault
from climext._report import tables
from climext._report.page import WIDTH, Section, blank_figure
from climext._report.tables import Estimate, Summary
from climext.plot import _map, _places

PERIOD_SCALE = (
    "On this scale 1 is 10 years, 2 is 100 years, and 6 is anything from a million years to "
    "infinity. There is no period where the value does not reach the threshold."
)

MOST_CURVES = 8

_FEWEST_MAPPED = 10  # stations
_NOUNS = {"points": "station", "plain": "series", "station": "station", "member": "member"}


def first_layer(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The first map that has results, of an ensemble say, and a sentence if there are others."""
    cells = _estimate(result)
    layers = {dim: size for dim, size in cells.sizes.items() if dim not in _places.map_dims(cells)}
    has_any = cells.notnull().any([dim for dim in cells.dims if dim not in layers]).to_numpy()
    at = map(int, np.unravel_index(has_any.argmax(), has_any.shape))
    first = result.isel(dict(zip(layers, at, strict=True)))
    shown = [
        f"one of {size} along {dim}" + (f" ({first[dim].values})" if dim in first else "")
        for dim, size in layers.items()
        if size > 1
    ]
    note = f"The maps and counts are of only {' and '.join(shown)}. The results hold them all."
    return first, note * bool(shown)


def noun(maps: xr.Dataset, number: int = 2) -> str:
    word = _NOUNS.get(_places.kind_of(_estimate(maps)), "cell")
    word = _NOUNS.get(" ".join(map(str, _estimate(maps).dims)), word)
    return word if number == 1 or word == "series" else f"{word}s"


def counted(maps: xr.Dataset, number: int | xr.DataArray) -> str:
    return f"{int(number):,} {noun(maps, int(number))}"


def pair_used(attrs: Mapping[Any, Any]) -> str:
    return (
        "the threshold and K given"
        if attrs["fixed"] == "q k"
        else "a threshold and K for each series"
    )


def analysed(maps: xr.Dataset, status: str) -> str:
    """How many series have a result, out of those that hold data."""
    total, n = int(has_data(maps, status).sum()), int(_estimate(maps).count())
    which = f"{total:,}" if n == total else f"{n:,} of the {total:,}"
    return f"{which} {noun(maps, total)}" + " with data" * (total < _estimate(maps).size)


def has_data(maps: xr.Dataset, status: str) -> xr.DataArray:
    return maps[status].fillna(0).astype(int) & int(Fault.NO_DATA) == 0


def network(maps: xr.Dataset) -> Hashable | None:
    """The one dimension along which stations or members lie; None for a grid."""
    cells = _estimate(maps)
    dims = [dim for dim, size in cells.sizes.items() if size > 1]
    positions = [geography.find(cells, what) for what in ("latitude", "longitude")]
    is_line = any(own is not None and own.name in dims for own in positions)
    return dims[0] if len(dims) == 1 and not is_line else None


def is_worth_mapping(maps: xr.Dataset) -> bool:
    cells = _estimate(maps)
    return network(maps) is None or (
        cells.size >= _FEWEST_MAPPED and _places.kind_of(cells) != "plain"
    )


def summary(
    maps: xr.Dataset, estimates: Sequence[Estimate], more: Sequence[Estimate] = ()
) -> Summary:
    """A row for each station of a network, where `more` are for its spreadsheet alone."""
    if (dim := network(maps)) is None:
        return tables.of_field([*estimates, *more], noun(maps))
    return tables.of_network(estimates, results.series_names(_estimate(maps), dim), more)


def side_by_side(
    draw: Callable[..., object], result: xr.Dataset, title: str, caption: str
) -> list[Section]:
    """The curves of a network's first stations; nothing for a grid."""
    if (dim := network(result)) is None:
        return []
    figure, n = blank_figure(4.2), result.sizes[dim]
    draw(result.head({dim: MOST_CURVES}), hue=dim, ax=figure.subplots())
    return [
        Section(
            title,
            caption + f" These are the first {MOST_CURVES} of {n:,}." * (n > MOST_CURVES),
            figure,
        )
    ]


def faults(maps: xr.Dataset, variable: str) -> list[str]:
    flags = maps[variable].fillna(0).astype(int)
    if _estimate(maps).count():  # a mask of land or sea is no fault
        flags &= ~int(Fault.NO_DATA)
    return list(map(sentence, diagnostics.explain(flags, list(map(str, flags.dims)), noun(maps))))


def map_section(
    draw: Callable[..., object],
    maps: xr.Dataset,
    variable: str,
    title: str,
    caption: str,
    finding: str = "",
) -> Section:
    cells = _estimate(maps)
    places = _places.locate(cells.transpose(*_places.map_dims(cells)))
    figure = blank_figure(_map.figure_size(places, WIDTH)[1])
    draw(maps, variable=variable, ax=figure.subplots())
    return Section(title, caption, figure, finding=finding)


def _estimate(result: xr.Dataset) -> xr.DataArray:
    """One number for each cell, which is NaN where it has no result."""
    return result["record_theta" if "record_theta" in result else "shape"]
