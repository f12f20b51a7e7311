"""Methods: what is done to a tile. `protocol.py` says what a method is."""
