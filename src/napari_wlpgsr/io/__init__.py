"""Files to scenes and back. Nothing here denoises."""
