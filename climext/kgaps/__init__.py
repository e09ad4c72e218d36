"""The K-gaps model of Süveges and Davison (2010): its test, its estimate of θ, and what follows.

Options that the functions share:

q
    The quantile of the threshold, counted towards the chosen tail: with ``tail="lower"``,
    ``q=0.99`` means the lowest 1 %.
threshold
    In place of `q`: the threshold itself, in the data's own sign and units.
k
    The run length K, in time steps: exceedances up to K steps apart share a cluster.
season
    Consecutive months, as initials (``"JJA"``) or numbers. By default, the months on the axis.
tail
    ``"upper"`` or ``"lower"``.
gaps
    ``"joined"`` closes up off-seasons and holes. ``"within"`` uses only the gaps inside unbroken
    runs of data, and ``"censored"`` adds the ends of the runs, as exdex does by default.
variance
    ``"adjusted"`` allows for the estimated rate of exceedance; ``"sandwich"`` is the paper's;
    ``"information"`` is that of the R package exdex.
dim
    The time dimension, where it cannot be found by type.

`q`, `threshold` and `k` take a number, a list (which becomes a dimension), or a DataArray with a
value for each cell.
"""

from climext.kgaps._decisions import fdr, select
from climext.kgaps._estimates import fit, smooth
from climext.kgaps._tests import sliding_test, test
from climext.kgaps._trend import trend_test

__all__ = ["fdr", "fit", "select", "sliding_test", "smooth", "test", "trend_test"]
