"""How files are sorted into inputs, outputs and series, and their pictures into what is denoised together."""

import errno
from hashlib import sha256
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from gpu_bm3d import PoissonGaussianNoise
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches import video
from gpu_bm3d.file_batches.discovery import InputKind, kind_of, list_inputs
from gpu_bm3d.file_batches.findings import Findings
from gpu_bm3d.file_batches.items import make_item
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.file_batches.outputs import default_output, find_default_tasks, find_tasks
from gpu_bm3d.file_batches.series import find_series
from gpu_bm3d.file_batches.stacks import arrange_pictures
from gpu_bm3d.file_batches.tasks import Task
from gpu_bm3d.files.picture import NoData, Picture, StackAxis, from_pixels

from ..files.samples import write_dicom
from ..support import posix
from .folders import CLIP, IMAGE, files, make, write_video


@pytest.fixture(autouse=True)
def in_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def series_of(names, kind="video"):
    found = find_series([Task(Path(name), Path(name)) for name in names], kind, 1 << 20)
    return [[task.source.as_posix() for task in series] for series in found]


def item_of(*pictures, is_plane=False, **options):
    (picture_set,) = arrange_pictures(list(pictures), "video")
    return make_item(picture_set, Options(**options), is_plane=is_plane, is_dicom=False)


# Inputs and outputs.


@pytest.mark.parametrize(
    "name, start, kind",
    [
        ("damaged.png", b"", InputKind.CORE),
        ("misnamed.dcm", b"\x89PNG\r\n\x1a\n", InputKind.CORE),
        ("damaged.dcm", b"", InputKind.OTHER),
        ("no suffix", b"SIMPLE  = ", InputKind.OTHER),
        ("not read.GIF", b"", InputKind.OTHER),
        ("notes.txt", b"", None),
    ],
)
def test_the_kind_of_a_file_that_is_found(name, start, kind):
    Path(name).write_bytes(start)
    assert kind_of(Path(name)) is kind


@pytest.mark.parametrize("name", ["in", "in/*.png", "in/?.png", "in/[a-e].png"])
def test_inputs_are_listed_in_the_order_of_their_names(name):
    make(*(f"in/{letter}.png" for letter in "cadeb"))
    assert [each.path.stem for each in list_inputs([name], False, Path("out")).inputs] == list("abcde")


def test_two_stars_match_any_depth_of_folders():
    make("in/a.png", "in/x/y/b.png")
    inputs = list_inputs(["in/**/*.png"], False, Path("out")).inputs
    assert [each.relative for each in inputs] == [Path("a.png"), Path("x/y/b.png")]


def test_a_folder_that_cannot_be_read_is_named(monkeypatch):
    make("in/a.png")
    with monkeypatch.context() as patch, pytest.raises(ValueError, match=r"folder in cannot be read \(Denied\)"):
        patch.setattr(Path, "iterdir", Mock(side_effect=OSError(errno.EACCES, "Denied")))
        list_inputs(["in"], False, Path("out"))


def test_the_root_has_no_default_output():
    with pytest.raises(ValueError, match="nothing can be written beside"):
        default_output(Path(Path.cwd().anchor))


def test_a_folders_default_outputs_take_the_format_and_may_replace_nothing():
    make("in/a.png")
    (task,), _ = find_default_tasks(["in"], form="tif")
    assert task == Task(Path("in/a.png"), Path("in_denoised/a.tif"), ".tif", is_named=False, may_replace=False)


def test_a_file_of_a_rarer_format_keeps_its_suffix_to_avoid_a_clash():
    make("in/a.png")
    Path("in/a.dcm").touch()
    tasks, _ = find_tasks(["in"], "out", form="tif")
    assert [task.target.name for task in tasks] == ["a.dcm.tif", "a.tif"]


def test_a_suffix_of_no_format_is_kept_only_for_an_image():
    Path("a.txt").write_text("words")
    with pytest.raises(ValueError, match="not a format that can be written"):
        find_tasks(["a.txt"], "b.txt")


# Series.


@pytest.mark.parametrize(
    "kind, label",
    [("video", label) for label in ("t", "TP", "time_", "frame-")]
    + [("volume", label) for label in ("Z", "slice_", "plane-")],
)
def test_a_label_marks_the_number_that_counts_the_planes(kind, label):
    names = [f"{label}{plane}_{other}.png" for other in (1, 2, 3) for plane in (1, 2)]
    make(*names)
    assert series_of(names, kind) == [names[:2], names[2:4], names[4:]]


@pytest.mark.parametrize("label", "c CH channel_ cam camera- w s p pos position xy well".split())
def test_a_label_marks_files_as_channels_or_places(label):
    names = [f"x_{label}1.png", f"x_{label}2.png"]
    make(*names)
    assert len(series_of(names)) == 2


@pytest.mark.parametrize("word", ["pic", "shot", "quiz"])
def test_the_last_letter_of_a_word_is_no_label(word):
    names = [f"{word}{other}_{plane}.png" for other in (1, 2) for plane in (1, 2, 3)]
    make(*names)
    assert series_of(names, "video") == series_of(names, "volume") == [names[:3], names[3:]]
    assert len(series_of([names[0], names[3]])) == 1


def test_numbered_videos_are_no_series():
    write_video("1.mkv", CLIP)
    write_video("2.mkv", CLIP)
    assert series_of(files()) == [["1.mkv"], ["2.mkv"]]


def test_dicom_slices_in_different_folders_are_not_joined():
    for name in ("a/1", "a/2", "b/3"):
        write_dicom(name, IMAGE.astype("u2"))
    assert series_of(files()) == [["a/1", "a/2"], ["b/3"]]


