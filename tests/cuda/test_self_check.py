"""No kernel is trusted before it has agreed with numpy, and a GPU that cannot work is explained."""

import json
import sys
import warnings

import numpy as np
import pytest

from gpu_bm3d import BackendError
from gpu_bm3d.inputs import self_check

from ..support import rms
from .test_host import BATCH, expected, fast


def test_the_self_check_is_remembered_for_each_device_driver_and_version(unchecked_machine, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def checks_again(**options):
        self_check._verdicts.clear()  # as in a new process
        unchecked_machine.log.clear()
        fast(BATCH[0], **options)
        return any("-DRADIUS=19" in entry[3].options for entry in unchecked_machine.events("launch"))

    assert [checks_again(), checks_again(), checks_again(devices=1)] == [True, False, True]
    unchecked_machine.driver += 10
    assert checks_again()
    monkeypatch.setattr("gpu_bm3d.backends.cuda.driver.__version__", "99")
    assert checks_again()


def test_a_bad_gpu_makes_auto_warn_once_and_cuda_raise(plant, monkeypatch, tmp_path, command):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    plant("average", "/ spread;", "/ spread * 1.02f;")
    with pytest.warns(RuntimeWarning, match=r"using the cpu backend.*fails the self-check"):
        np.testing.assert_array_equal(fast(BATCH, backend="auto"), fast(BATCH, backend="cpu"))
    with warnings.catch_warnings(action="error"):
        fast(BATCH, backend="auto")
    with pytest.raises(BackendError, match="fails the self-check"):
        fast(BATCH)
    report = json.JSONDecoder().raw_decode(command("doctor", "--json")[1])[0]  # a note on compiling may follow
    assert report["auto"] == "cpu" and not report["backends"]["cuda"]["works"]


def test_a_missing_cufft_is_named_by_doctor_and_stops_only_the_profile_that_needs_it(machine, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "cupy.cuda.cufft", None)
    assert rms(fast(BATCH), expected(BATCH)) < 0.01
    with pytest.raises(BackendError, match=r"cuFFT does not load.*pip install"):
        fast(BATCH[0], profile=self_check.CASES[1])
    assert "cuFFT does not load" in command("doctor")[1]
