"""Station files, one module for each provider. To add one, write the module and list it here."""

from typing import Protocol

import xarray as xr

from climext._readers.providers import meteoswiss


class Provider(Protocol):
    """What a provider's module defines. It sees text only, so the bytes may come from anywhere."""

    NAME: str

    def recognises(self, head: str) -> bool:
        """Whether a file that starts like this is the provider's."""

    def read(self, text: str, variable: str | None) -> xr.DataArray:
        """A float64 series on `time`. Errors need not name the file."""


PROVIDERS: tuple[Provider, ...] = (meteoswiss,)
