import numpy as np
import pytest

from climext._kernels.extremes import tallies
from climext._kernels.extremes.sample import join, sliding_windows

YEAR = np.arange(1200) // 40


def literally(series, threshold, longest):
    exceedances = np.flatnonzero(series > threshold)
    times = np.diff(exceedances)
    longer = times[times > longest]
    counts = [np.sum(times == time) for time in range(1, longest + 1)]
    return [*(np.sum(longer**power) for power in (1, 2, 3, 4)), *counts, len(longer)], exceedances


def sample_of(random):
    values = random.normal(size=(6, len(YEAR)))
    values[1] = values[1].round()
    values[2] += YEAR / 5
    values[3, random.random(len(YEAR)) < 0.5] = values[4, 200:700] = values[5] = np.nan
    return join(values, YEAR)


@pytest.mark.parametrize("longest", [0, 1, 12])
@pytest.mark.parametrize(
    ("first_years", "length"), [(range(-4, 27), 9), ([-50, 3, 3, 20, 99], 1), ([0], 30)]
)
def test_a_sweep_tallies_what_each_window_holds(first_years, length, longest):
    random = np.random.default_rng(length)
    sample = sample_of(random)
    windows = sliding_windows(sample, np.array(first_years), length)
    thresholds = random.choice([-np.inf, -1, 0, 0.5, 1, 2, 4, 50, np.nan], (6, len(first_years), 3))
    assert tallies.can_sweep(windows)
    tallied, count = tallies.sweep(sample, windows, thresholds, longest)
    for (cell, window, level), threshold in np.ndenumerate(thresholds):
        series = sample.values[cell, windows.start[cell, window] : windows.stop[cell, window]]
        expected, exceedances = literally(series, threshold, longest)
        assert tallied[cell, :, level * len(first_years) + window].tolist() == expected
        assert count[cell, window, level] == len(exceedances)


def test_windows_out_of_order_are_not_swept():
    sample = sample_of(np.random.default_rng(0))
    assert not tallies.can_sweep(sliding_windows(sample, np.array([5, 2]), 9))


@pytest.mark.parametrize(("n_steps", "is_swept"), [(55_000, True), (56_000, False)])
def test_no_gap_is_swept_whose_fourth_power_would_overflow(n_steps, is_swept):
    values = np.zeros((1, n_steps))
    values[0, [0, -1]] = 1
    sample = join(values, np.zeros(n_steps, int))
    windows = sliding_windows(sample, np.array([0]), 1)
    tallied, _ = tallies.sweep(sample, windows, np.full((1, 1, 1), 0.5), 1)
    assert (tallied[0, 3, 0] == float((n_steps - 1) ** 4)) == is_swept
    assert tallies.can_sweep(windows) == is_swept
