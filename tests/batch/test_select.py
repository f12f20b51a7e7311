"""`select`, and a strength for each channel."""

import pickle
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_wlpgsr import Camera, denoise, denoise_file, estimate_uncertainty, methods_text
from napari_wlpgsr.cli.main import main
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.subset import PickedArray
from tests.batch.experiments import exposure, write_plate, write_positions
from tests.batch.helpers import QUICK
from tests.io.building import opened

COPY = {"noise": 0, "strength": 0}
NAMES = ["DAPI", "GFP", "Cy5"]


@pytest.fixture
def stack():
    pixels = exposure(0, (6, 5, 3, 40, 48))
    about = {"axes": "TZCYX", "TimeIncrement": 2.0, "Channel": {"Name": NAMES}}
    about |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3.0}
    tifffile.imwrite("in.ome.tif", pixels, metadata=about)
    return pixels


def result(*arguments, **options):
    ((scene, pixels),) = opened(denoise_file(*arguments, **options)[0])
    return scene.metadata, pixels


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("target", ["out.ome.tif", "out.ome.zarr"])
def test_the_origin_and_metadata_follow(stack, target):
    select = {"C": [2, 0], "t": slice(2, 6, 2), "Z": range(1, 3), "Y": slice(8, 32), "X": "-30:"}
    known, pixels = result("in.ome.tif", target, select=select, **QUICK)
    part = denoise(stack[2::2, 1:3][:, :, [2, 0], 8:32, 18:], axes="TZCYX", **QUICK)
    np.testing.assert_array_equal(pixels, part.swapaxes(1, 2) if "zarr" in target else part)
    assert known.channel_names == ("Cy5", "DAPI")
    assert known.origins == {"T": 4, "Z": 3, "Y": 2, "X": 9}
    assert {a: step.size for a, step in known.steps.items()} == {
        "T": 4,
        "Z": 3,
        "Y": 0.25,
        "X": 0.5,
    }
    chosen = {"T": "2,4", "Z": "1,2", "C": "2,0", "Y": "8:32", "X": "18:48"}
    assert known.record["source"]["select"] == chosen


def test_the_command_selects_as_the_function_does(stack):
    flags = "--select C=GFP,2 --select T=0:2 --select z=4 --strength 1,0 --sigma 5 --preset fast"
    done = CliRunner().invoke(main, ["denoise", "in.ome.tif", "-o", "out.ome.tif", *flags.split()])
    assert done.exit_code == 0, done.output
    pixels = tifffile.imread("out.ome.tif")
    np.testing.assert_array_equal(pixels[:, 0], denoise(stack[:2, 4, 1], axes="TYX", **QUICK))
    np.testing.assert_array_equal(pixels[:, 1], stack[:2, 4, 2])
    assert 'For Cy5, the "fast" preset was used at strength 0,' in methods_text("out.ome.tif")
    with pytest.raises(FileExistsError):
        denoise_file(
            "in.ome.tif", "out.ome.tif", select="C=1,2 T=2:4 Z=4", strength=[1, 0], **QUICK
        )


def test_uneven_frames_get_time_stamps_and_uneven_slices_a_warning(stack):
    with pytest.warns(UserWarning, match="step along Z"):
        known, pixels = result("in.ome.tif", "o.ome.tif", select="T=0,1,5 Z=1,2,4", **COPY)
    np.testing.assert_array_equal(pixels, stack[[0, 1, 5]][:, [1, 2, 4]])
    assert (known.times, "Z" in known.steps) == ((0, 2, 10), False)


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ({"T": slice(0, 100)}, "T=0:100 .* the axis T has length 6"),
        ({"T": 6}, "length 6"),
        ({"T": -7}, "length 6"),
        ({"C": [0, 3]}, "C=3 .* length 3"),
        ({"X": slice(20, 20)}, "length 48"),
        ({"C": "RFP"}, "named 'DAPI', 'GFP', 'Cy5'"),
        ({"L": 2}, "L has length 1"),
        ({"scene": 1}, "it has 1 scene,"),
        ({"T": [3, 1]}, "increasing order"),
        ({"C": [1, 1]}, "once"),
        ("Y=0:10,30:40", "not adjacent"),
    ],
)
def test_what_is_not_there_is_refused_before_any_work(stack, computed, select, message):
    with pytest.raises(ValueError, match=message):
        denoise_file("in.ome.tif", "out.tif", select=select, **QUICK)
    assert (computed, list(Path().iterdir())) == ([], [Path("in.ome.tif")])


@pytest.mark.parametrize("text", ["T", "T=", "T=1.5", "T=a", "time=1", "T=5:0:-1", "T=0 T=1"])
def test_what_could_suit_no_image_is_a_wrong_option(stack, text):
    done = CliRunner().invoke(main, ["denoise", "in.ome.tif", "-o", "out.tif", "--select", text])
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert "select" in done.stderr


