"""Group sparse representation: the denoiser for white Gaussian noise of unit variance."""
