"""Denoising files: finding inputs, naming outputs, resuming and reporting."""
