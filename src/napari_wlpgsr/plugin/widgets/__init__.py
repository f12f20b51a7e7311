"""The two magicgui widgets, and their parts."""
