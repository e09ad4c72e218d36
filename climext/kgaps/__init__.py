"""The K-gaps model of Süveges and Davison (2010): its test, its estimate of θ, and what follows."""

from climext.kgaps._misspecification import fdr, select, sliding_test, test
from climext.kgaps._theta import fit, smooth, trend_test

__all__ = ["fdr", "fit", "select", "sliding_test", "smooth", "test", "trend_test"]
