"""Whole arrays: axes, the plan, tiles, the dask graph, running it, and provenance."""
