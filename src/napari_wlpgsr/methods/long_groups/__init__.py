"""Whole recordings: a group is one block in every frame, and GSR denoises its components."""
