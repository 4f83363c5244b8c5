"""A kept plan must give what a new one would, whatever differs between two calls."""

from unittest import mock

import numpy as np
import pytest

from gpu_bm3d.planning import kept_plans, planner

from ..support import clean, denoised, noisy

IMAGE = noisy(clean(32, 32))
BANDS = noisy(clean(32, 32)[..., None] * np.linspace(0.5, 1, 6))
RGB = noisy(clean(32, 32, "astronaut"))
CALLS = {
    "plain": {"image": IMAGE},
    "offset": {"image": IMAGE + 3000, "data_range": 255},
    "no offset": {"image": IMAGE, "data_range": 255},
    "sigma": {"image": IMAGE, "sigma": 25.2},
    "heavier": {"image": IMAGE, "data_range": 80},
    "tiny": {"image": IMAGE[:16, :16], "data_range": 80},
    "clipped": {"image": IMAGE.clip(30, 170), "data_range": 255},
    "pilot": {"image": IMAGE, "pilot": clean(32, 32)},
    "profile": {"image": IMAGE, "profile": "draft"},
    "colour": {"image": RGB, "channel_axis": -1},
    "grey as colour": {"image": np.dstack([IMAGE] * 3), "channel_axis": -1},
    "bands": {"image": BANDS, "channel_axis": -1},
    "other bands": {"image": BANDS + 7, "channel_axis": -1},
}


@pytest.fixture(autouse=True)
def _nothing_kept(monkeypatch):
    monkeypatch.setattr(kept_plans, "_kept", {})


def result_of(call):
    return denoised(**{"sigma": 25, "backend": "cpu"} | call)


def test_no_call_is_changed_by_the_plans_of_others():
    in_a_row = {name: result_of(call) for name, call in CALLS.items()}
    for name, call in CALLS.items():
        kept_plans._kept.clear()
        np.testing.assert_array_equal(in_a_row[name], result_of(call), err_msg=name)


def test_another_image_with_the_same_noise_is_not_planned_again():
    with mock.patch.object(planner, "list_steps", wraps=planner.list_steps) as list_steps:
        for seed in range(3):
            result_of({"image": noisy(clean(32, 32), seed=seed), "data_range": 255})
    assert list_steps.call_count == 1


def test_only_so_many_plans_are_kept(monkeypatch):
    monkeypatch.setattr(kept_plans, "MOST_KEPT", 3)
    for sigma in range(20, 28):
        result_of({"image": IMAGE[:8, :8], "sigma": sigma})
    assert 0 < len(kept_plans._kept) <= 3
