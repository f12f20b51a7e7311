"""What NWB, BigDataViewer, MATLAB and NeXus mean by their datasets."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from napari_wlpgsr import denoise_file
from napari_wlpgsr.io.errors import BadFileError
from napari_wlpgsr.io.formats.hdf5 import completeness
from napari_wlpgsr.io.source import Source
from tests.io.building import opened, write_imaris

COPY = {"noise": 0, "strength": 0}
pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def volumes(rng):
    """TZYX, with values that a signed type cannot hold."""
    return rng.integers(1, 60_000, (2, 3, 20, 24), np.uint16)


def copied(source, **options):
    ((scene, pixels),) = opened(
        denoise_file(source, "out.ome.tif", overwrite=True, **COPY, **options)[0]
    )
    sizes = {axis: round(step.size, 6) for axis, step in scene.metadata.steps.items()}
    return scene, pixels, sizes


def write(name, **datasets):
    with h5py.File(name, "w") as file:
        for path, data in datasets.items():
            file[path.replace("__", "/")] = data


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("deep", [True, False])
def test_nwb_is_frames_x_y_and_z(volumes, deep):
    movie = volumes if deep else volumes[:, 0]
    with h5py.File("in.nwb", "w") as file:
        plane = file.create_group("general/optophysiology/plane")
        plane["grid_spacing"], plane["excitation_lambda"] = [1e-6, 2e-6, 5e-6], 920.0
        plane.create_group("green").attrs["neurodata_type"] = "OpticalChannel"
        series = file.create_group("acquisition/movie")
        series.attrs["neurodata_type"] = "TwoPhotonSeries"
        series["data"], series["starting_time"] = np.moveaxis(movie.T, -1, 0), 0.0
        series["starting_time"].attrs["rate"] = 4.0
        series["imaging_plane"] = h5py.SoftLink(plane.name)
    scene, pixels, sizes = copied("in.nwb")
    np.testing.assert_array_equal(pixels, movie)
    assert sizes == {"T": 0.25, "X": 1, "Y": 2} | ({"Z": 5} if deep else {})
    assert (scene.metadata.channels[0].name, scene.metadata.channels[0].excitation_nm) == (
        "green",
        920,
    )


def test_nwb_prefers_its_movie_to_masks_and_names_the_files_that_it_points_to(volumes):
    write("in.nwb", a__data=volumes[0], rois__image_mask=volumes[1], b__external_file=["m.avi"])
    with h5py.File("in.nwb", "a") as file:
        file["a"].attrs["neurodata_type"] = "OnePhotonSeries"
    assert opened(Path("in.nwb"))[0][0].metadata.name == "a/data"
    with pytest.raises(BadFileError, match=r"points to other files, such as m\.avi"):
        Source(Path("in.nwb/b"))


def write_views(volumes, setups=1):
    with h5py.File("in.h5", "w") as file:
        for setup in range(setups):
            file[f"s{setup:02}/resolutions"] = [[1, 1, 1], [2, 2, 1]]
            for time, volume in enumerate(volumes + setup):
                for level, step in enumerate((1, 2)):
                    name = f"t{time:05}/s{setup:02}/{level}/cells"
                    file[name] = volume[:, ::step, ::step].copy().view("i2")
    described = "".join(
        f"<ViewSetup><id>{n}</id><name>tile {n}</name><voxelSize><unit>um</unit>"
        "<size>0.4 0.4 2</size></voxelSize></ViewSetup>"
        for n in range(setups)
    )
    Path("views.xml").write_text(
        '<SpimData><SequenceDescription><ImageLoader format="bdv.hdf5"><hdf5>in.h5</hdf5>'
        f"</ImageLoader><ViewSetups>{described}</ViewSetups></SequenceDescription>"
        '<ViewRegistrations><ViewRegistration setup="1"><ViewTransform><affine>'
        "1 0 0 30 0 1 0 0 0 0 5 0</affine></ViewTransform></ViewRegistration></ViewRegistrations>"
        "</SpimData>"
    )


@pytest.mark.parametrize("name", ["in.h5", "views.xml"])
def test_bigdataviewer_is_unsigned_and_has_a_scene_for_each_setup(volumes, name):
    write_views(volumes, 2)
    (_, first), (scene, second) = opened(Path(name))
    np.testing.assert_array_equal([first, second], [volumes, volumes + 1])
    assert (scene.axes, scene.metadata.name, len(scene.levels)) == ("TZYX", "tile 1", 1)
    assert (scene.metadata.steps["Z"], scene.metadata.origins) == ((2, "um"), {"X": 12})
    np.testing.assert_array_equal(copied("in.h5/t00001/s00/0/cells")[1], volumes[1])


def test_bigdataviewer_without_its_xml_or_with_signed_values(volumes):
    write_views(volumes)
    Path("views.xml").unlink()
    with h5py.File("in.h5", "a") as file:
        file["s00"].attrs["dataType"] = "int16"
    with pytest.warns(UserWarning, match=r"voxel size is in in\.xml"):
        np.testing.assert_array_equal(copied("in.h5")[1], volumes.view("i2"))


def test_matlab_stores_its_axes_in_reverse(volumes):
    in_matlab = np.moveaxis(volumes[0], 0, -1)  # Rows, columns, frames.
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        for name, kind, data in (("Y", "uint16", in_matlab), ("mask", "logical", in_matlab // 999)):
            file.create_dataset(name, data=data.T).attrs["MATLAB_class"] = np.bytes_(kind)
    np.testing.assert_array_equal(copied("in.mat")[1], volumes[0])
    Path("old.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(999))
    with pytest.raises(BadFileError, match=r"-v7\.3"):
        Source(Path("old.mat"))


def test_nexus_names_its_signal_and_gives_its_coordinates(volumes):
    write("pixels.h5", data=volumes[0])
    with h5py.File("in.nxs", "w") as file:
        file["entry/dark"] = volumes[1]
        data = file.create_group("entry/data")
        data.attrs.update(NX_class="NXdata", signal="counts", axes=["time", "y", "x"])
        data["counts"] = h5py.ExternalLink("pixels.h5", "/data")
        for name, step, unit, count in (
            ("time", 50, "ms", 3),
            ("y", 2, "nm", 20),
            ("x", 3, "um", 24),
        ):
            data.create_dataset(name, data=step * np.arange(1, count + 1)).attrs["units"] = unit
    with pytest.warns(UserWarning, match="only its one stack, /entry/data/counts"):
        scene, pixels, sizes = copied("in.nxs")
    np.testing.assert_array_equal(pixels, volumes[0])
    assert (sizes, scene.metadata.origins["X"]) == ({"T": 0.05, "Y": 0.002, "X": 3}, 3)


def test_a_master_file_gives_its_blocks_as_one_movie_and_names_a_missing_one(volumes):
    Path("in").mkdir()
    links = {}
    for number, block in enumerate(volumes, 1):
        write(f"in/a_data_{number}.h5", data=block)
        links[f"entry__data__data_{number:06}"] = h5py.ExternalLink(f"a_data_{number}.h5", "/data")
    write("in/a_master.h5", **links)
    (path,) = denoise_file("in", "out", **COPY)
    np.testing.assert_array_equal(tifffile.imread(path), np.concatenate(volumes))
    Path("in/a_data_2.h5").unlink()
    with pytest.raises(BadFileError, match=r"a_data_2\.h5, which is missing"):
        Source(Path("in/a_master.h5"))


def test_a_virtual_dataset_is_checked_source_by_source(volumes, monkeypatch):
    Path("in").mkdir()
    layout = h5py.VirtualLayout((7, 20, 24), "u2")
    for n, block in enumerate(volumes):
        write(f"in/{n}.h5", data=block)
        layout[3 * n : 3 * n + 3] = h5py.VirtualSource(f"{n}.h5", "data", block.shape)
    with h5py.File("in/all.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    opened, real = [], completeness.open_hdf5
    monkeypatch.setattr(completeness, "open_hdf5", lambda p: opened.append(p.name) or real(p))
    with Source(Path("in/all.h5")):
        assert opened == ["0.h5", "1.h5"]
    with pytest.warns(UserWarning, match="15% of its pixels were never written"):
        np.testing.assert_array_equal(copied("in/all.h5")[1][:6], np.concatenate(volumes))
    write("in/1.h5", data=volumes[0])
    with pytest.raises(FileExistsError):
        denoise_file("in/all.h5", "out.ome.tif", **COPY)
    write("in/1.h5", renamed=volumes[0])
    with pytest.raises(BadFileError, match=r"1\.h5, which lacks data"):
        Source(Path("in/all.h5"))
    Path("in/1.h5").unlink()
    with pytest.raises(BadFileError, match=r"1\.h5, which is missing"):
        Source(Path("in/all.h5"))


@pytest.mark.parametrize("block", [512, 1024, 8192])
def test_a_user_block_of_any_size_and_loops_of_links(volumes, block):
    with h5py.File("in.h5", "w", userblock_size=block) as file:
        file["a/data"], file["a/up"] = volumes[0], file
        file["again"], file["nowhere"] = h5py.SoftLink("/a/data"), h5py.SoftLink("/gone")
    np.testing.assert_array_equal(opened(Path("in.h5"))[0][1], volumes[0])


@pytest.mark.parametrize(("name", "is_read"), [("Preview__Image", True), ("photo", False)])
def test_a_colour_picture_is_not_taken_for_the_stack(volumes, name, is_read):
    write("in.h5", plane=volumes[0, 0], **{name: np.zeros((20, 24, 3), "u1")})
    if is_read:
        np.testing.assert_array_equal(opened(Path("in.h5"))[0][1], volumes[0, 0])
    else:
        with pytest.raises(BadFileError, match=r"in\.h5/photo .*in\.h5/plane"):
            Source(Path("in.h5"))


def test_what_is_not_understood_or_was_not_written_is_named(volumes):
    with h5py.File("in.h5", "w") as file:
        data = file.create_dataset("data", (4, 20, 24), "u2", chunks=(1, 20, 24))
        data[:3], data.attrs["pixel_size"] = volumes[0], 0.3
    with warnings.catch_warnings(record=True, action="always") as told:
        copied("in.h5")
    said = " ".join(str(warning.message) for warning in told)
    assert "25% of its pixels" in said
    assert "field 'pixel_size'" in said


def test_imaris_names_a_linked_file_that_is_missing(volumes):
    write_imaris("in.ims", [volumes[:, None]], {})
    name = "DataSet/ResolutionLevel 0/TimePoint 1/Channel 0"
    with h5py.File("in.ims", "a") as file, h5py.File("late.h5", "w") as other:
        file.copy(name, other, "volume")
        del file[name]
        file[name] = h5py.ExternalLink("late.h5", "volume")
    np.testing.assert_array_equal(opened(Path("in.ims"))[0][1], volumes)
    Path("late.h5").unlink()
    with pytest.raises(BadFileError, match=r"late\.h5, which is missing"):
        Source(Path("in.ims"))


def test_a_scan_of_the_stage_is_no_axis_of_the_image(volumes):
    write("in.nxs", scan__data=volumes[0], scan__x=[0, 5, 10])
    with h5py.File("in.nxs", "a") as file:
        file["scan"].attrs.update(NX_class="NXdata", signal="data", axes=["x", "row", "col"])
    assert opened(Path("in.nxs"))[0][0].axes == "PYX"


def test_gaps_among_time_points_are_named_and_lose_nothing(volumes):
    write_imaris("in.ims", [volumes[:, None]], {})
    write_views(volumes)
    with h5py.File("in.ims", "a") as imaris, h5py.File("in.h5", "a") as views:
        imaris["DataSet/ResolutionLevel 0"].move("TimePoint 1", "TimePoint 3")
        views.move("t00001", "t00003")
    for name in ("in.ims", "in.h5"):
        ((scene, pixels),) = opened(Path(name))
        np.testing.assert_array_equal(pixels, volumes)
        assert "time points jump from 0 to 3" in scene.metadata.notes[0]


def test_an_unrelated_name_or_dead_link_does_not_hide_the_image(volumes):
    write("in.h5", image=volumes[0, 0], notes=h5py.ExternalLink("gone.h5", "/"))
    with h5py.File("in.h5", "a") as file:
        file[b"caf\xe9"] = 1
    ((scene, pixels),) = opened(Path("in.h5"))
    np.testing.assert_array_equal(pixels, volumes[0, 0])
    assert "gone.h5" in scene.metadata.notes[0]
