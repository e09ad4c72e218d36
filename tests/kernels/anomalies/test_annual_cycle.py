import warnings

import numpy as np
import pytest

from climext._kernels.anomalies.annual_cycle import Cycle

N_DAYS = 9


@pytest.mark.parametrize("n_years", [*range(1, 19), 31, 32, 33, 64, 65, 106, 1000])
def test_the_network_sorts_tables_of_any_depth_and_outline(n_years):
    random = np.random.default_rng(n_years)
    # Days are absent or doubled, as 28 February is.
    day = np.tile(np.arange(N_DAYS), n_years)[random.integers(N_DAYS) :]
    day = np.repeat(day, random.choice([0, 1, 2], len(day), p=[0.1, 0.8, 0.1]) + (day == 8))
    values = random.normal(size=(3, len(day)))
    values[1, random.random(len(day)) < 0.4] = np.nan
    values[2] = values[2].round(1)

    center, mad = Cycle.of(day, N_DAYS, smooth=1).estimate(values)

    for calendar_day in range(N_DAYS):
        column = values[:, day == calendar_day]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty days
            median = np.nanmedian(column, axis=1)
            spread = np.nanmedian(np.abs(column - median[:, None]), axis=1)
        np.testing.assert_array_equal(
            [center[:, calendar_day], mad[:, calendar_day]], [median, spread]
        )
