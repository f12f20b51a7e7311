"""Results that are layers already, to be compared with their sources."""

from typing import Any

from napari.layers import Image

from napari_wlpgsr.pipeline.contents import RESULT, UNCERTAINTY
from napari_wlpgsr.plugin.results import origin_of, shows_through, source_of
from napari_wlpgsr.plugin.scenes import full_resolution

from .cache import Piece, TileCache


class FinishedResults:
    """Knows which result stands for each source: the top one in sight, or the last that was."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.of: dict[Image, Image] = {}

    def update(self) -> None:
        """Look through the viewer's layers."""
        layers, found = set(self._viewer.layers), dict[Image, Image]()
        for layer in self._viewer.layers:
            origin, source = origin_of(layer), source_of(layer)
            if not origin or origin.content != RESULT or source is None or source not in layers:
                continue
            if source.data.shape != origin.plan.layout.shape:  # It has other pixels by now.
                continue
            lower = found.get(source)
            if (
                lower is None
                or layer.visible
                or (layer is self.of.get(source) and not lower.visible)
            ):
                found[source] = layer
        self.of = found

    def state(self) -> object:
        """This changes whenever a cache that was made earlier no longer fits."""
        made = [(layer, id(layer.data)) for layer in self._viewer.layers if origin_of(layer)]
        return made, list(self.of.values())

    @property
    def shows_before(self) -> bool:
        """Whether no result is in sight."""
        return not any(result.visible for result in self.of.values())

    def flip(self) -> None:
        """Show the sources in place of the results, or the reverse. Hidden channels stay hidden."""
        self.update()
        after = self.shows_before
        for source, result in self.of.items():
            old, new = (source, result) if after else (result, source)
            if old.visible:
                # A change of contrast would pass for an effect of denoising.
                new.contrast_limits, new.gamma = old.contrast_limits, old.gamma
                for layer in self._viewer.layers:
                    if source_of(layer) is source:
                        layer.visible = after and layer is result
                source.visible = not (after and shows_through(source))

    def cache(self, source: Image, most_bytes: int) -> TileCache:
        """A cache that starts with the source's result, and with the uncertainty of that run."""
        made = origin_of(self.of[source])
        assert made is not None
        pieces = [
            Piece(origin.region, full_resolution(layer.data, layer.multiscale), origin.content)
            for layer in self._viewer.layers
            if (origin := origin_of(layer))
            and origin.plan is made.plan
            and origin.content in (RESULT, UNCERTAINTY)
        ]
        return TileCache(most_bytes, made.plan, tuple(pieces), made.band)
