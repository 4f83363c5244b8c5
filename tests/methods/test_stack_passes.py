"""One pass over a video or a volume."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_bm3d import Profile
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.planning.stack_steps import stack_passes

from .support import NUMPY, measurements, normal, normalised

VIDEO, _ = stack_passes(Profile(stack_radius=3), Stack("video", 4))
VOLUME, _ = stack_passes(Profile(stack_radius=3), Stack("volume", 4))


def test_the_second_pass_of_a_video_keeps_the_firsts_motion():
    frames = normalised(normal(4, 1, 16, 16))
    basic = VIDEO.run(NUMPY, frames)
    assert basic.motion.shape == (3, 1, 1, 2)
    assert VIDEO.run(NUMPY, replace(basic, estimate=None)).motion is basic.motion


def test_a_volume_has_no_motion():
    assert VOLUME.run(NUMPY, normalised(normal(4, 1, 16, 16))).motion is None


@pytest.mark.parametrize("size", [(3, 21), (21, 3)])
def test_planes_smaller_than_a_block_are_denoised(size):
    noise = normal(4, 1, *size)
    estimate = VIDEO.run(NUMPY, normalised(noise)).estimate
    assert estimate.shape == noise.shape
    assert estimate.std() < 0.8 * noise.std()


def test_each_channel_is_filtered_for_its_own_noise():
    noise = normal(4, 2, 12, 12)
    measured = measurements(covariance=np.tile([[[[1]], [[1e-8]]]], (4, 1, 1, 1)))
    estimate = VOLUME.run(NUMPY, normalised(noise, measured)).estimate
    assert estimate[:, 0].std() < 0.3
    np.testing.assert_allclose(estimate[:, 1], noise[:, 1], atol=1e-3)


def test_every_plane_of_a_block_has_the_noises_spectrum():
    row_offsets = normal(4, 1, 16, 1)
    column_offsets = normal(4, 1, 1, 16, seed=1)
    covariance = np.zeros((4, 1, 15, 15))
    covariance[..., 7, :] = 100  # the noise is constant along each row
    planes = normalised(row_offsets + column_offsets, measurements(covariance=covariance))
    estimate = VOLUME.run(NUMPY, planes).estimate
    along_rows = estimate - estimate.mean(axis=3, keepdims=True)
    assert estimate.mean(axis=3).std() < 0.4
    assert along_rows.std() > 0.85 * column_offsets.std()