def test_scenes_go_by_number_name_or_well():
    pixels = write_positions("in.ome.tif")
    paths = denoise_file("in.ome.tif", "out", select={"scene": ["right", 0]}, **COPY)
    assert [path.name for path in paths] == ["in_scene0.ome.tif", "in_scene2.ome.tif"]
    known, one = result("in.ome.tif", "one.ome.tif", select="scene=2 X=4:", **COPY)
    assert Path("one.ome.tif").exists()
    np.testing.assert_array_equal(one, pixels[2][..., 4:])
    assert (known.name, known.origins) == ("right", {"X": 22, "Y": -5})
    with pytest.raises(ValueError, match=r"scene 1 \(overhang\).*length 36"):
        denoise_file("in.ome.tif", "all", select="X=0:40", **COPY)
    write_plate("plate.zarr")
    paths = denoise_file("plate.zarr", "wells", select="scene=B/03", scenes="separate", **COPY)
    assert [stored_record(path)["source"]["scene"] for path in paths] == ["B/03/0", "B/03/1"]


def test_an_unnamed_axis_is_taken_for_frames_but_a_long_one_not_for_channels():
    tifffile.imwrite("in.tif", pixels := exposure(0, (12, 40, 48)))
    np.testing.assert_array_equal(result("in.tif", "a.tif", select="T=3:5", **COPY)[1], pixels[3:5])
    with pytest.raises(ValueError, match="--axes CYX"):
        denoise_file("in.tif", "b.tif", select="C=1", **COPY)


def test_colours_are_channels():
    rgb = np.moveaxis(exposure(0, (3, 40, 48), gain=1), 0, -1).astype(np.uint8)
    tifffile.imwrite("in.tif", rgb)
    known, green = result("in.tif", "out.ome.tif", select={"C": 1}, **COPY)
    np.testing.assert_array_equal(green, rgb[..., 1])
    assert known.channel_names == ("Green",)
    denoised = denoise(rgb, strength=[1, 0.5, 0], **QUICK)
    np.testing.assert_array_equal(denoised[..., 1], denoise(rgb[..., 1], strength=0.5, **QUICK))
    np.testing.assert_array_equal(denoised[..., 2], rgb[..., 2])


def test_what_is_given_for_the_whole_file_follows_the_part(stack, rng):
    camera = Camera.from_maps(rng.normal(100, 3, (40, 48)), 4, 2)
    options = {"noise": [3, 4, 5], "strength": [0, 1, 0.5], "camera": camera, "preset": "fast"}
    _, pixels = result("in.ome.tif", "o.ome.tif", select="T=0 Z=0 C=2 Y=8: X=4:", **options)
    options |= {"noise": 5, "strength": 0.5, "camera_origin": (8, 4)}
    np.testing.assert_array_equal(pixels, denoise(stack[0, 0, 2, 8:, 4:], **options))


def test_a_list_for_reordered_channels_says_which_order_counts(stack):
    with pytest.warns(UserWarning, match="in the new order"):
        _, pixels = result(
            "in.ome.tif", "o.ome.tif", select="T=0 Z=0 C=2,1,0", strength=[0, 1, 1], **QUICK
        )
    np.testing.assert_array_equal(pixels[0], stack[0, 0, 2])


def test_selected_tilts_keep_their_own_angles():
    angles = np.arange(-60, 61, 30).astype("<i2")
    with mrcfile.new("in.st", exposure(0, (5, 40, 48))) as file:
        file.set_extended_header(angles.view("V1"))
        file.header.exttyp, file.voxel_size = b"SERI", 2
    with Path("in.st").open("r+b") as file:
        file.seek(128)
        file.write(np.array([2, 1], "<i2").tobytes())
    denoise_file("in.st", "out.st", select="Z=1:4 X=10:", **COPY)
    with mrcfile.open("out.st") as file:
        assert file.extended_header.tobytes().startswith(angles[1:4].tobytes() + b"{")
        assert (file.header.origin.item(), file.voxel_size.item()) == ((20, 0, 2), (2, 2, 2))


@settings(deadline=None, max_examples=50)
@given(st.data())
def test_any_part_of_a_selection_is_read_as_numpy_would(data):
    whole = np.arange(5 * 6 * 7).reshape(5, 6, 7)
    picks = {0: data.draw(st.lists(st.integers(0, 4), min_size=1, unique=True))}
    picks[2] = sorted(data.draw(st.sets(st.integers(0, 6), min_size=1)))
    picked, wanted = PickedArray(whole, picks, (1, 2)), whole[picks[0]][..., picks[2]]
    region = tuple(slice(data.draw(st.integers(0, n)), n) for n in wanted.shape)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(picked))[region], wanted[region])


@pytest.mark.parametrize("across", [None, "T", "C"])
@pytest.mark.parametrize("function", [denoise, estimate_uncertainty])
def test_each_channel_gets_its_own_strength(function, across):
    movie, strengths = exposure(0, (3, 2, 40, 48)), [1, 0.5, 0]
    options = QUICK | {"axes": "CTYX", "across": across}
    together = function(movie, strength=strengths, **options)
    for channel, strength in enumerate(strengths):
        alone = function(movie, strength=strength, **options)[channel]
        np.testing.assert_array_equal(together[channel], alone)


def test_a_wrong_count_of_strengths_is_refused():
    with pytest.raises(ValueError, match="strength has 2 entries, but the image has 3"):
        denoise(exposure(0, (3, 40, 48)), axes="CYX", strength=[1, 0])
    with pytest.raises(ValueError, match="one for each channel"):
        denoise(exposure(0), strength=[1, -1])
