"""`python -m napari_wlpgsr` is the `wlpgsr` command."""

from .cli.main import main

main()
