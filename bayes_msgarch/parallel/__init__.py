"""Runs work on threads, on local processes or on a Dask cluster. It knows no finance."""
