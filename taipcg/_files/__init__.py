"""Files and labelled arrays. The only importer of netCDF4 and xarray, which are an extra."""