def test_dicom_slices_go_by_the_numbers_in_their_names_if_one_has_no_position():
    axial = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    write_dicom("9", IMAGE.astype("u2"), ImagePositionPatient=[0, 0, 5], **axial)
    write_dicom("10", IMAGE.astype("u2"), **axial)
    write_dicom("11", IMAGE.astype("u2"), ImagePositionPatient=[0, 0, 1], **axial)
    assert series_of(files(), "volume") == [["9", "10", "11"]]


# Pictures.


@pytest.mark.parametrize("other", [from_pixels(IMAGE.astype("u2")), from_pixels(IMAGE, mosaic_period=2)])
def test_pages_of_another_dtype_or_pattern_make_another_stack(other):
    assert len(arrange_pictures([from_pixels(IMAGE), other], "video")) == 2


def test_axes_that_do_not_fit_the_count_of_pages_are_ignored():
    axes = (StackAxis("T", 2), StackAxis("Z", 2))
    (found,) = arrange_pictures([from_pixels(IMAGE, axes=axes) for _ in range(3)], "volume")
    assert (found.leading_shape, found.plane_axis) == ((3,), 0)


def test_an_unnamed_axis_is_likelier_than_one_with_the_other_name():
    def plane_axis(first, second, kind):
        picture = Picture(CLIP[..., None], "grey", axes=(StackAxis(first, 2), StackAxis(second, 2)))
        return arrange_pictures([picture], kind)[0].plane_axis

    assert plane_axis("Z", "?", "video") == 1
    assert plane_axis("?", "T", "volume") == 0


def test_a_gap_in_any_page_makes_the_whole_stack_omit_nan():
    pages = [from_pixels(np.full((4, 4), value, "u1"), no_data=NoData.only(0)) for value in (1, 0, 2)]
    item = item_of(*pages)
    assert item.source.settings.nan_policy == "omit"
    np.testing.assert_array_equal(item.array[:, 0, 0, 0], [1, np.nan, 2])


def test_nan_is_refused_in_any_page_and_beside_a_files_own_mark():
    pages = [from_pixels(np.array([[-9, value]], "f4"), no_data=NoData.only(-9)) for value in (1, np.nan)]
    with pytest.raises(ValueError, match="--nan-policy omit"):
        item_of(*pages)


@pytest.mark.parametrize(
    "pixel, model, channels",
    [([1, 2, 1], "rgb", 3), ([2, 1, 1], "rgb", 3), ([np.nan] * 3, "rgb", 1), ([1, 1, 1], "other", 3)],
)
def test_which_three_channels_count_as_grey(pixel, model, channels):
    samples = np.ones((1, 4, 4, 3))
    samples[0, 1, 1] = pixel
    assert item_of(Picture(samples, model), settings=Settings(nan_policy="omit")).array.shape[-1] == channels


def test_a_plane_of_wide_integers_loses_nothing_as_floats():
    plane = from_pixels(np.full((4, 4), 2**30 + 1, "i4"), no_data=NoData.only(0))
    assert float(item_of(plane, is_plane=True).array.max()) == 2**30 + 1


# A video's frames.


def findings_of_video(monkeypatch, result_for, channels=1, is_rgb=False, **settings):
    """Pass two frames to a stand-in for the denoiser, and return the findings and the settings that it got."""
    denoise = Mock(side_effect=lambda items, *_: ((item, result_for(item.array)) for item in items))
    monkeypatch.setattr(video, "denoise_planes", denoise)
    options = Options(Settings(**settings))
    findings = Findings(options, wants_preview=True)
    list(video.VideoDenoiser(options, True, findings)(np.ones((2, 8, 8, channels)), is_rgb, 255))
    return findings, denoise.call_args.args[1]


def test_frames_that_come_back_the_same_are_no_change(monkeypatch):
    findings, _ = findings_of_video(monkeypatch, np.copy)
    assert not findings.is_changed


def test_a_videos_preview_is_of_its_luma_before_and_after(monkeypatch):
    luma, _ = findings_of_video(monkeypatch, np.negative)
    chroma, _ = findings_of_video(monkeypatch, np.negative, channels=2)
    assert (luma.preview.before.max(), luma.preview.after.max()) == (1, -1)
    assert chroma.preview is None


def test_a_frames_error_ends_its_video(monkeypatch):
    with pytest.raises(MemoryError):
        findings_of_video(monkeypatch, lambda frame: MemoryError())


def test_an_rgb_videos_channels_stay_apart_if_that_is_asked(monkeypatch):
    _, settings = findings_of_video(monkeypatch, np.copy, channels=3, is_rgb=True, opponent=False)
    assert not settings.opponent


# The recipe.


def test_the_recipe_keeps_its_text_with_every_option_given():
    settings = Settings(
        profile="fast", strength=(0.5, 2), data_range=4095, opponent=False, nan_policy="omit", hot_pixels=True
    )
    assert Options(settings, sigma=0.0, depth=np.dtype("u2"), stack="volume").recipe == (
        "profile fast, noise sigma 0, strength 0.5,2, as volume, data range 4095, channels apart, NaN policy omit, "
        "hot pixels removed, depth uint16"
    )


def test_a_known_model_is_named_in_the_recipe_by_its_hash():
    model = PoissonGaussianNoise(2)
    assert Options(noise=model).recipe.endswith(sha256(repr(model).encode()).hexdigest()[:12])


# Rare names.


@posix
def test_a_broken_link_to_an_image_is_an_input_so_that_it_is_reported():
    Path("link.png").symlink_to("gone.png")
    assert kind_of(Path("link.png")) is InputKind.CORE


def test_a_tiff_of_a_compressed_fits_file_is_not_named_as_fits():
    assert default_output(Path("m31.fits.fz"), "tif") == Path("m31_denoised.tif")
