"""Hypothesis strategies for awkward series: short, tied, trending, and full of holes."""

import numpy as np
import xarray as xr
from hypothesis import strategies as st

from tests.support import literal
from tests.support.series import MONTHS, ar1, daily

seeds = st.integers(0, 2**32 - 1)
tails = st.sampled_from(["upper", "lower"])
variances = st.sampled_from(["adjusted", "sandwich", "information"])
seasons = st.sampled_from(list(MONTHS))
calendars = st.sampled_from(list(literal.YEAR_LENGTH))
quantile = st.sampled_from([0.6, 0.75, 0.8, 0.9, 0.95, 0.955, 0.97, 0.99])
quantiles = st.lists(quantile, min_size=1, max_size=3, unique=True).map(sorted)
run_length = st.sampled_from([1, 0, 2, 3, 5, 12, 40])
run_lengths = st.lists(run_length, min_size=1, max_size=3, unique=True).map(sorted)


@st.composite
def values(draw, n):
    """Noise of any persistence, perhaps with a trend, ties, scattered NaN and one long hole."""
    seed = draw(seeds)
    rng = np.random.default_rng([seed, 1])
    x = ar1(n, seed, phi=draw(st.sampled_from([0.6, 0, 0.95, -0.8])))
    x += np.linspace(0, draw(st.sampled_from([0, 3, -3, 300])), n)
    if step := draw(st.sampled_from([0, 0.1, 1])):
        x = np.round(x / step) * step
    x[rng.random(n) < draw(st.sampled_from([0, 0.02, 0.3]))] = np.nan
    start = rng.integers(n)
    x[start : start + int(n * draw(st.sampled_from([0, 0.1, 0.4])))] = np.nan
    return x


@st.composite
def undated(draw):
    """Either such noise, or a few small integers that Hypothesis picks one by one."""
    tiny = st.lists(st.sampled_from([0, 1, 2, 3, 7, np.nan]), min_size=2, max_size=60)
    x = draw(st.one_of(st.integers(10, 1500).flatmap(values), tiny))
    return xr.DataArray(np.array(x, float), dims="step")


@st.composite
def dated(draw, shortest=2, longest=9):
    """A daily record of some years, in any calendar, whose holes may be absent rows."""
    n = 366 * draw(st.integers(shortest, longest - 1)) + draw(st.integers(0, 365))
    start = draw(st.sampled_from(["1961-01-01", "1899-07-15", "1999-12-30", "2004-02-28"]))
    da = daily(draw(values(n)), start, draw(calendars))
    return da.dropna("time") if draw(st.booleans()) else da
