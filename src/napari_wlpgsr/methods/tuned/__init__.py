"""The presets fast, balanced and best: a few tuned passes at each scale."""
