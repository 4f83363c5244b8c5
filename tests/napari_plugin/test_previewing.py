"""A preview is that part of what Apply gives."""

from concurrent.futures import CancelledError

import dask.array as da
import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.napari import previewing
from gpu_bm3d.napari.preview_layer import removed
from gpu_bm3d.napari.previewing import Preview, Previewer, Request
from gpu_bm3d.napari.regions import affordable, as_slices, slabs_around
from gpu_bm3d.napari.tasks import Task

from ..support import rms
from .samples import apply, colour, grey, hyperstack, options_for, source_of, video, wide


def request_for(source, options, *spans, level=0, **more):
    region = tuple(range(*span) for span in spans)
    return Request(source=source, options=options, level=level, region=region, **more)


def assert_shows_what_apply_gives(data, options, *spans, level=0):
    request = request_for(source_of(data), options, *spans, level=level)
    preview = Previewer().preview(request, Task())
    part = as_slices(request.region)
    np.testing.assert_array_equal(preview.noisy, np.asarray(request.source.levels[level])[part])
    np.testing.assert_allclose(preview.denoised, np.asarray(apply(data, options)[level])[part], atol=0.01, strict=True)
    assert rms(preview.denoised, preview.noisy) > 3
    assert preview.is_exact


@pytest.mark.parametrize("columns", [(0, 50), (411, 790), (1100, 1200)])
@pytest.mark.parametrize("choices", [{}, {"noise": "white", "strength": 2.5}], ids=["varying", "heavy"])
def test_a_part_of_an_image_gets_the_whole_images_noise_and_its_halo(columns, choices):
    assert_shows_what_apply_gives(wide(), options_for(2, **choices), (5, 60), columns)


def test_a_part_of_a_tall_lazy_image():
    assert_shows_what_apply_gives(da.from_array(wide().T, chunks=100), options_for(2), (500, 600), (0, 64))


@pytest.mark.parametrize("frame", [43, 50, 89])
def test_a_frame_of_a_long_video_gets_its_slabs(frame):
    options = options_for(3, time=0, stack="video", profile="draft")
    assert_shows_what_apply_gives(video(90, 24, 24), options, (frame, frame + 1), (0, 24), (3, 20))


@pytest.mark.parametrize("stack", [None, "volume"])
def test_a_side_view_of_one_channel_of_a_hyperstack(stack):
    options = options_for(5, time=0, channel=1, depth=2, stack=stack)
    assert_shows_what_apply_gives(hyperstack(), options, (1, 2), (1, 2), (1, 5), (7, 8), (0, 40))


def test_colours_with_opacity():
    options = options_for(3, channel=2, has_alpha=True, mix_channels=True)
    assert_shows_what_apply_gives(colour(alpha=True), options, (3, 30), (0, 48), (0, 4))


def test_a_coarser_level():
    assert_shows_what_apply_gives([grey(80, 96), grey()], options_for(2, sigma=2.0), (0, 40), (8, 48), level=1)


def test_the_noise_is_that_of_the_whole_image_that_is_shown():
    images = np.stack([wide(), wide() / 4])
    source = source_of(images)
    previewer = Previewer()
    for index, kind in [(0, "white"), (1, "white"), (1, "speckle")]:
        spans = (index, index + 1), (0, 9), (0, 9)
        preview = previewer.preview(request_for(source, options_for(3, noise=kind), *spans, only_noise=True), Task())
        assert preview.noise == gpu_bm3d.estimate_noise(images[index], kind)
        assert preview.denoised is None


def test_the_noise_of_a_stack_is_that_of_the_plane_that_is_shown():
    frames = video(90, 24, 24) * np.linspace(1, 4, 90)[:, None, None]
    source = source_of(frames)
    options = options_for(3, time=0, stack="video", noise="white")
    previewer = Previewer()
    for frame in (50, 70):
        request = request_for(source, options, (frame, frame + 1), (0, 9), (0, 9), only_noise=True)
        assert previewer.preview(request, Task()).noise == gpu_bm3d.estimate_noise(frames[frame], "white")


def test_another_level_or_slab_is_read_anew():
    levels = [video(90, 24, 24), video(90, 16, 16) + 50]
    source = source_of(levels)
    options = options_for(3, time=0, stack="video", profile="draft")
    previewer = Previewer()
    for level, frame in [(0, 2), (1, 2), (1, 60)]:
        request = request_for(source, options, (frame, frame + 1), (0, 16), (0, 16), level=level)
        np.testing.assert_array_equal(previewer.preview(request, Task()).noisy[0], levels[level][frame, :16, :16])


def test_of_a_large_image_only_a_chunk_around_the_region_is_denoised(monkeypatch):
    chunks = []
    monkeypatch.setattr(gpu_bm3d, "denoise", lambda image, **_: chunks.append(image.chunks) or image)
    Previewer().preview(request_for(source_of(wide()), options_for(2), (0, 64), (400, 800)), Task())
    assert chunks == [((64,), (400, 400, 400))]


