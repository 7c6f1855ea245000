"""Saved results: atomic writes, netCDF groups, and the migrations of older formats."""
