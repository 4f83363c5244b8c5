"""The interface of `denoise`: shapes, types, awkward input, and errors."""

import sys
from dataclasses import FrozenInstanceError
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from PIL import Image

import gpu_bm3d
from gpu_bm3d import BackendError, Profile, denoise
from gpu_bm3d.common.settings import Settings

from .support import clean, denoised, need, noisy, psnr, rms

GREY = noisy(clean())
COLOUR = noisy(clean(40, 48, "astronaut"))
SMALL = GREY[:17, :23]


@pytest.mark.parametrize("dtype", [*np.typecodes["AllInteger"], *np.typecodes["Float"]])
def test_every_dtype_is_kept_and_integers_are_rounded(dtype):
    image = np.clip(SMALL / 2, 0, 127).round().astype(dtype)
    result = denoise(image, 12)
    exact = denoise(image.astype(float), 12)
    assert result.dtype == image.dtype
    if result.dtype.kind == "u":
        assert np.abs(result - np.clip(exact, 0, None)).max() <= 0.501
    assert rms(result, exact) < 0.4 < rms(result, image)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.int64, np.uint64])
def test_integers_saturate(dtype):
    low = np.iinfo(dtype).min
    high = np.iinfo(dtype).max
    image = np.array([low, high], dtype)[(clean() > 100).astype(int)]
    exact = denoise(image, high / 8, dtype=float)
    result = denoise(image, high / 8)
    assert exact.max() > high
    assert exact.min() < low
    assert (result[exact > high] == high).all()
    assert (result[exact < low] == low).all()


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 30), (30, 1), (2, 3), (7, 7), (9, 13), (0, 16, 16), (2, 0, 9), (2, 1, 9, 10)]
)
@pytest.mark.parametrize("sigma", [10, None])
def test_any_size(backend, shape, sigma):
    image = noisy(np.full(shape, 100), 10)
    result = denoise(image, sigma, backend=backend)
    assert result.shape == shape
    assert (np.abs(result - 100) < 50).all()
    if sigma and image.size > 1:  # with no sigma, most of these are too small for their noise to be found
        most_left = 0.9 if 1 in shape[-2:] else 0.5  # padding repeats a lone row's noise
        assert result.std() < most_left * image.std()


@pytest.mark.parametrize("profile", gpu_bm3d.PROFILES)
@pytest.mark.parametrize("sigma", [10, None])
def test_constant_images_and_single_pixels_stay(profile, sigma):
    for image in (np.zeros((20, 21, 3)), np.full((20, 21, 3), 77.0), np.full((1, 1, 3), 5.0)):
        np.testing.assert_allclose(denoise(image, sigma, channel_axis=-1, profile=profile), image, atol=1e-4)


@pytest.mark.parametrize("sigma", [25, None])
def test_grey_in_three_channels_stays_grey(sigma):
    result = denoise(np.dstack([GREY] * 3), sigma, channel_axis=-1)
    assert np.ptp(result, axis=2).max() < 1e-3
    assert psnr(result[..., 0], clean()) > psnr(GREY, clean()) + 2


def test_views_and_read_only_and_big_endian_arrays(backend):
    expected = denoised(SMALL.copy(), 25, backend=backend)
    frozen = SMALL.copy()
    frozen.flags.writeable = False
    for image in (
        frozen,
        np.asfortranarray(SMALL),
        SMALL.repeat(2, axis=1)[:, ::2],
        SMALL[::-1].copy()[::-1],
        SMALL.astype(">f4"),
    ):
        result = denoise(image, np.uint8(25), backend=backend)
        assert result.dtype == image.dtype
        assert rms(result, expected) < 1e-3
        np.testing.assert_array_equal(image, SMALL)


@pytest.mark.parametrize(
    "scale, offset, dtype",
    [(1e-11, 0, "f4"), (1e7, 0, "f4"), (1e-35, 0, "f4"), (1e200, 0, "f8"), (0.12, 60000, "f4"), (1, 1e12, "f8")],
)
def test_units_do_not_matter(backend, scale, offset, dtype):
    given = (SMALL.astype(float) * scale + offset).astype(dtype)
    result = denoise(given, 25 * scale, backend=backend, profile="fast")
    # Near 60000, float32 rounds the input itself, so the reference starts from what is left of it.
    expected = denoised((given.astype(float) - offset) / scale, 25, backend="numpy", profile="fast")
    assert rms((result.astype(float) - offset) / scale, expected) < 0.3


