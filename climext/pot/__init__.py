"""Peaks over threshold: events, fits with and without a covariate, return levels, attribution."""

from climext.pot._extremal_index import extremal_index
from climext.pot._peaks import decluster, fit, stability
from climext.pot._regression import moving_threshold, regress
from climext.pot._return_levels import attribution, goodness_of_fit, return_level, return_period
from climext.pot._spells import spells

__all__ = [
    "attribution",
    "decluster",
    "extremal_index",
    "fit",
    "goodness_of_fit",
    "moving_threshold",
    "regress",
    "return_level",
    "return_period",
    "spells",
    "stability",
]
