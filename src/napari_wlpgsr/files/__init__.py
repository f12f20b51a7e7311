"""Microscopy files in and out, with their axes and calibration."""
