"""What every local worker needs. One process imports this, and the workers are copies of it."""

import dask.array  # noqa: F401
import netCDF4  # noqa: F401
import numpy as np
import pyfive  # noqa: F401

from climext._kernels.sorting import sort_with_order

sort_with_order(np.zeros((1, 1)))  # numba loads most of itself with the first kernel
