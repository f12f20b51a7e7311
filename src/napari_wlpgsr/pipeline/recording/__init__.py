"""A window of a recording: long groups, local passes, and the choice between them."""
