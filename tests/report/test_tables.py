"""How an estimate is put into words."""

from math import inf, nan

import pytest

from climext._report import wording
from climext._report.tables import Estimate


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((875.2, 0.254, 12_345), "880 years (0.25 to 12,000 years)"),
        ((999_999, 80, 8.9e10), "1 million years (80 years to 89 billion years)"),
        ((1e40, 3.2e9, 1e40), "over a trillion years (3.2 billion years to over a trillion years)"),
        ((inf, 65, inf), "infinity (65 years to infinity)"),
        ((10, nan, 19), "10 years (at most 19 years)"),
        ((10, 7, nan), "10 years (at least 7 years)"),
        ((1, nan, nan), "1 year"),
    ],
)
def test_a_period_with_its_limits(numbers, text):
    assert Estimate("Period", *numbers, "years", wording.in_years).in_brief == text
