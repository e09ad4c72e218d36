"""Make titles and axis labels from attributes, which may hold any text."""

import textwrap
from collections.abc import Mapping
from typing import Any

import xarray as xr
from matplotlib import font_manager, rcParams

from climext._core import results
from climext._core.results import unit_symbol

# A "$" or "_" in a station's name is not markup.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_AXES = {"q": "threshold quantile q", "k": "run length K", "threshold": "threshold"}


def one_line(text: object, width: int = 80) -> str:
    """Return short text without the words that the current fonts cannot draw."""
    line = results.one_line(text, width)
    if line.isascii():
        return line
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        for family in rcParams["font.family"]
    ]
    return " ".join(
        word
        for word in line.split()
        if all(any(font.get_char_index(ord(sign)) for font in fonts) for sign in word)
    )


def axis_label(da: xr.DataArray) -> str:
    """Return the name of a series, with its units."""
    name = one_line(da.attrs.get("long_name") or da.name or "") or "value"
    return textwrap.fill(_with_units(name, da), 36)


def parameter_label(coordinate: xr.DataArray) -> str:
    """Return the axis label of q, K or the threshold."""
    return _with_units(_AXES[str(coordinate.name)], coordinate)


def year_label(attrs: Mapping[Any, Any]) -> str:
    """Return the label of an axis of years or of windows."""
    if "window" not in attrs:
        return "year"
    return f"middle year of the {one_line(attrs['window'])}-year window"


def title(attrs: Mapping[Any, Any], *details: str) -> str:
    """Return the station, season and tail, followed by the `details`."""
    station, season = one_line(attrs.get("station", ""), 40), one_line(attrs.get("season", ""))
    is_unmarked = attrs.get("simulated") and "simulated" not in station.lower()
    parts = [
        station,
        "simulated" if is_unmarked else "",
        "all year" if len(season) == 12 else season,
        f"{one_line(attrs['tail'])} tail" if "tail" in attrs else "",
        *details,
    ]
    return ", ".join(part for part in parts if part)


def _with_units(name: str, da: xr.DataArray) -> str:
    """Return `name`, with the units of `da` in brackets if it has any."""
    return f"{name} ({units})" if (units := one_line(unit_symbol(da))) else name


def label_like(name: str, like: xr.DataArray) -> str:
    """Return `name` as an axis label, with the units of `like`."""
    return axis_label(like.assign_attrs(long_name=name))


def pair_of(result: xr.Dataset) -> list[str]:
    """Return a result's threshold, K and window, for its title."""
    known = {name: result.attrs[name] for name in ("q", "k") if name in result.attrs}
    known |= {name: result[name] for name in ("q", "k") if name in result.coords}
    level, value = ("q", known["q"]) if "q" in known else ("threshold", result["threshold"])
    shown = [f"{level} = {float(value):g}"]
    if "k" in known:
        shown.append(f"K = {float(known['k']):g}")
    if "year" in result.coords:
        shown.append(f"window around {int(result['year'])}")
    return shown
