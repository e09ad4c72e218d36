"""From a confidence level to the width of an interval."""

from statistics import NormalDist


def normal_quantile(level: float) -> float:
    """The z of estimate ± z · se. A likelihood interval falls by z²/2."""
    return NormalDist().inv_cdf((1 + level) / 2)
