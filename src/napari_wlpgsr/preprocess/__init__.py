"""What is not noisy data, and what was done to the pixel grid: masks, enlargement, motion."""
