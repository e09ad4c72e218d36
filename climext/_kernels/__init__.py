"""The arithmetic, on blocks of cells: NumPy and numba, with no xarray and no dates.

A block is a float64 array of shape (cells, time), with NaN for missing values. `anomalies`
standardizes it and `extremes` finds its exceedances. `clustering` models the times between those,
and `sizes` how large they are.

Symbols are those of docs/method.md. A *pair* is a threshold and a run length K. A *season-year* is
one year's season. "The paper" is Süveges and Davison (2010).
"""
