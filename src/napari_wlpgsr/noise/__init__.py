"""Noise models: estimate one, and use it to make an image's noise white with unit variance."""
