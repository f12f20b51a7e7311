"""Puts back what the data proves of the specimen, and checks what was removed."""
