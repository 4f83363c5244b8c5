"""With --stack, a series of files is one stack."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

import gpu_bm3d
from gpu_bm3d.file_batches.series import find_series
from gpu_bm3d.file_batches.tasks import Task
from gpu_bm3d.inputs import plane_streams

from ..support import denoised, moving, need, noisy
from .folders import files, read_report

CLIP = noisy(moving(100, 24, 32), np.linspace(8, 20, 100)[:, None, None]).clip(0, 255).astype(np.uint8)


def write_frames(frames, folder="in"):
    """Number them with no padding, so that the order of their names is not theirs."""
    Path(folder).mkdir(exist_ok=True)
    for i, frame in enumerate(frames):
        text = PngImagePlugin.PngInfo()
        text.add_text("Title", f"frame {i}")
        Image.fromarray(frame).save(f"{folder}/f{i}.png", pnginfo=text)


def read_frames(places, folder="out"):
    return np.array([Image.open(f"{folder}/f{i}.png") for i in places])


@pytest.fixture
def run(command):
    def run(*options, status=0):
        found, text = command("denoise", "in", "-o", "out", "--profile", "draft", *options)
        assert found == status, text
        return text

    return run


@pytest.mark.parametrize("kind, axis", [("video", "time_axis"), ("volume", "z_axis")])
def test_numbered_images_give_what_their_array_does(run, kind, axis):
    write_frames(CLIP[:60])
    text = run("--stack", kind, "--report", "report")
    assert_array_equal(read_frames(range(60)), denoised(CLIP[:60], profile="draft", **{axis: 0}))
    assert Image.open("out/f11.png").text["Title"] == "frame 11"
    assert f"60 joined as planes of one {kind}" in text
    assert "note" not in text
    assert "hint" not in text
    sigmas = [line["sigma"] for line in read_report("report")]
    assert len(sigmas) == 60
    assert 8 < sigmas[0] < sigmas[-1] < 17


@pytest.mark.parametrize("lost, slabs", [([3], 1), ([44], 2), (range(90, 100), 1), (range(30, 100), 3)])
def test_a_run_that_was_cut_short_resumes_to_the_same_result(run, monkeypatch, lost, slabs):
    write_frames(CLIP)
    run("--stack", "video")
    expected = read_frames(range(100))
    assert not np.array_equal(expected, CLIP)
    for i in lost:
        Path(f"out/f{i}.png").unlink()
    denoise_slab = mock.Mock(wraps=plane_streams.denoise_array)
    monkeypatch.setattr(plane_streams, "denoise_array", denoise_slab)
    assert f"{len(lost)} done, {100 - len(lost)} skipped" in run("--stack", "video")
    assert_array_equal(read_frames(range(100)), expected)
    assert denoise_slab.call_count == slabs


def test_without_the_option_there_is_one_hint(run):
    write_frames(CLIP[:6])
    assert run("--sigma", 10).count("--stack video or volume joins them") == 1
    assert_array_equal(read_frames(range(6)), gpu_bm3d.denoise(CLIP[:6], 10, profile="draft"))


@pytest.mark.parametrize("count, has_hint", [(3, False), (4, True)])
def test_the_hint_takes_four_files(run, count, has_hint):
    write_frames(CLIP[:count])
    Image.fromarray(CLIP[0]).save("in/cover.png")
    assert ("--stack" in run("--sigma", 10)) == has_hint


def test_files_in_different_folders_or_of_different_sizes_are_not_joined(command):
    write_frames(CLIP[:2], "a")
    write_frames(CLIP[:2], "b")
    Image.fromarray(CLIP[0, :8]).save("b/f2.png")
    found = find_series([Task(Path(name), Path(name)) for name in files()], "video", 1 << 20)
    assert [len(series) for series in found] == [2, 2, 1]


def test_a_series_that_cannot_be_denoised_fails_as_a_whole_and_the_rest_go_on(run, monkeypatch):
    write_frames(CLIP[:60])  # more than a slab, so that some are still unread
    Image.fromarray(CLIP[0]).save("in/z.png")
    monkeypatch.setattr(plane_streams, "denoise_array", mock.Mock(side_effect=MemoryError))
    assert "1 done, 0 skipped, 60 failed" in run("--stack", "video", "--sigma", 10, status=1)


def test_what_cannot_be_joined_is_named_and_the_rest_is_joined(run):
    write_frames(CLIP[:8])
    Image.fromarray(CLIP[3]).convert("RGB").save("in/f3.png")
    Image.fromarray(CLIP[0]).save("in/cover.png")
    Path("in/f5.png").write_bytes(Path("in/f5.png").read_bytes()[:300])
    lines = run("--stack", "video", "--sigma", 10, status=1).splitlines()
    alone = [Path(line.split(":")[0]).name for line in lines if "denoised alone" in line]
    assert sorted(alone) == ["cover.png", "f3.png"]
    good = [0, 1, 2, 4, 6, 7]
    assert_array_equal(read_frames(good), gpu_bm3d.denoise(CLIP[good], 10, profile="draft", time_axis=0))


def test_a_series_has_a_preview_and_no_file_of_it_is_called_alone(run):
    write_frames(CLIP[:2])
    text = run("--stack", "video", "--sigma", 10, "--preview", "preview.png")
    assert "Wrote preview.png" in text
    assert f"2 joined as planes of one video, which starts with {Path('in/f0.png')}" in text
    assert "alone" not in text


def test_numbered_stacks_stay_apart(run):
    Path("in").mkdir()
    for i in range(2):
        tifffile.imwrite(f"in/s{i}.tif", CLIP[6 * i : 6 * i + 6])
    assert "alone" not in run("--stack", "volume", "--sigma", 10)
    assert_array_equal(tifffile.imread("out/s1.tif"), gpu_bm3d.denoise(CLIP[6:12], 10, profile="draft", z_axis=0))


def test_a_black_frame_does_not_break_a_colour_series(run):
    clip = noisy(moving(6, 24, 32, 1, "astronaut"), 10).clip(0, 255).astype(np.uint8)
    clip[0] = 0
    write_frames(clip)
    assert "6 joined as planes" in run("--stack", "video", "--sigma", 10)
    assert_array_equal(read_frames(range(6)), gpu_bm3d.denoise(clip, 10, channel_axis=-1, time_axis=0, profile="draft"))


@pytest.mark.parametrize(
    "kind, series",
    [
        ("video", ["a9 a10 a11", "b1 b2"]),
        ("video", ["x_t1_z1 x_t2_z1", "x_t1_z2 x_t2_z2"]),
        ("volume", ["x_t1_z1 x_t1_z2", "x_t2_z1 x_t2_z2"]),
        ("volume", ["x_z1_c1 x_z2_c1", "x_z1_c2 x_z2_c2"]),
        ("volume", ["x_t1_c1 x_t2_c1", "x_t1_c2 x_t2_c2"]),
        ("video", ["x_1_ch0 x_2_ch0", "x_1_ch1 x_2_ch1"]),
        ("video", ["1_0 2_0 3_0", "1_1 2_1 3_1"]),
        ("video", ["12-59-58 12-59-59 13-00-00"]),
        ("video", ["1_0 2_0 3_0 4_0", "1_1 3_1 4_1"]),
        ("video", ["1_cam1 2_cam1 3_cam1", "1_cam2 3_cam2"]),
        ("volume", ["slice1_pos5 slice2_pos10 slice3_pos15"]),
        ("volume", ["frame1_1700 frame2_1740 frame3_1781"]),
        ("volume", ["z_0.5mm z_0.75mm z_1mm z_1.25mm z_1.5mm"]),
        ("video", ["x_c1", "x_c2", "x_c3"]),
        ("video", ["x_c1", "x_c2", "x_c3", "x_c4"]),
        ("video", ["x_c1 x_c2 x_c3 x_c4 x_c5"]),
        ("video", ["x_t1_1 x_t2_1", "x_t1_2 x_t2_2", "x_t1_3 x_t2_3"]),
        ("video", ["x_1_z1 x_2_z1", "x_1_z2 x_2_z2", "x_1_z3 x_2_z3"]),
        ("video", ["1_c1 2_c1 3_c1", "4_c2 5_c2 6_c2"]),
        ("video", ["1_1 1_2", "2_1 2_2"]),
        ("video", ["1_58 1_59 2_00 2_01"]),
        ("video", ["1.2.9 1.2.10 1.2.11"]),
    ],
)
def test_the_numbers_in_names_tell_stacks_apart(tmp_path, kind, series):
    paths = sorted(tmp_path / f"{name}.png" for names in series for name in names.split())
    for path in paths:
        Image.fromarray(CLIP[0]).save(path)
    found = find_series([Task(path, path, None) for path in paths], kind, 1 << 20)
    assert sorted(" ".join(task.source.stem for task in tasks) for tasks in found) == sorted(series)


def write_slice(name, values, series, place, instance, slope=1, **attributes):
    pydicom = need("pydicom", "the extra science")
    found = pydicom.Dataset()
    found.SOPClassUID = pydicom.uid.CTImageStorage
    found.SeriesInstanceUID = series
    found.InstanceNumber = instance
    found.ImageOrientationPatient = [0, 1, 0, 0, 0, -1]  # sagittal
    found.ImagePositionPatient = [-place, 7, 9]
    found.RescaleSlope = slope
    found.RescaleIntercept = 0
    found.update(attributes)
    found.set_pixel_data((values / slope).astype(np.int16), "MONOCHROME2", 16)
    Path("in").mkdir(exist_ok=True)
    found.save_as(f"in/{name}", enforce_file_format=True)


def series_in_folder(kind):
    found = find_series([Task(path, path) for path in Path("in").iterdir()], kind, 1 << 20)
    return sorted(" ".join(task.source.name for task in tasks) for tasks in found)


def test_dicom_slices_are_joined_by_series_and_position(run):
    rng = np.random.default_rng(0)
    volumes = {"1.2.3": 2.0 * CLIP[:9], "1.2.4": 2.0 * CLIP[20:29]}
    names = {series: [f"{name:x}" for name in rng.integers(1 << 40, size=9)] for series in volumes}
    for series, volume in volumes.items():
        for place, instance in enumerate(rng.permutation(9).tolist()):
            write_slice(names[series][place], volume[place], series, place, instance, slope=1 + place % 2)
    run("--stack", "volume", "--sigma", 20)
    for series, volume in volumes.items():
        slices = [need("pydicom", "").dcmread(f"out/{name}") for name in names[series]]
        values = np.array([each.pixel_array * each.RescaleSlope for each in slices])
        assert np.abs(values - denoised(volume, 20, z_axis=0, profile="draft")).max() < 1.01
        assert [each.ImagePositionPatient[0] for each in slices] == [-place for place in range(9)]
        assert len({each.SeriesInstanceUID for each in slices} - {series}) == 1


@pytest.mark.parametrize("kind, series", [("volume", ["0 1 2", "3 4 5"]), ("video", ["0 3", "1 4", "2 5"])])
def test_a_dicom_series_that_repeats_its_positions_has_a_time(command, kind, series):
    for i in range(6):
        write_slice(str(i), CLIP[i], "1.2.3", place=i % 3, instance=i)
    assert series_in_folder(kind) == series


def test_dicom_slices_at_one_position_are_a_series_in_the_order_of_their_instances(command):
    for name, instance in zip("abc", (2, 3, 1), strict=True):
        write_slice(name, CLIP[0], "1.2.3", place=0, instance=instance)
    assert series_in_folder("volume") == ["c a b"]


def test_a_dicom_series_that_visits_each_position_once_is_one_video(command):
    for i in range(3):
        write_slice(str(i), CLIP[i], "1.2.3", place=i, instance=i)
    assert series_in_folder("video") == ["0 1 2"]


def test_a_missing_slice_does_not_mix_the_times(command):
    for i in (0, 2, 3, 4, 5):
        write_slice(str(i), CLIP[i], "1.2.3", place=i % 3, instance=i, TemporalPositionIdentifier=1 + i // 3)
    assert series_in_folder("volume") == ["0 2", "3 4 5"]


@pytest.mark.parametrize("slices, axes", [(1, {}), (2, {"z_axis": 1})])
def test_the_times_of_a_nifti_are_mixed_only_when_asked(command, slices, axes):
    nibabel = need("nibabel", "the extra science")
    series = CLIP[: 6 * slices].reshape(6, slices, 24, 32).astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(series.T, np.eye(4)), "in.nii")
    for options, expected in (((), axes), (("--stack", "video"), {"time_axis": 0})):
        command("denoise", "in.nii", "-o", "out.nii", "--sigma", 10, "--profile", "draft", "--overwrite", *options)
        result = nibabel.load("out.nii", mmap=False).get_fdata().T
        assert_array_equal(result, denoised(series, 10, profile="draft", **expected))
