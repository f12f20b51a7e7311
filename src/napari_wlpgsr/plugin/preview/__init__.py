"""Looking at the part in view: the preview, the check, comparing, and values along a line."""
