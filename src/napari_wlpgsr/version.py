"""The release's number, and the revision of its results."""

__version__ = "0.4.0"

REVISION = 5
"""Rises with each release that changes any result, so that old and new tiles are never mixed."""
