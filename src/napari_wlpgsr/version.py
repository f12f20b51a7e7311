"""The release's number, and the revision of its results."""

__version__ = "0.3.0"

REVISION = 3
"""Rises with each release that changes any result, so that old and new tiles are never mixed."""
