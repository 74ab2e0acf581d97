"""Spread a scan over the workers of a Dask cluster."""
