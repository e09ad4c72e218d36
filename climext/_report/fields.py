"""What the reports on many series share: their maps, their table, and the words for their cells.

`maps` is a result cut to one layer, as `first_layer` gives it.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr

from climext._core import diagnostics, geography, results
from climext._core.errors import sentence
from climext._kernels.faults import Fault
from climext._report import tables
from climext._report.page import WIDTH, Section, blank_figure
from climext._report.tables import Estimate, Summary
from climext.plot import _map, _places

_MOST_CURVES = 8
_FEWEST_MAPPED = 10  # stations
_NOUNS = {"points": "station", "plain": "series", "station": "station", "member": "member"}


def first_layer(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return the first map with results, such as one member's, and a note if there are more.

    All durations are kept.
    """
    cells = _cells(result).isel(days=0, missing_dims="ignore")
    layers = {dim: size for dim, size in cells.sizes.items() if dim not in _places.map_dims(cells)}
    has_any = cells.notnull().any([dim for dim in cells.dims if dim not in layers]).to_numpy()
    index = map(int, np.unravel_index(has_any.argmax(), has_any.shape))
    first = result.isel(dict(zip(layers, index, strict=True)))
    shown = [
        f"one of {size} along {dim}" + (f" ({first[dim].values})" if dim in first else "")
        for dim, size in layers.items()
        if size > 1
    ]
    note = f"The maps and counts show only {' and '.join(shown)}. The results hold them all."
    return first, note if shown else ""


def noun(maps: xr.Dataset, number: int = 2) -> str:
    """Return what to call so many series: cells, stations, members or series."""
    word = _NOUNS.get(_places.kind_of(_cells(maps)), "cell")
    word = _NOUNS.get(" ".join(map(str, _cells(maps).dims)), word)
    return word if number == 1 or word == "series" else f"{word}s"


def counted(maps: xr.Dataset, number: int | xr.DataArray) -> str:
    """Write "1 cell" or "12 stations"."""
    return f"{int(number):,} {noun(maps, int(number))}"


def analysed(maps: xr.Dataset, status: str) -> str:
    """Write how many series have a result: "20 of the 23 cells with data"."""
    n_with_data, n_results = int(has_data(maps, status).sum()), int(_cells(maps).count())
    text = counted(maps, n_with_data)
    if n_results != n_with_data:
        text = f"{n_results:,} of the {text}"
    return f"{text} with data" if n_with_data < _cells(maps).size else text


def has_data(maps: xr.Dataset, status: str) -> xr.DataArray:
    """Mark the series that hold any value, by the variable `status`."""
    return maps[status] & int(Fault.NO_DATA) == 0


def faults(maps: xr.Dataset, variable: str) -> list[str]:
    """Return a sentence for each fault in a status variable, with the number of series."""
    status = maps[variable]
    if _cells(maps).count():  # empty cells beside full ones are a mask of land or sea
        status = status & ~int(Fault.NO_DATA)
    return list(map(sentence, diagnostics.explain(status, list(map(str, status.dims)), noun(maps))))


def network(maps: xr.Dataset) -> Hashable | None:
    """Return the one dimension along which stations or members lie, or None for a grid."""
    cells = _cells(maps)
    dims = [dim for dim, size in cells.sizes.items() if size > 1]
    positions = [geography.find(cells, what) for what in ("latitude", "longitude")]
    is_row_of_grid = any(axis is not None and axis.name in dims for axis in positions)
    return dims[0] if len(dims) == 1 and not is_row_of_grid else None


def is_worth_mapping(maps: xr.Dataset) -> bool:
    """Tell whether this is a grid, or a network of enough stations with positions."""
    cells = _cells(maps)
    return network(maps) is None or (
        cells.size >= _FEWEST_MAPPED and _places.kind_of(cells) != "plain"
    )


def summary(
    maps: xr.Dataset, estimates: Sequence[Estimate], more: Sequence[Estimate] = ()
) -> Summary:
    """Return a grid's table, or a network's, which shows the `more` only in its spreadsheet."""
    if (dim := network(maps)) is None:
        return tables.of_field([*estimates, *more], noun(maps))
    return tables.of_network(estimates, results.series_names(_cells(maps), dim), more)


def side_by_side(
    draw: Callable[..., object], result: xr.Dataset, title: str, caption: str
) -> list[Section]:
    """Return a section with the curves of a network's first stations, or none for a grid."""
    if (dim := network(result)) is None:
        return []
    if result.sizes[dim] > _MOST_CURVES:
        caption += f" These are the first {_MOST_CURVES} of {result.sizes[dim]:,}."
    figure = blank_figure(4.2)
    draw(result.head({dim: _MOST_CURVES}), hue=dim, ax=figure.subplots())
    return [Section(title, caption, figure)]


def map_section(
    draw: Callable[..., object],
    maps: xr.Dataset,
    variable: str,
    title: str,
    caption: str,
    finding: str = "",
) -> Section:
    """Return a section with the map of one variable."""
    cells = _cells(maps)
    places = _places.locate(cells.transpose(*_places.map_dims(cells)))
    figure = blank_figure(_map.figure_size(places, WIDTH)[1])
    draw(maps, variable=variable, ax=figure.subplots())
    return Section(title, caption, figure, finding=finding)


def _cells(result: xr.Dataset) -> xr.DataArray:
    """Return a variable with one number for each series, which is NaN where it has no result."""
    return result["record_theta" if "record_theta" in result else "shape"]
