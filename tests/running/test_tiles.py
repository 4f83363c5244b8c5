"""An image that is denoised in tiles comes out as it does whole."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d import PROFILES, CorrelatedNoise
from gpu_bm3d.backends.device import Device
from gpu_bm3d.running import scheduler
from gpu_bm3d.running.slabs import SLAB, STRIDE

from ..support import clean, denoised, moving, noisy, psnr, rms

IMAGE = noisy(clean(131, 203))


def near(name):
    """The profile with a short search, so that its halo is much smaller than the image."""
    return replace(PROFILES[name], hard_radius=4, wiener_radius=5)


@pytest.fixture
def tiled(monkeypatch):
    """Give a function that returns the result in tiles of `budget` bytes, and the result for the whole image."""

    def run(image, *arguments, budget=400_000, **options):
        whole = gpu_bm3d.denoise(image, *arguments, **options)
        monkeypatch.setattr(Device, "memory", lambda self: budget)
        with mock.patch.object(scheduler, "submit", wraps=scheduler.submit) as submit:
            result = denoised(image, *arguments, **options)
        assert submit.call_count >= 3
        return result, whole

    return run


@pytest.mark.parametrize("profile", [name for name in PROFILES if name != "best"])
@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_tiles_leave_no_seams(tiled, name, profile):
    result, whole = tiled(IMAGE, 25, profile=near(profile), backend=name)
    np.testing.assert_allclose(result, whole, atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": CorrelatedNoise([[15, 15]])},
        {"noise": CorrelatedNoise(np.full((1, 25), 5))},
        {"noise": "poisson"},
        {"noise": "stripes"},
        {"noise": "camera"},
        {"sigma": np.linspace(3, 35, 203)[None]},
        {"sigma": 25, "pilot": clean(131, 203)},
    ],
    ids=lambda options: str(options)[:40],
)
def test_every_tile_follows_the_whole_images_noise(tiled, options):
    result, whole = tiled(IMAGE, profile=near("default"), **options)
    np.testing.assert_allclose(result, whole, atol=2e-3)


def test_tiles_at_three_scales(tiled):
    image = noisy(clean(70, 512), 90)
    result, whole = tiled(np.hstack([image, image[::-1]]), 90, profile="draft", budget=1_200_000)
    np.testing.assert_allclose(result, whole, atol=5e-3)


def test_the_short_halo_of_best_costs_next_to_nothing(tiled):
    image = clean(48, 400)
    result, whole = tiled(noisy(image), 25, profile=near("best"), budget=800_000)
    assert abs(psnr(result, image) - psnr(whole, image)) < 0.005
    assert np.abs(result - whole).max() < 1


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
def test_a_stack_in_tiles_has_no_seams(tiled, axis):
    video = moving(80, 40, 150)
    result, whole = tiled(noisy(video), 25, profile="fast", budget=6_000_000, **{axis: 0})
    for averaged_axes in ((1, 2), (0, 1)):  # the error in each plane, and in each column
        in_tiles = np.mean((result - video) ** 2, axis=averaged_axes)
        in_whole = np.mean((whole - video) ** 2, axis=averaged_axes)
        np.testing.assert_allclose(in_tiles, in_whole, rtol=0.03)


@pytest.mark.parametrize(
    "shape, options",
    [
        ((720, 1280, 1), {"noise": "camera"}),
        ((720, 1280, 3), {"noise": CorrelatedNoise(np.full((5, 5), 8))}),
        ((1080, 1920, 3), {"sigma": 90}),
        ((2160, 3840, 3), {"noise": "camera", "nan_policy": "omit"}),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["video", "volume"])
def test_no_voxel_is_filtered_more_than_twice_on_average(monkeypatch, shape, options, kind):
    # Every frame is a view of one strip of noise, from places too far apart for motion to join.
    height, width, channels = shape
    strip = np.random.default_rng(0).integers(100, 150, (height + SLAB, width + 24 * SLAB, channels), np.uint8)
    step = strip.strides[0] + 24 * strip.strides[1]
    video = np.lib.stride_tricks.as_strided(strip, (SLAB, *shape), (step, *strip.strides), writeable=False)
    out = np.lib.stride_tricks.as_strided(np.empty(1, np.uint8), video.shape, (0, 0, 0, 0))
    tiles = []
    monkeypatch.setattr(scheduler, "submit", lambda _, tile, *rest: tiles.append(tile))
    axis = "time_axis" if kind == "video" else "z_axis"
    gpu_bm3d.denoise(video, channel_axis=-1, out=out, backend="cpu", **{axis: 0}, **options)
    filtered = sum(np.prod([len(side) for side in tile.window]) for tile in tiles)
    assert all(len(tile.images) == SLAB for tile in tiles)
    assert 1 <= filtered / (STRIDE * height * width) <= 2  # in a long stack, each slab adds only so many planes


def test_tiles_in_colour_with_missing_pixels(tiled):
    image = noisy(clean(150, 170, "astronaut"))
    image[40:90, 60:100] = np.nan
    result, whole = tiled(image, 25, channel_axis=-1, nan_policy="omit", profile=near("default"))
    np.testing.assert_allclose(result, whole, atol=2e-3)


def test_tiles_on_the_gpu(machine):
    machine.free = 600_000
    image = IMAGE[:40]
    result = gpu_bm3d.denoise(image, 25, profile="fast")
    assert len(machine.events("upload")) > 1
    assert rms(result, gpu_bm3d.denoise(image, 25, profile="fast", backend="numpy")) < 0.01


def test_a_side_longer_than_a_corner_can_name():
    image = noisy(np.full((3, 70_000), 100))
    result = gpu_bm3d.denoise(image, 25, profile="fast")
    assert rms(result[:, -500:], 100) < 12
    assert rms(result, 100) < 12


def test_memory_maps_in_and_out(tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    source = np.load(tmp_path / "in.npy", "r")
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.uint8, IMAGE.shape)
    assert gpu_bm3d.denoise(source, 25, out=out) is out
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), denoised(IMAGE, 25).clip(0, 255).round())
    with pytest.raises(ValueError, match="overlaps"):
        denoised(source, 25, out=np.load(tmp_path / "in.npy", "r+"))
