"""What the reports on a field share: its one layer of maps, and the words for its cells."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from climext import _status
from climext._errors import sentence
from climext._report.page import Section, blank_figure
from climext.plot import _map, _places

PERIOD_SCALE = (
    "On this scale 1 is 10 years, 2 is 100 years, and 6 is anything from a million years to "
    "infinity. There is no period where the value does not reach the threshold."
)

_NOUNS = {"points": "station", "plain": "series"}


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
    note = f"This report describes only {' and '.join(shown)}. The results hold them all."
    return first, note * bool(shown)


def noun(maps: xr.Dataset, number: int = 2) -> str:
    word = _NOUNS.get(_places.kind_of(_estimate(maps)), "cell")
    return word if number == 1 or word == "series" else f"{word}s"


def counted(maps: xr.Dataset, number: int | xr.DataArray) -> str:
    return f"{int(number):,} {noun(maps, int(number))}"


def faults(maps: xr.Dataset, variable: str) -> list[str]:
    flags = maps[variable].fillna(0).astype(int)
    return list(map(sentence, _status.explain(flags, list(map(str, flags.dims)), noun(maps))))


def map_section(
    draw: Callable[..., object], maps: xr.Dataset, variable: str, title: str, caption: str
) -> Section:
    cells = _estimate(maps)
    places = _places.locate(cells.transpose(*_places.map_dims(cells)))
    figure = blank_figure(*_map.figure_size(places, 9))
    draw(maps, variable=variable, ax=figure.subplots())
    return Section(title, caption, figure)


def _estimate(result: xr.Dataset) -> xr.DataArray:
    """One number for each cell, which is NaN where it has no result."""
    return result["record_theta" if "record_theta" in result else "shape"]
