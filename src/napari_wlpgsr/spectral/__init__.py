"""Periodograms, their peaks, and the tables that describe a noise's spectrum."""
