"""Read files, Zarr stores and catalog names into DataArrays.

`opening` finds the files, `formats` hands each to its reader in `grids`, `providers` or `tables`,
and `joining` puts the records together.
"""

from climext._io.covariates import open_covariate
from climext._io.opening import files_of, open_dataarray
from climext._io.variables import VariableNeeded

__all__ = ["VariableNeeded", "files_of", "open_covariate", "open_dataarray"]
