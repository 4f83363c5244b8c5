"""One pass over a video or a volume."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from gpu_bm3d import Profile
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.backends.stack_search import StackMatches
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.methods.level_map import LevelMap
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


def test_a_group_takes_the_level_of_its_reference():
    levels = LevelMap(values=np.arange(1, 37, dtype=np.float32).reshape(4, 1, 3, 3), spacing=4)
    planes = np.int32([[[0, 1], [2, 3]]])
    corners = np.int16([[[[0, 4], [0, 4]], [[4, 0], [4, 0]]]])
    matches = StackMatches(planes=planes, corners=corners, counts=np.int32([2]))
    found = VIDEO._group_levels(NUMPY, normalised(np.zeros((4, 1, 12, 12)), levels=levels), matches)
    assert found.item() == levels.values[:2, 0, 1, 2].mean()


def test_the_second_pass_matches_on_its_share_of_the_noisy_planes():
    _, wiener = stack_passes(Profile(stack_radius=1), Stack("volume", 4))
    backend = NumpyBackend()
    planes = normalised(np.full((4, 1, 8, 8), 10), estimate=np.full((4, 1, 8, 8), 2, np.float32))
    with mock.patch.object(backend, "match_stack", wraps=backend.match_stack) as match_stack:
        replace(wiener, noisy_share=0.25).run(backend, planes)
    guide = match_stack.call_args.args[0]
    np.testing.assert_array_equal(guide, 64 + 4 * (0.25 * 10 + 0.75 * 2))
