"""Small helpers for NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from climext._kernels.jit import Integers


def as_slice(indices: Integers) -> slice | Integers:
    """Return a slice if the indices are consecutive, and otherwise the indices."""
    is_run = np.all(np.diff(indices) == 1)
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_run else indices


def quiet_nans(values: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
    """Return a copy in which signalling NaNs, such as R's NA, are ordinary NaNs.

    `np.fmin` and `np.fmax` do not skip a signalling NaN, and arithmetic warns of it. Multiplying
    by 1 turns it into an ordinary one, and changes no other value.
    """
    with np.errstate(invalid="ignore"):
        return np.asarray(np.multiply(values, 1, out=out))