def test_a_tiny_sigma_changes_next_to_nothing():
    with pytest.warns(UserWarning, match="far smaller"):
        assert rms(denoise(GREY, 1e-12), GREY) < 1e-9


def test_a_batch_is_its_images_each_with_its_own_sigma():
    sigmas = np.array([[25, 90, 0], [10, 25, 70]])
    batch = np.array([[noisy(clean(20, 24), sigma, sigma) for sigma in row] for row in sigmas])
    result = denoised(batch, sigmas)
    for index in np.ndindex(2, 3):
        np.testing.assert_allclose(result[index], denoise(batch[index], sigmas[index]), atol=1e-3)


@pytest.mark.parametrize("axis", range(5))
def test_the_channel_axis_may_be_anywhere(axis):
    batch = noisy(np.broadcast_to(clean(12, 14, "astronaut"), (3, 2, 12, 14, 3)))
    result = denoise(np.moveaxis(batch, -1, axis).copy(), [20, 25, 30], channel_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result, axis, -1), denoised(batch, [20, 25, 30], channel_axis=-1))


def test_colour_gains_from_the_opponent_space_and_from_shared_matching():
    image = clean(40, 48, "astronaut")
    apart = np.moveaxis(denoise(np.moveaxis(COLOUR, -1, 0), 25), 0, -1)
    matched_together = denoise(COLOUR, 25, channel_axis=-1, opponent=False)
    opponent = denoise(COLOUR, 25, channel_axis=-1)
    assert psnr(matched_together, image) > psnr(apart, image)
    assert psnr(opponent, image) > psnr(matched_together, image) + 1


def test_no_noise_gives_a_copy_also_in_one_channel():
    for result in (denoise(GREY, 0), denoise(GREY, strength=0)):
        assert not np.shares_memory(result, GREY)
        assert (result == GREY).all()
    result = denoise(COLOUR, [25, 0, 25], channel_axis=-1)
    assert (result[..., 1] == COLOUR[..., 1]).all()
    assert rms(result[..., 0], COLOUR[..., 0]) > 10


def test_strength_scales_the_noise():
    np.testing.assert_array_equal(denoise(GREY, 12.5, strength=2), denoised(GREY, 25))


def test_the_basic_estimate_is_the_pilot_and_a_better_pilot_does_better():
    basic = denoise(GREY, 25, stage="basic")
    final = denoise(GREY, 25)
    assert rms(basic, final) > 0.1
    assert rms(denoise(GREY, 25, pilot=basic), final) < 0.1
    assert psnr(denoise(GREY, 25, pilot=clean()), clean()) > psnr(final, clean()) + 2


def test_missing_pixels_stay_and_spare_their_neighbours():
    image = clean(96, 96)
    observed = noisy(image)
    missing = np.random.default_rng(1).random(image.shape) < 0.05
    missing[20:70, 30:80] = True
    result = denoise(np.where(missing, np.nan, observed), 25, nan_policy="omit")
    assert (np.isnan(result) == missing).all()
    assert psnr(result[~missing], image[~missing]) > psnr(denoised(observed, 25)[~missing], image[~missing]) - 0.5
    assert np.isnan(denoise(np.full((9, 9), np.nan), nan_policy="omit")).all()


def test_lists_and_pillow_images_work():
    image = np.clip(SMALL, 0, 255).astype(np.uint8)
    for given in (image.tolist(), Image.fromarray(image)):
        np.testing.assert_array_equal(denoise(given, 25, dtype=np.uint8), denoised(image, 25))


