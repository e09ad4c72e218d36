"""The arithmetic, on blocks of cells: NumPy and numba, with no xarray and no dates.

A block is a float64 array of shape (cells, time) with NaN for missing values. Its way is

    screening → sample → exceedances → gaps   → kgaps, corrected, misspecification, estimators,
    trend
                                     → events → pareto → return_levels

Symbols and quoted section names are those of docs/method.md. "The paper" is Süveges and Davison
(2010).
"""
