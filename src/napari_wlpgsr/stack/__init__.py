"""Whole arrays: axes, the noise sample, tiles, the dask graph, progress and cancelling."""
