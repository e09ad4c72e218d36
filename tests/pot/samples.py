"""Series whose peaks are known."""

import numpy as np
import xarray as xr
from scipy.stats import genpareto

SPACING = 4  # steps from one peak to the next


def excesses(shape, n, seed=0):
    return genpareto.rvs(shape, scale=2.0, size=n, random_state=np.random.default_rng(seed))


def fit_of(peaks):
    """The fit to these excesses over 0, on the last axis. Periods are in steps."""
    peaks = np.asarray(peaks, float)
    values = -np.random.default_rng(0).uniform(1, 2, (*peaks.shape[:-1], SPACING * peaks.shape[-1]))
    values[..., ::SPACING] = peaks
    return xr.DataArray(values, dims=("cell", "time")[-peaks.ndim :]).pot.fit(threshold=0, k=1)


def rain(years=40, seed=0):
    """Dry on four days in five."""
    time = xr.date_range("1961", str(1961 + years), inclusive="left")
    wet = np.random.default_rng(seed + 1).random(len(time)) < 0.2
    values = wet * 4 * excesses(0.15, len(time), seed)
    return xr.DataArray(values, coords={"time": time}, name="rain", attrs={"units": "mm"})
