"""Station files, one module for each provider. To add one, write the module and list it here."""

import re
from collections.abc import Callable
from typing import Protocol

from climext._io.providers import dwd, ecad, gsod, knmi, meteoswiss, ndbc, noaa
from climext._io.records import ReadOptions, Record, Station


class Provider(Protocol):
    """What a provider's module defines. It sees text only, so the bytes may come from anywhere."""

    def recognises(self, head: str) -> bool:
        """Return whether a file that starts like this is the provider's."""

    def read(self, text: str, options: ReadOptions) -> list[Record]:
        """Return a float64 series on `time` for each station. Errors need not name the file."""


PROVIDERS: tuple[Provider, ...] = (gsod, noaa, ndbc, meteoswiss, ecad, dwd, knmi)
NAMES = "MeteoSwiss, ECA&D, NOAA, DWD and KNMI"

# What providers deliver beside their data. Some of it says where the stations are.
SIDE_FILE = re.compile(
    r"metadaten_.*|(stations|sources|elements|metadata|ghcnd-\w+)\.txt|ogd-.*_meta_.*"
    r"|(readme|licen[cs]e).*",
    re.IGNORECASE,
)
STATION_LISTS: dict[str, Callable[[str], list[Station]]] = {
    "metadaten_geographie": dwd.stations,
    "stations.txt": ecad.stations,
}
