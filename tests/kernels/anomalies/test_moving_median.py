import numpy as np
import pytest

from climext._kernels.anomalies import moving_median
from climext._kernels.anomalies.moving_median import MIN_VALUES, Trend

N = 1500
STEPS = np.arange(N)

SERIES = {
    "noise": lambda random: random.normal(size=N),
    "rising": lambda random: STEPS * 1.0,
    "falling with noise": lambda random: random.normal(size=N) - STEPS / 20,
    "rounded": lambda random: random.normal(size=N).round(),
    "two values": lambda random: random.integers(2, size=N) * 1.0,
    "constant": lambda random: np.full(N, 3.5),
    "rain": lambda random: random.exponential(size=N) * (random.random(N) < 0.45),
    "heavy tails": lambda random: np.exp(5 * random.normal(size=N)),
    "huge": lambda random: random.uniform(-8e307, 8e307, N),
    "tiny": lambda random: random.integers(50, size=N) * 5e-324,
    "jump": lambda random: random.normal(size=N) + 1e6 * (STEPS > N // 2),
    "holes": lambda random: np.where(random.random(N) < 0.6, np.nan, random.normal(size=N)),
    "long hole": lambda random: np.where(abs(STEPS - 700) < 300, np.nan, random.normal(size=N)),
    "late start": lambda random: np.where(STEPS < 500, np.nan, random.normal(size=N)),
    "empty": lambda random: np.full(N, np.nan),
}
WANTED = {"all": STEPS, "a season": STEPS[STEPS % 365 < 92], "a few": STEPS[::211]}


def literally(series, trend):
    for start, stop in zip(trend.start, trend.stop, strict=True):
        window = series[start:stop][~np.isnan(series[start:stop])]
        if len(window) < MIN_VALUES:
            yield np.nan, np.nan
        else:
            yield (median := np.median(window)), np.median(np.abs(window - median))


@pytest.mark.parametrize("kind", ["noise", "rounded", "two values", "rain", "heavy tails", "jump"])
def test_no_bucket_holds_a_tenth_of_a_window(kind):
    bucket = moving_median._buckets(SERIES[kind](np.random.default_rng(0)), 51)
    assert max(np.bincount(bucket[:400])) < 400 / 10


@pytest.mark.parametrize("wanted", WANTED)
@pytest.mark.parametrize("reach", [15, 200, 5000])
@pytest.mark.parametrize("kind", SERIES)
def test_it_is_exact_whatever_falls_into_the_buckets(kind, reach, wanted):
    random = np.random.default_rng(reach)
    series = SERIES[kind](random)
    day = np.cumsum(random.choice([1, 2, 150], N, p=[0.99, 0.008, 0.002]))
    trend = Trend.of(day, reach, WANTED[wanted])
    found = np.squeeze(trend.estimate(series[None]), axis=1)
    np.testing.assert_array_equal(found.T, list(literally(series, trend)))


def test_very_long_windows_that_jump_are_exact():
    series = np.random.default_rng(0).normal(size=300_000)
    trend = Trend.of(np.arange(len(series)), 80_000, np.array([0, 1, 150_000, 150_001, 299_999]))
    found = np.squeeze(trend.estimate(series[None]), axis=1)
    np.testing.assert_array_equal(found.T, list(literally(series, trend)))
