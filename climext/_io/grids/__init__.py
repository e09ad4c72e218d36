"""Read NetCDF files, Zarr stores and GRIB files."""