def test_a_tensor_comes_back_as_one():
    torch = pytest.importorskip("torch", reason="needs PyTorch: pip install torch")
    tensor = torch.from_numpy(COLOUR).permute(2, 0, 1).requires_grad_()
    result = denoise(tensor, torch.tensor(25.0), channel_axis=0)
    assert isinstance(result, torch.Tensor)
    assert result.dtype == torch.float32
    np.testing.assert_array_equal(result.permute(1, 2, 0).numpy(), denoised(COLOUR, 25, channel_axis=-1))
    assert denoise(tensor.bfloat16(), 25).dtype == torch.bfloat16
    assert denoise(tensor, 25, dtype=torch.uint8).dtype == torch.uint8
    assert [type(each) for each in gpu_bm3d.denoise_iter([tensor, GREY], 25)] == [torch.Tensor, np.ndarray]


def test_progress_in_a_terminal(capsys):
    denoise(GREY, 25, progress=True)
    assert "100%" in capsys.readouterr().err


def test_progress_in_a_notebook(monkeypatch):
    display = need("IPython.display", "IPython: pip install ipython")
    shown = []
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(display, "display", lambda table, display_id: SimpleNamespace(update=shown.append))
    denoise(GREY, 25, progress=True)
    assert "100%" in shown[-1]._repr_mimebundle_(None, None)["text/plain"]


def with_nan():
    image = GREY.copy()
    image[3, 5] = np.nan
    image[9, 9] = np.inf
    return image


@pytest.mark.parametrize(
    "image, options, error, message",
    [
        (with_nan(), {}, ValueError, r"2 NaN or infinite values, the first at \(3, 5\).*nan_policy"),
        (with_nan(), {"nan_policy": "omit", "dtype": "u1"}, ValueError, "cannot hold the missing"),
        (GREY, {"sigma": -1}, ValueError, "negative"),
        (GREY, {"sigma": np.nan}, ValueError, "finite"),
        (GREY, {"sigma": [1, 2]}, ValueError, "does not broadcast"),
        (np.zeros((2, 9, 9, 3)), {"sigma": [1, 2], "channel_axis": 3}, ValueError, r"such as \(2, 1, 1, 1\)"),
        (GREY, {"sigma": "auto"}, TypeError, "noise="),
        (GREY, {"sigma": True}, TypeError, "real number"),
        (GREY, {"noise": "white"}, ValueError, "only one"),
        (GREY, {"sigma": None, "noise": "pink"}, ValueError, "poisson"),
        (GREY, {"sigma": None, "noise": 25}, TypeError, "as sigma"),
        (GREY + 1j, {}, TypeError, "real and imaginary"),
        (GREY > 0, {}, TypeError, "astype"),
        (GREY[0], {}, ValueError, "two axes"),
        ("photo.png", {}, TypeError, "read the file"),
        ([GREY, SMALL], {}, ValueError, "denoise_iter"),
        (np.ma.masked_less(GREY, 50), {}, TypeError, "masked"),
        (COLOUR, {}, ValueError, "channel_axis=-1"),
        (COLOUR, {"channel_axis": 3}, ValueError, "-3 to 2"),
        (GREY, {"channel_axis": -1}, ValueError, "leave it out"),
        (COLOUR, {"channel_axis": -4}, ValueError, "-3 to 2"),
        (COLOUR, {"channel_axis": True}, TypeError, "channel_axis must be an integer"),
        (COLOUR, {"channel_axis": 2.0}, TypeError, "channel_axis must be an integer"),
        (GREY, {"time_axis": 0}, ValueError, "leave it out for a single image"),
        (COLOUR, {"time_axis": 0, "channel_axis": 2}, ValueError, "an axis each"),
        (COLOUR[None], {"z_axis": 3, "channel_axis": -1}, ValueError, "an axis each"),
        (Path("photo.png"), {}, TypeError, "read the file"),
        (GREY, {"profile": 3}, TypeError, "a name or a Profile"),
        (GREY, {"nan_policy": "propagate"}, ValueError, "raise, omit"),
        (GREY, {"stage": "first"}, ValueError, "final, basic"),
        (GREY, {"devices": "any"}, ValueError, "unknown devices"),
        (GREY, {"devices": -1}, ValueError, "a device is -1"),
        (GREY, {"strength": (1, -1)}, ValueError, "strength is -1"),
        (GREY, {"strength": np.inf}, ValueError, "finite"),
        (GREY, {"strength": "12"}, TypeError, "strength must be a number, not '12'"),
        (GREY, {"out": SMALL.copy()}, ValueError, "out has shape"),
        (GREY, {"profile": "finest"}, ValueError, "draft, fast"),
        (GREY, {"backend": "opencl"}, ValueError, "auto, cuda"),
        (GREY, {"dtype": bool}, TypeError, "dtype is bool"),
        (GREY, {"strength": -1}, ValueError, "strength"),
        (GREY, {"threads": 0}, ValueError, "threads"),
        (GREY, {"devices": [0], "backend": "cpu"}, ValueError, "names GPUs"),
        (GREY, {"pilot": SMALL}, ValueError, "pilot has shape"),
        (GREY, {"pilot": GREY, "stage": "basic"}, ValueError, "leave out pilot"),
        (GREY, {"pilot": with_nan()}, ValueError, "pilot has 2 NaN"),
        (GREY, {"out": GREY}, ValueError, "overlaps"),
        (GREY + 1, {"out": GREY, "pilot": GREY}, ValueError, "overlaps"),
        (GREY, {"out": GREY.copy(), "dtype": "f8"}, ValueError, "leave dtype out"),
        (with_nan(), {"nan_policy": "omit", "out": np.empty(GREY.shape, int)}, ValueError, "cannot hold the missing"),
        (GREY, {"out": GREY.tolist()}, TypeError, "out must be"),
        (GREY, {"out": np.broadcast_to(np.float32(0), GREY.shape)}, ValueError, "read-only"),
    ],
)
def test_bad_input_names_its_cause(image, options, error, message):
    with pytest.raises(error, match=message):
        denoise(image, **{"sigma": 25, **options})


