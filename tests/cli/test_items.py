"""How a file's pictures, or a video's frames, become what the denoiser is given."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpu_bm3d
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches import video
from gpu_bm3d.file_batches.findings import Findings
from gpu_bm3d.file_batches.items import make_item
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.file_batches.stacks import arrange_pictures
from gpu_bm3d.file_batches.video import VideoDenoiser
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.picture import NoData, Picture, StackAxis

from ..support import moving, noisy


def picture_of(channels=1, model="grey", images=1, side=20, **details):
    samples = np.random.default_rng(0).integers(1, 200, (images, side, side, channels), np.uint16)
    return Picture(samples, model, **details)


def item_of(picture, is_plane=False, is_dicom=False, **options):
    (picture_set,) = arrange_pictures([picture], None)
    return make_item(picture_set, Options(**options), is_plane=is_plane, is_dicom=is_dicom)


def stack_of(axes, **details):
    """Return a picture with axes such as "T2 ?3"."""
    axes = tuple(StackAxis(name=axis[:-1], length=int(axis[-1])) for axis in axes.split())
    return picture_of(images=np.prod([axis.length for axis in axes]), side=2, axes=axes, **details)


@pytest.mark.parametrize(
    "axes, for_video, for_volume",
    [
        ("?2 ?3", 0, 1),
        ("Z2 T3", 1, 0),
        ("T2 ?3", 0, 1),
        ("?2 Z3", 0, 1),
        ("T2 C3", 0, 0),
        ("T1 C2 Z3", 2, 2),
        ("series2 ?3", 1, 1),
        ("series2 Z1", None, None),
    ],
)
def test_the_planes_lie_along_the_named_axis_or_the_likeliest(axes, for_video, for_volume):
    for kind, expected in (("video", for_video), ("volume", for_volume)):
        (found,) = arrange_pictures([stack_of(axes)], kind)
        assert found.plane_axis == expected
        assert found.kind == (None if expected is None else kind)


def test_channels_are_never_taken_for_planes():
    with pytest.raises(FileError, match="no Z axis"):
        arrange_pictures([stack_of("C3")], "volume")


@pytest.mark.parametrize("axes, expected", [("T2 Z3", 1), ("T2 Z1", None)])
def test_only_depth_is_joined_unasked(axes, expected):
    (found,) = arrange_pictures([stack_of(axes, default_stack="volume")], None)
    assert found.plane_axis == expected


def test_like_pages_make_a_stack_and_other_pictures_stay_apart():
    pages = [picture_of(), picture_of(side=8), picture_of(), picture_of(model="inverted grey")]
    others = [picture_of(images=3), picture_of(images=3), picture_of(kept=1)]
    found = arrange_pictures(pages + others, "volume")
    assert [each.leading_shape for each in found] == [(2,), (), (), (3,), (3,)]


@pytest.mark.parametrize(
    "channels, model, details, opponent, is_mosaic",
    [
        (3, "rgb", {}, True, False),
        (3, "other", {}, False, False),
        (4, "cmyk", {}, False, False),
        (5, "other", {}, True, False),
        (1, "grey", {"mosaic_period": 2}, False, True),
        (36, "other", {"develop": print}, False, True),
        (3, "other", {"develop": print}, False, False),
    ],
)
def test_only_colours_and_bands_are_mixed(channels, model, details, opponent, is_mosaic):
    settings = item_of(picture_of(channels, model, **details)).source.settings
    assert settings.opponent is opponent
    assert settings.hints.is_mosaic is is_mosaic


def test_rgb_that_is_grey_throughout_is_denoised_as_one_channel():
    picture = picture_of(3, "rgb")
    picture.samples[...] = picture.samples[..., :1]
    assert item_of(picture).array.shape == (1, 20, 20, 1)
    assert item_of(picture, is_plane=True).array.shape == (1, 20, 20, 3)
    picture.samples[0, 5, 5, 2] += 1
    assert item_of(picture).array.shape == (1, 20, 20, 3)


def test_a_colour_files_bit_depth_is_the_peak_for_estimating():
    picture = picture_of(3, "rgb", max_sample=1023)
    assert item_of(picture).source.settings.data_range == 1023
    assert item_of(picture, sigma=5).source.settings.data_range is None
    assert item_of(picture, settings=Settings(data_range=9)).source.settings.data_range == 9
    assert item_of(picture_of(max_sample=1023)).source.settings.data_range is None


def test_a_files_own_noise_model_yields_to_the_users():
    picture = picture_of(noise="poisson")
    assert item_of(picture).noise == item_of(picture_of(), noise="poisson").noise != item_of(picture_of()).noise
    assert item_of(picture, noise="white").noise == item_of(picture_of(), noise="white").noise
    assert_array_equal(item_of(picture, sigma=5).noise, item_of(picture_of(), sigma=5).noise)


def test_a_plane_with_no_gaps_is_set_up_like_its_neighbours_with_some():
    picture = picture_of(no_data=NoData.only(0))
    assert item_of(picture).source.settings.nan_policy == "raise"
    plane = item_of(picture, is_plane=True)
    assert plane.source.settings.nan_policy == "omit"
    assert plane.array.dtype == np.float32


@pytest.mark.parametrize(
    "channels, is_rgb, keywords, pixels",
    [
        (1, False, {"strength": 0.5}, 3 * 16 * 24),
        (2, False, {"strength": 1.5, "opponent": False}, 0),
        (3, True, {"strength": (0.5, 1.5)}, 3 * 16 * 24),
    ],
    ids=["luma", "chroma", "rgb"],
)
@pytest.mark.parametrize("joins_frames", [True, False])
def test_a_videos_luma_and_chroma_each_get_their_strength(channels, is_rgb, keywords, pixels, joins_frames):
    clip = noisy(moving(3, 16, 24, name="astronaut"), 20)[..., :channels].clip(0, 255).astype(np.uint8)
    options = Options(Settings(profile="draft", backend="cpu", strength=(0.5, 1.5)), sigma=20)
    findings = Findings(options, wants_preview=False)
    denoiser = VideoDenoiser(options, joins_frames, findings)

    result = list(denoiser(clip, is_rgb, 255))

    common = {"channel_axis": -1, "time_axis": 0 if joins_frames else None, "profile": "draft", "backend": "cpu"}
    assert_array_equal(result, gpu_bm3d.denoise(clip, 20, **common, **keywords))
    assert denoiser.pixels == pixels
    assert findings.is_changed


def test_a_videos_chroma_is_no_colour_image_and_has_the_videos_peak(monkeypatch):
    seen = []
    monkeypatch.setattr(video, "denoise_planes", lambda items, settings, dtype: seen.append(settings) or [])
    denoiser = VideoDenoiser(Options(), joins_frames=True, findings=Findings(Options(), wants_preview=False))
    list(denoiser([np.zeros((8, 8, 2), np.uint16)], False, 1023))
    assert seen[0].data_range == 1023
    assert not seen[0].opponent


def test_the_planes_of_a_dicom_series_are_floats_whatever_their_slopes():
    assert item_of(picture_of(), is_plane=True, is_dicom=True).array.dtype == np.float32
    assert item_of(picture_of(), is_plane=True).array.dtype == np.uint16
    assert item_of(picture_of(), is_dicom=True).array.dtype == np.uint16
