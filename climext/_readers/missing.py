"""Turn the usual codes for a missing value into NaN, and say what became missing."""

import numpy as np
import xarray as xr

from climext._errors import warn
from climext._kernels.screening import MISSING_CODES

# The last is what NetCDF leaves in cells never written; xarray masks it only where it is declared.
# Compared in single precision, where -99.9 is the same number however the file stored it.
_CODES = np.array([*MISSING_CODES, 9.969209968386869e36], dtype=np.float32)


def mask_missing_codes(data: xr.DataArray) -> xr.DataArray:
    """NaN for each code, counted for data in memory. A count would compute lazy data."""
    is_code = data.astype(np.float32).isin(_CODES)
    if data.chunks is not None:
        return data.where(~is_code)
    count = int(is_code.sum())
    if not count:
        return data
    total = data.attrs.get("n_missing_codes", 0) + count
    return data.where(~is_code).assign_attrs(n_missing_codes=total)


def warn_of_losses(data: xr.DataArray, *, keep_flagged: bool) -> None:
    values = f"of the {data.size} values of {data.name!r}"
    if count := data.attrs.get("n_missing_codes"):
        warn(
            f"{data.attrs['source']}: {count} {values} held a code for missing data and became NaN."
        )
    if (count := data.attrs.get("n_flagged")) and not keep_flagged:
        warn(
            f"{data.attrs['source']}: {count} {values} failed the provider's quality checks and "
            "became NaN. Pass keep_flagged=True to keep them."
        )