def test_nan_is_found_in_a_large_array():
    image = np.zeros((1, 2100, 2100), np.float16)
    image[0, 2000, 7:10] = np.nan
    with pytest.raises(ValueError, match=r"3 NaN.*\(0, 2000, 7\)"):
        denoise(image, 1)


def test_a_named_backend_never_falls_back(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendError, match=r"CuPy is not installed.*pip install"):
        denoise(GREY, 25, backend="cuda")


@pytest.mark.parametrize("image, sigma", [(GREY / 255, 25), (np.clip(GREY, 0, 255).astype(np.uint8), 0.1)])
def test_sigma_on_the_wrong_scale_warns_at_the_callers_line(image, sigma, recwarn):
    denoise(image, sigma, data_range=255)
    assert not recwarn
    with pytest.warns(UserWarning, match="image's own units") as caught:
        denoise(image, sigma)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "values",
    [
        {"hard_block": 7},
        {"hard_step": 9},
        {"hard_group": 12},
        {"wiener_radius": -1},
        {"threshold": float("nan")},
        {"hard_transform": "frat", "hard_block": 8},
        {"shrinkage": "firm"},
        {"regions": 2, "wiener_transform": "haar"},
        {"hard_step": 2.5},
        {"hard_transform": "dft", "hard_step": 8},
        {"weighted": "yes"},
        {"wiener_noise": 0},
        {"wiener_group": 12},
        {"hard_radius": 64},
        {"hard_radius": None},
        {"scales": True},
        {"regions": 2, "remove_mean": True},
        {"hard_block": 4, "hard_step": 5},
        {"wiener_step": 9},
        {"wiener_transform": "frat", "wiener_block": 9},
    ],
)
def test_impossible_profiles(values):
    with pytest.raises((ValueError, TypeError), match="|".join(values)):
        Profile(**values)


def test_profiles_are_frozen():
    with pytest.raises(FrozenInstanceError):
        gpu_bm3d.PROFILES["fast"].hard_step = 8


def test_a_profile_holds_plain_python_values():
    profile = Profile(hard_radius=np.int8(63), threshold=3, weighted=np.False_, hard_step=8, wiener_block=np.int64(16))
    values = profile.hard_radius, profile.threshold, profile.weighted, profile.wiener_block
    assert [type(value) for value in values] == [int, float, bool, int]


