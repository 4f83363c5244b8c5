from dataclasses import replace

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d import PROFILES, CorrelatedNoise
from gpu_bm3d.backends.device import Device
from gpu_bm3d.running import scheduler

from ..support import clean, noisy, rms

IMAGE = noisy(clean(131, 203))


def near(name):
    """The profile with a short search, so that its halo is much smaller than the image."""
    return replace(PROFILES[name], hard_radius=4, wiener_radius=5)


@pytest.fixture
def tiled(monkeypatch):
    """Denoise whole and in tiles, and give both."""

    def run(image, *arguments, budget=400_000, **options):
        whole, tiles, submit = gpu_bm3d.denoise(image, *arguments, **options), [], scheduler.submit
        monkeypatch.setattr(Device, "memory", lambda self: budget)
        monkeypatch.setattr(scheduler, "submit", lambda *given: tiles.append(given[1]) or submit(*given))
        result = gpu_bm3d.denoise(image, *arguments, **options)
        assert len(tiles) >= 3
        return result, whole

    return run


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_tiles_leave_no_seams(tiled, name, profile):
    np.testing.assert_allclose(*tiled(IMAGE, 25, profile=near(profile), backend=name), atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [{}, {"noise": CorrelatedNoise([[15, 15]])}, {"noise": "poisson"}, {"sigma": 25, "pilot": clean(131, 203)}],
    ids=str,
)
def test_every_tile_follows_the_whole_images_noise(tiled, options):
    np.testing.assert_allclose(*tiled(IMAGE, profile=near("default"), **options), atol=2e-3)


def test_tiles_in_colour_with_missing_pixels(tiled):
    image = noisy(clean(150, 170, "astronaut"))
    image[40:90, 60:100] = np.nan
    np.testing.assert_allclose(
        *tiled(image, 25, channel_axis=-1, nan_policy="omit", profile=near("default")), atol=2e-3
    )


def test_tiles_on_the_gpu(machine):
    machine.free, image = 600_000, IMAGE[:40]
    result = gpu_bm3d.denoise(image, 25, profile="fast")
    assert len(machine.events("upload")) > 1
    assert rms(result, gpu_bm3d.denoise(image, 25, profile="fast", backend="numpy")) < 0.01


def test_a_side_longer_than_a_corner_can_name():
    image = noisy(np.full((3, 70_000), 100))
    result = gpu_bm3d.denoise(image, 25, profile="fast")
    assert rms(result[:, -500:], 100) < 12 and rms(result, 100) < 12


def test_memory_maps_in_and_out(tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    source = np.load(tmp_path / "in.npy", "r")
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.uint8, IMAGE.shape)
    assert gpu_bm3d.denoise(source, 25, out=out) is out
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), gpu_bm3d.denoise(IMAGE, 25, dtype=np.uint8))
    with pytest.raises(ValueError, match="overlaps"):
        gpu_bm3d.denoise(source, 25, out=np.load(tmp_path / "in.npy", "r+"))
