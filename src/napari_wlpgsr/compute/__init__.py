"""Vector types, compiling, the kernel cache and plain filters. It knows no denoising."""
