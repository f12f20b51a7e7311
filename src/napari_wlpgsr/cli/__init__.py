"""The `wlpgsr` command."""
