import numpy as np
import pytest
from napari.layers import Image

from benchmarks.volume_scenes import exposed, spectral
from napari_wlpgsr import assess, denoise, denoise_layer, estimate_uncertainty
from tests.plugin.driving import copied, press, run, settled, show_all, wait

QUICK = {"axes": "CYX", "across": "C", "preset": "fast"}


@pytest.fixture
def bands(rng):
    return exposed(rng, spectral(rng, 6, (64, 80), 1), 30)[0]


def test_the_widget_joins_the_selected_channel_layers(qtbot, viewer, widget, bands):
    expected = denoise(bands, **QUICK)
    assert not np.array_equal(expected, denoise(bands, **QUICK | {"across": None}))
    sources = viewer.add_image(bands, channel_axis=0, name=list("abcdef"))
    viewer.layers.selection = set(sources)
    show_all(qtbot, viewer)
    assert widget.across.visible
    widget.update(across="C", preview=True)
    for source, own in zip(sources, expected, strict=True):
        layer, where = settled(qtbot, widget, source)
        np.testing.assert_array_equal(layer.data, own[where])
    run(qtbot, widget)
    np.testing.assert_array_equal([viewer.layers[f"{n} denoised"].data for n in "abcdef"], expected)
    wait(qtbot, lambda: widget.assessor.channels)
    gains = [found.gain_db for _, found in widget.assessor.channels]
    assert gains == pytest.approx([found.gain_db for found in assess(bands, **QUICK)])
    assert "Channels with shared structure were denoised jointly" in copied(
        qtbot, widget.copy_methods
    )
    press(qtbot, widget.advanced)
    assert "--across C" in copied(qtbot, widget.copy_command)
    exec(copied(qtbot, widget.copy_python), {"viewer": viewer})
    np.testing.assert_array_equal([layer.data for layer in viewer.layers[-6:]], expected)


def test_layers_that_do_not_fit_are_named(qtbot, viewer, widget, bands):
    sources = (
        viewer.add_image(bands[0], name="wide"),
        viewer.add_image(bands[1, :, :40], name="cut"),
    )
    viewer.layers.selection = set(sources)
    widget.across.value = "C"
    wait(qtbot, lambda: "'cut' is YX (64, 40)" in widget.noise_found.value)


def test_a_list_of_layers_gives_one_plane_its_uncertainty_or_a_store(bands, tmp_path):
    stack = np.stack([bands, bands[:, ::-1]], axis=1)
    layers, options = [Image(own, axis_labels="tyx") for own in stack], QUICK | {"axes": "CTYX"}
    made = denoise_layer(layers, across="C", preset="fast", plane=[1], uncertainty=True)
    np.testing.assert_array_equal([m.data for m in made[::2]], denoise(stack, **options)[:, 1:])
    errors = estimate_uncertainty(stack, **options)
    np.testing.assert_array_equal([m.data for m in made[1::2]], errors[:, 1:])
    stored = denoise_layer(layers, across="C", preset="fast", store=tmp_path / "all.ome.zarr")
    levels = [layer.data[0] if layer.multiscale else layer.data for layer in stored]
    np.testing.assert_array_equal(levels, denoise(stack, **options))
    with pytest.raises(ValueError, match="pass across='C'"):
        denoise_layer(layers)
