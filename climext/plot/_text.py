"""Titles and axis labels, from attributes that may come from anybody's file."""

import textwrap
from collections.abc import Mapping
from typing import Any

import xarray as xr

from climext._series import labels
from climext._series.text import printable

# A "$" or "_" in a station's name is not markup.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_NO_UNITS = ("1", labels.UNKNOWN_UNITS)
_SYMBOLS = {"degC": "°C", "degF": "°F"}
_AXES = {"q": "threshold quantile q", "k": "run length K", "threshold": "threshold"}


def one_line(text: object, width: int = 80) -> str:
    line = printable(str(text))
    return line if len(line) <= width else f"{line[: width - 1]}…"


def axis_label(da: xr.DataArray) -> str:
    """The name of a series, with its units."""
    name = one_line(da.attrs.get("long_name") or da.name or "value")
    return textwrap.fill(_with_units(name, da), 36)


def parameter_label(coordinate: xr.DataArray) -> str:
    return _with_units(_AXES[str(coordinate.name)], coordinate)


def year_label(attrs: Mapping[Any, Any]) -> str:
    if "window" not in attrs:
        return "year"
    return f"middle year of the {one_line(attrs['window'])}-year window"


def title(attrs: Mapping[Any, Any], *details: str) -> str:
    """Where, in which season and in which tail, then the `details`."""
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
    units = one_line(labels.units_of(da), 24)
    return name if units in _NO_UNITS else f"{name} ({_SYMBOLS.get(units, units)})"
