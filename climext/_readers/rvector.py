"""A bare vector of daily values in an R data file. It holds no dates, so the catalog gives them."""

import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from climext._readers.variables import choose_variable


def read(path: Path, variable: str, start: datetime.date) -> xr.DataArray:
    """Only for files whose checksum has been checked, so their layout is known."""
    import rdata

    vectors = rdata.read_rda(path)
    name = choose_variable(list(vectors), variable)
    values = np.array(vectors[name], np.float64)
    days = xr.date_range(start.isoformat(), periods=len(values), freq="D")
    return xr.DataArray(values, coords={"time": days}, name=name)
