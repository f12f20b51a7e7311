"""Which exceptions are the user's to mend."""

EXPECTED_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)
"""What bad input or a lacking machine raises. Our own faults keep their traceback."""