@pytest.mark.parametrize(
    "name, low, high",
    [
        ("hard_radius", 0, 63),
        ("wiener_block", 2, 16),
        ("wiener_group", 1, 128),
        ("hard_beta", 0, 6),
        ("noisy_share", 0, 1),
        ("regions", 0, 16),
        ("scales", 1, 5),
        ("refinements", 0, 32),
        ("stack_radius", 0, 19),
        ("stack_planes", 1, 15),
    ],
)
def test_a_profiles_field_has_its_documented_range(name, low, high):
    for value in low, high:
        assert getattr(Profile(wiener_step=1, **{name: value}), name) == value
    for value in low - 1, high + 1:
        with pytest.raises(ValueError, match=f"{name} is {value}; choose a value from"):
            Profile(wiener_step=1, **{name: value})


@pytest.mark.parametrize(
    "name, searches",
    [
        ("draft", (3, 3, 2)),
        ("fast", (7, 7, 3)),
        ("balanced", (11, 11, 5)),
        ("default", (19, 19, 7)),
        ("dft", (36, 17, 7)),
    ],
)
def test_how_far_each_profile_searches(name, searches):
    profile = gpu_bm3d.PROFILES[name]
    assert (profile.hard_radius, profile.wiener_radius, profile.stack_planes) == searches


def test_every_option_reaches_the_settings():
    options = {
        "profile": "fast",
        "backend": "cuda",
        "strength": 2,
        "opponent": False,
        "nan_policy": "omit",
        "data_range": 100,
        "stage": "basic",
        "threads": 3,
        "devices": 1,
        "deterministic": True,
        "hot_pixels": True,
    }
    with mock.patch("gpu_bm3d.denoising.denoise_array") as denoise_array:
        denoise(SMALL, 25, **options)
    *_, settings = denoise_array.call_args.args
    assert settings == Settings(**options)


def test_an_integer_image_has_no_missing_pixels_to_make_room_for():
    image = SMALL.astype(np.int16)
    assert rms(denoise(image, 25, nan_policy="omit"), denoise(image, 25)) < 0.5


def test_a_pilot_may_lack_the_pixels_that_the_image_lacks():
    result = denoise(with_nan(), 25, pilot=with_nan(), nan_policy="omit")
    np.testing.assert_array_equal(np.isfinite(result), np.isfinite(with_nan()))


def test_rounding_a_faint_signal_warns_only_if_it_is_denoised_into_integers(recwarn):
    counts = np.random.default_rng(0).poisson([[[0.3]], [[30]]], (2, 32, 32)).astype(np.uint8)
    denoise(counts, 0.6, dtype=np.float32)
    denoise(counts, 0)
    assert not recwarn
    with pytest.warns(UserWarning, match="rounding to uint8 erases"):
        denoise(counts, 0.6)


@pytest.mark.parametrize("estimate", [gpu_bm3d.estimate_sigma, gpu_bm3d.estimate_noise])
@pytest.mark.parametrize("shape", [(0, 9, 9), (1, 0, 9), (1, 9, 0)])
def test_an_image_with_no_pixels_cannot_be_measured(estimate, shape):
    with pytest.raises(ValueError, match="no pixels to measure"):
        estimate(np.zeros(shape), channel_axis=0)


def test_an_empty_batch_has_no_sigmas_and_no_model():
    assert gpu_bm3d.estimate_sigma(np.zeros((0, 9, 9))).shape == (0,)
    with pytest.raises(ValueError, match="the batch is empty"):
        gpu_bm3d.estimate_noise(np.zeros((0, 9, 9)))


def test_an_unknown_kind_of_noise_cannot_be_estimated():
    with pytest.raises(ValueError, match="unknown kind 'pink'"):
        gpu_bm3d.estimate_noise(GREY, "pink")


def test_one_grey_images_sigma_is_a_float():
    assert type(gpu_bm3d.estimate_sigma(GREY)) is float


@pytest.mark.parametrize("channels, options", [(1, {"noise": gpu_bm3d.RicianNoise(25)}), (8, {"sigma": 25})])
def test_long_doubles_may_have_rician_noise_or_many_bands(channels, options):
    image = np.abs(noisy(np.dstack([clean()] * channels))).astype(float)
    result = denoise(image.astype(np.longdouble), channel_axis=-1, **options)
    assert result.dtype == np.longdouble
    assert rms(result, denoise(image, channel_axis=-1, **options)) < 0.01
    assert rms(result, image) > 10
