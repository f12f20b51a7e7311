import inspect

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_wlpgsr import denoise, denoise_layer, estimate_noise, estimate_uncertainty


def test_new_layers_overlay_the_source_and_the_result_looks_like_it(small):
    stack = np.stack([small[:50, :60], small[50:100, :60]])
    viewer = ViewerModel()
    look = {
        "colormap": "magma",
        "contrast_limits": [100, 180],
        "gamma": 0.7,
        "opacity": 0.6,
        "blending": "additive",
    }
    source = viewer.add_image(
        stack,
        name="cells",
        scale=(2, 0.1, -0.3),
        translate=(1, 20, 30),
        rotate=25,
        shear=(0, 0, 0.2),
        affine=[[1, 0, 0, 4], [0, 1.2, 0.1, 5], [0, 0, 0.9, 6], [0, 0, 0, 1]],
        units=("s", "um", "um"),
        axis_labels=("time", "y", "x"),
        metadata={"lens": 60},
        **look,
    )
    result, residual = denoise_layer(source, viewer=viewer, residual=True, preset="fast")
    assert list(viewer.layers) == [source, result, residual]
    np.testing.assert_array_equal(result.data, denoise(stack, axes="TYX", preset="fast"))
    np.testing.assert_array_equal(residual.data, stack - result.data)
    for layer in (result, residual):
        for point in [(0, 0, 0), (1, 0, 0), (0, 49, 0), (1, 7, 59)]:
            assert layer.data_to_world(point) == pytest.approx(source.data_to_world(point))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert all(getattr(result, key) == getattr(source, key) for key in look)
    assert residual.contrast_limits[0] == -residual.contrast_limits[1]
    assert (result.metadata["lens"], result.metadata["wlpgsr"]["axes"]) == (60, "TYX")
    assert source.metadata == {"lens": 60}


@pytest.mark.parametrize("kind", ["whole", "plane", "store", "rgb", "multiscale"])
def test_the_uncertainty_is_one_more_layer(small, tmp_path, kind):
    data = np.stack([small[:48, :56], small[48:96, :56], small[:48, 56:112]], -(kind == "rgb"))
    given = [data, data[:, ::2, ::2]] if kind == "multiscale" else data
    source = Image(given, name="cells", rgb=kind == "rgb", translate=(3, 4))
    axes = "YXS" if kind == "rgb" else "TYX"
    more = {"plane": {"plane": [2]}, "store": {"store": tmp_path / "a.ome.zarr"}}.get(kind, {})
    layers = denoise_layer(
        source, residual=True, uncertainty=True, axes=axes, preset="fast", **more
    )
    assert [(each.name, each.metadata["wlpgsr"]["content"]) for each in layers] == [
        ("cells denoised", "result"),
        ("cells residual", "residual"),
        ("cells uncertainty", "uncertainty"),
    ]
    result, _, last = layers
    expected = estimate_uncertainty(data, axes=axes, preset="fast")[2 * (kind == "plane") :]
    np.testing.assert_array_equal(last.data[0] if last.multiscale else last.data, expected)
    np.testing.assert_array_equal(last.extent.world, result.extent.world)
    assert last.contrast_limits[0] == 0
    assert np.median(expected) < last.contrast_limits[1] <= expected.max()


def test_a_second_run_overwrites_nothing(small):
    viewer = ViewerModel()
    source = viewer.add_image(small)
    results = [denoise_layer(source, viewer=viewer, preset="fast", strength=s)[0] for s in (1, 0)]
    assert list(viewer.layers) == [source, *results]
    assert not np.array_equal(results[0].data, results[1].data)


def test_lazy_multiscale_layers_are_computed_at_full_resolution(small):
    (result,) = denoise_layer(
        Image([da.from_array(small), da.from_array(small[::2, ::2])], multiscale=True)
    )
    assert isinstance(result.data, np.ndarray)
    np.testing.assert_array_equal(result.data, denoise(small))


def test_rgb_follows_the_layer_and_is_never_guessed(rng):
    data = rng.normal(100, 5, (30, 40, 4)).astype(np.uint8)
    colour, residual = denoise_layer(Image(data, rgb=True), residual=True, noise=5, preset="fast")
    assert colour.rgb
    assert colour.data[..., :3].std() < 2
    np.testing.assert_array_equal([colour.data[..., 3], residual.data[..., 3]], [data[..., 3]] * 2)
    (stack,) = denoise_layer(Image(data, rgb=False), noise=5, preset="fast")
    assert not stack.rgb
    np.testing.assert_array_equal(stack.data, denoise(data, axes="ZYX", noise=5, preset="fast"))


def test_the_noise_and_the_prefilter_used_are_recorded(small):
    pytest.importorskip("bm3d")
    record = denoise_layer(Image(small[:48, :48]), preset="paper")[0].metadata["wlpgsr"]
    assert record["paper_settings"]["prefilter"] == "bm3d"
    assert (
        record["noise"]["channels"][0]["variances"] == estimate_noise(small[:48, :48])[0].variances
    )


def test_a_float_rgb_result_has_its_sources_thumbnail(small):
    colours = np.dstack([small[:96, :128] * gain for gain in (1, 0.5, 0.1)])
    source = Image(colours.clip(0, 255).astype(np.uint8), rgb=True)
    (result,) = denoise_layer(source, noise=3, preset="fast")
    assert result.dtype == np.float32
    for _ in range(2):
        means = [layer.thumbnail.mean(axis=(0, 1)) for layer in (result, source)]
        np.testing.assert_allclose(*means, atol=3)
        result.refresh()


def test_a_layer_that_is_persisted_on_a_cluster_works(small):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with distributed.Client(n_workers=1, threads_per_worker=1, **local):
        held = da.from_array(small, chunks=80).persist()
        (result,) = denoise_layer(Image(held), preset="fast")
    np.testing.assert_array_equal(result.data, denoise(small, preset="fast"))


def test_the_options_are_in_the_signature_and_the_help():
    assert inspect.signature(denoise_layer).parameters["preset"].default == "balanced"
    assert "The options of `denoise`" in denoise_layer.__doc__
    assert "Scales the assumed noise" in denoise.__doc__


def test_labels_are_refused():
    with pytest.raises(TypeError, match="not Labels"):
        denoise_layer(Labels(np.zeros((9, 9), int)))


def test_a_result_too_large_for_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match="GB"):
        denoise_layer(
            Image(np.broadcast_to(np.uint8(0), (10**8, 512, 512)), contrast_limits=(0, 1))
        )
