"""The kernels that normalise and restore images, against their formulas."""

import numpy as np
import pytest
from scipy import stats

from .support import cuda_backend

SHAPE = (2, 3, 5, 7)
MIXING = np.float32([[0.5, 0.3, 0.2], [0.7, 0.0, -0.7], [0.4, -0.8, 0.1]])  # not symmetric

in_both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
with_and_without_colours = pytest.mark.parametrize("colours", [None, MIXING], ids=["apart", "mixed"])


def mixed(colours, images):
    return images if colours is None else np.einsum("ij,njyx->niyx", colours, images)


def restored(cupy, values, scale, out_dtype, estimate=None, noisy=None, corner=(0, 0), colours=None, clipping=None):
    """Run `restore`. With no estimate, the noise that was found is zero."""
    if estimate is None:
        estimate = noisy = np.zeros(values.shape, np.float32)
    out = cupy.empty(values.shape, out_dtype)
    pair = (cupy.asarray(estimate), cupy.asarray(noisy))
    clipping = None if clipping is None else cupy.asarray(clipping)
    cuda_backend().restore(cupy.asarray(values), pair, corner, cupy.asarray(scale), colours, clipping, out)
    return out.get()


@in_both_precisions
@with_and_without_colours
def test_normalise_takes_each_channels_offset_and_scale(cupy, dtype, colours):
    rng = np.random.default_rng(0)
    values = rng.integers(0, 256, SHAPE).astype(np.uint8)
    offset, scale = rng.uniform(5, 50, (2, *SHAPE[:2])).astype(dtype)
    found = cuda_backend().normalise(*map(cupy.asarray, (values, offset, scale)), colours)
    expected = mixed(colours, (values - offset[..., None, None]) / scale[..., None, None])
    np.testing.assert_allclose(found.get(), expected, atol=1e-4)


def test_normalise_limits_far_values_keeps_nan_and_subtracts_in_double_precision(cupy):
    values = 1e12 + np.array([[[[3, 1e9, -1e9, np.nan]]]])
    found = cuda_backend().normalise(*map(cupy.asarray, (values, np.full((1, 1), 1e12), np.ones((1, 1)))), None)
    np.testing.assert_array_equal(found.get().ravel(), [3, 1e6, -1e6, np.nan])


@in_both_precisions
@with_and_without_colours
def test_restore_adds_the_scaled_change_from_its_corner(cupy, dtype, colours):
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 255, SHAPE).astype(dtype)
    scale = rng.uniform(5, 50, SHAPE[:2]).astype(dtype)
    estimate, noisy = rng.normal(size=(2, 2, 3, 9, 12)).astype(np.float32)
    found = restored(cupy, values, scale, dtype, estimate, noisy, corner=(1, 4), colours=colours)
    change = mixed(colours, (estimate - noisy)[:, :, 1:6, 4:11])
    np.testing.assert_allclose(found, values + change * scale[..., None, None], atol=1e-3)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32])
def test_restore_rounds_to_even_and_saturates(cupy, dtype):
    values = np.float32([[[[-3e9, 0.4, 0.6, 2.5, 3.5, 3e9]]]])
    found = restored(cupy, values, np.ones((1, 1), np.float32), dtype)
    limits = np.iinfo(dtype)
    assert found.ravel()[:5].tolist() == [limits.min, 0, 1, 2, 4]
    assert found.ravel()[5] == pytest.approx(limits.max, rel=1e-7)  # float32 cannot hold that of int32


def test_restore_undoes_the_pull_of_clipped_noise_at_both_limits(cupy):
    black, peak, sigma = clipping = np.float32([[[10, 0]], [[200, 900]], [[5, 20]]])  # for two channels
    inside = np.linspace(0.2, 4, 20)  # the true value's distance from a limit, in sigmas
    clipped_mean = inside * stats.norm.cdf(inside) + stats.norm.pdf(inside)

    def near_both_limits(distances):
        offsets = sigma[..., None] * distances
        return np.stack([black[..., None] + offsets, peak[..., None] - offsets], axis=2).astype(np.float32)

    found = restored(cupy, near_both_limits(clipped_mean), sigma, np.float32, clipping=clipping)
    errors = (found - near_both_limits(inside)) / sigma[..., None, None]
    assert np.abs(errors).max() < 0.01
