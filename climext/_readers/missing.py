"""Turn the usual codes for a missing value into NaN."""

import numpy as np
import xarray as xr

from climext._errors import warn
from climext._kernels.screening import MISSING_CODES

# The last is what NetCDF leaves in cells never written; xarray masks it only where it is declared.
# Compared in single precision, where -99.9 is the same number however the file stored it.
_CODES = np.array([*MISSING_CODES, 9.969209968386869e36], dtype=np.float32)


def mask_missing_codes(data: xr.DataArray) -> xr.DataArray:
    """NaN for each code, with a warning for data in memory. A count would compute lazy data."""
    is_code = data.astype(np.float32).isin(_CODES)
    if data.chunks is None:
        found = data.to_numpy()[is_code.to_numpy()]
        if not found.size:
            return data
        warn(
            f"{data.attrs['source']}: {found.size} of the {data.size} values of {data.name!r} "
            f"held a code for missing data ({', '.join(f'{code:g}' for code in np.unique(found))}) "
            "and became NaN."
        )
    return data.where(~is_code)
