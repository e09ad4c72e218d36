"""Files, Zarr stores and catalog names, read into DataArrays."""

from climext._readers.opening import open_dataarray

__all__ = ["open_dataarray"]
