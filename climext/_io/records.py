"""The options that every reader takes, and the record that it returns."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from climext._io.runs import Run

COUNTS = ("n_flagged", "n_missing_codes")  # attributes, absent where zero
UNNAMED = "unnamed"  # an attribute, while it is read, of a series whose file gave it no name

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading, as `open_dataarray` describes them."""

    variable: str | None = None
    date_format: str | None = None
    keep_flagged: bool | None = None
    header: int | None = None  # its line, or 0 where there is none
    missing: tuple[str, ...] = ()  # marks and codes, as a table would write them
    encoding: str | None = None
    sheet: str | None = None
    absent: str | None = None
    zero: tuple[str, ...] = ()
    states_scale: bool = False  # whether the user gave the scale or the units
    is_covariate: bool = False  # runs of one model may then share their values

    @property
    def codes(self) -> list[float]:
        """The entries of `missing` that are numbers."""
        return numbers_among(self.missing)


def numbers_among(marks: tuple[str, ...]) -> list[float]:
    """Return the marks that are numbers."""
    plain = (mark.replace("−", "-").replace(",", ".") for mark in marks)
    return [float(mark) for mark in plain if _NUMBER.fullmatch(mark)]


@dataclass(frozen=True)
class Station:
    """A station's identity and position: degrees north and east, and metres above sea level."""

    network: str  # ECA&D and KNMI both number their stations from 1
    id: str
    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    elevation: float | None = None

    @property
    def key(self) -> tuple[str, str]:
        """The network and identifier, which together are unique."""
        return self.network, self.id

    def updated(self, other: "Station") -> "Station":
        """Return a copy that takes every detail that `other` knows."""
        known = {name: value for name, value in vars(other).items() if value is not None}
        return Station(**(vars(self) | known))


@dataclass(frozen=True)
class Record:
    """One file's values for one station, or for a whole grid."""

    data: xr.DataArray
    station: Station | None = None
    short_names: tuple[str, ...] = ()  # such as tmin, where the file offers them
    label: str = ""  # the file, for messages
    run: Run = Run()  # noqa: RUF009


def date_dims(data: xr.DataArray) -> list[Hashable]:
    """Return the dimensions that hold dates, whatever their names."""
    kinds = (pd.DatetimeIndex, xr.CFTimeIndex)
    return [dim for dim in data.dims if isinstance(data.indexes.get(dim), kinds)]