def counting(image, reads):
    def read(chunk):
        reads.append(chunk.size)
        return chunk

    return da.from_array(image, chunks=(64, 100)).map_blocks(read, meta=image[:0, :0])


def test_a_lazy_image_is_read_once_for_many_previews():
    reads = []
    source = source_of(counting(wide(), reads))
    previewer = Previewer()
    for strength in (1, 2):
        previewer.preview(request_for(source, options_for(2, strength=strength), (0, 9), (0, 9)), Task())
    assert sum(reads) == wide().size


@pytest.fixture
def too_large_to_hold(monkeypatch):
    monkeypatch.setattr(previewing, "MOST_HELD", 1000)
    monkeypatch.setattr("gpu_bm3d.napari.options.IMAGE_TILE", 300)


def test_of_a_huge_image_the_noise_is_found_once_and_then_only_surroundings_are_read(too_large_to_hold):
    image = wide(64, 2400)
    reads = []
    request = request_for(source_of(counting(image, reads)), options_for(2, noise="white"), (0, 64), (2101, 2200))
    previewer = Previewer()
    previewer.preview(request, Task())
    reads.clear()
    preview = previewer.preview(request, Task())
    assert sum(reads) < image.size / 2
    assert not preview.is_exact
    # The noise there has a sigma of 30, and that found in the whole image is 11. The surroundings' would give 20 here.
    assert rms(preview.denoised, gpu_bm3d.denoise(image, noise="white", nan_policy="omit")[:, 2101:2200]) < 1.5


def test_a_stale_preview_of_a_huge_image_stops_reading_it(too_large_to_hold):
    task = Task()
    task.cancel()
    request = request_for(source_of(da.from_array(wide())), options_for(2), (0, 9), (0, 9), only_noise=True)
    with pytest.raises(CancelledError):
        Previewer().preview(request, task)


def test_a_request_answers_those_for_a_part_of_its_region_and_no_others():
    source = source_of(grey())
    options = options_for(2)
    request = request_for(source, options, (5, 30), (5, 30))
    assert request.answers(request_for(source, options, (5, 30), (9, 20)))
    assert not request.answers(request_for(source, options, (5, 31), (5, 30)))
    assert not request.answers(request_for(source, options, (5, 30), (4, 30)))
    assert not request.answers(request_for(source, options_for(2, strength=2), (5, 30), (5, 30)))
    assert not request.answers(request_for(source_of(grey()), options, (5, 30), (5, 30)))


@pytest.mark.parametrize(
    ("plane", "planes"), [(39, (0, 48)), (40, (0, 88)), (47, (0, 88)), (48, (40, 88)), (99, (80, 100))]
)
def test_the_slabs_around_a_plane(plane, planes):
    assert slabs_around(range(plane, plane + 1), 100) == range(*planes)


@pytest.mark.parametrize(("profile", "pixels"), [("default", 2**21), ("best", 2**18)])
def test_a_huge_view_is_cut_to_its_middle(profile, pixels):
    shape = (50_000, 90_000)
    rows, columns = affordable(tuple(map(range, shape)), (20_000, 89_990), shape, options_for(2, profile=profile))
    assert 0.8 * pixels < len(rows) * len(columns) <= pixels
    assert abs(np.mean(rows) - 20_000) <= 1
    assert columns.stop == 90_000


@pytest.mark.parametrize(("stack", "planes"), [(None, range(14, 19)), ("volume", range(48, 49))])
def test_a_huge_volume_is_cut_along_every_axis(stack, planes):
    shape = (500, 2000, 2000)
    region = affordable(tuple(map(range, shape)), (250, 900, 900), shape, options_for(3, depth=0, stack=stack))
    assert len(region[0]) in planes
    assert 250 in region[0]
    assert [len(span) for span in region[1:]] == [336, 336]


def test_a_modest_view_is_kept_whole():
    region = (range(7, 8), range(100, 1100), range(0, 1900))
    assert affordable(region, (7, 0, 0), (9, 4000, 4000), options_for(3)) == region


def test_what_was_removed_has_a_sign_and_no_missing_values():
    request = request_for(source_of(grey()), options_for(2), (0, 1), (0, 2))
    integers = Preview(request=request, noise=None, noisy=np.uint8([[0, 9]]), denoised=np.uint8([[2, 7]]))
    assert removed(integers)[0].tolist() == [[-2, 2]]
    assert removed(integers)[1] == 6
    missing = np.array([[np.nan, np.inf]])
    difference, white = removed(Preview(request=request, noise=None, noisy=missing, denoised=missing))
    assert difference.tolist() == [[0, 0]]
    assert white == 1
