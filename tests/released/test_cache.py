"""The record of a release's self-check vouches for what that release checked, and for nothing else."""

import json
import shutil
from unittest import mock

import pytest

from gpu_bm3d.backends.cuda import driver
from gpu_bm3d.inputs import self_check


@pytest.fixture
def marks(release, tmp_path, monkeypatch):
    """The folder of marks that the release left, in the user's cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(shutil.copytree(release / "cache", tmp_path / "cache")))
    return tmp_path / "cache" / "gpu-bm3d"


def checks_run(release, **changes):
    """Take the release's GPU into use, with these changes to its description, and count the self-checks."""
    gpu = json.loads((release / "gpu.json").read_text()) | changes
    with (
        mock.patch.object(driver, "describe_device", return_value=gpu),
        mock.patch.object(self_check, "measure_device") as measure,
    ):
        self_check.check_device(gpu["device"])
    return measure.call_count


def test_a_released_record_spares_the_check_if_nothing_has_changed(release, marks):
    assert checks_run(release) == 0


@pytest.mark.parametrize("changed", ["gpu_bm3d", "kernels"])
def test_newer_code_is_checked_anew_and_leaves_the_released_marks(release, marks, changed):
    released = set(marks.iterdir())
    assert checks_run(release, **{changed: "newer"}) == 1
    assert released < set(marks.iterdir())  # another environment may still hold the release
