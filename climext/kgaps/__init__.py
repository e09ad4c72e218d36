"""The K-gaps model of Süveges and Davison (2010): its test, its estimate of θ, and what follows."""

from climext.kgaps._misspecification import fdr, select, sliding_test, test
from climext.kgaps._theta import fit, smooth
from climext.kgaps._trend import overall_trend, trend_test

__all__ = ["fdr", "fit", "overall_trend", "select", "sliding_test", "smooth", "test", "trend_test"]
