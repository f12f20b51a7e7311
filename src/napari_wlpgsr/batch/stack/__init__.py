"""Many files as one recording."""
