"""Files, Zarr stores and catalog names, read into DataArrays."""

from climext._readers.covariates import open_covariate
from climext._readers.gridded import packings_of
from climext._readers.opening import files_of, open_dataarray
from climext._readers.variables import VariableNeeded

__all__ = ["VariableNeeded", "files_of", "open_covariate", "open_dataarray", "packings_of"]
