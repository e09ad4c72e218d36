"""The arithmetic, on blocks of cells: NumPy and numba, with no xarray and no dates.

A block is a float64 array of shape (cells, time) with NaN for missing values.
"""
