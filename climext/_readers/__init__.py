"""Files, Zarr stores and catalog names, read into DataArrays."""

from climext._readers.opening import files_of, open_dataarray

__all__ = ["files_of", "open_dataarray"]
