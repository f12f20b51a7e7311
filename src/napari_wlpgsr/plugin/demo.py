"""A viewer that is ready to try."""

import napari


def demo_viewer() -> napari.Viewer:
    """Open the sample with the widget beside it."""
    viewer = napari.Viewer()
    viewer.open_sample("napari-wlpgsr", "simulated_cells")
    viewer.window.add_plugin_dock_widget("napari-wlpgsr", "Denoise")
    return viewer


def open_demo() -> None:
    """Show the demo until its window is closed."""
    viewer = demo_viewer()
    napari.run()
    del viewer  # Only now may it be collected.
