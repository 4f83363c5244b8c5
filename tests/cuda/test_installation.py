"""With CuPy or without it, and with no GPU: what happens, and what advice is given."""

import json
import sys
from importlib.machinery import PathFinder
from types import SimpleNamespace

import pytest

from gpu_bm3d import BackendError
from gpu_bm3d.backends.cuda import driver, marks

from ..emulator import stand_in
from ..support import ROOT, python, unavailable

DENOISE_TWICE = """
import gpu_bm3d
for _ in range(2):
    print(gpu_bm3d.denoise([[1, 2]], 1).shape)
"""


def test_with_no_gpu_auto_runs_on_the_cpu_and_doctor_says_why():
    if not PathFinder.find_spec("cupy"):
        unavailable(f"this needs the real CuPy: {stand_in.INSTALL}")
    no_gpu = {"CUDA_VISIBLE_DEVICES": ""}
    done = python("-c", DENOISE_TWICE, env=no_gpu)
    assert done.stdout == "(1, 2)\n(1, 2)\n"
    assert done.stderr.count("using the cpu backend, because CuPy finds no GPU") == 1
    report = json.loads(python("-m", "gpu_bm3d", "doctor", "--json", env=no_gpu).stdout)
    assert report["auto"] == "cpu"
    assert "driver" in report["backends"]["cuda"]["remedy"]


@pytest.mark.usefixtures("machine")
def test_the_kernels_are_tested_where_there_is_no_cupy():
    test = "tests/cuda/test_emulator.py::test_the_real_kernels_agree_in_every_order"
    done = python("-m", "pytest", "-q", "-p", "no:cacheprovider", test, env={stand_in.WITHOUT_CUPY: "1"}, cwd=ROOT)
    assert "1 passed" in done.stdout, done.stdout


def package(name, version, *requires):
    return SimpleNamespace(name=name, version=version, requires=list(requires))


@pytest.mark.parametrize(
    "installed, advice",
    [
        ([], '"cupy-cuda12x[ctk]"'),
        ([package("torch", "2.16.0", "cuda-toolkit[nvrtc]==13.2.1")], "cupy-cuda13x"),
        ([package("torch", "2.9.1", "nvidia-cuda-nvrtc-cu12==12.8.93")], "cupy-cuda12x"),
        ([package("torch", "2.11.0+cu130")], "cupy-cuda13x"),
        ([package("torch", "2.13.0+cpu")], '"cupy-cuda12x[ctk]"'),
        ([package("CuPy_cuda13x", "14")], '"cupy-cuda13x[ctk]"'),
    ],
)
def test_the_advice_fits_what_is_installed(monkeypatch, installed, advice):
    monkeypatch.setattr("importlib.metadata.distributions", lambda: installed)
    assert driver.install_command() == f"pip install {advice}"


def test_a_missing_cupy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendError, match=r"CuPy is not installed.*pip install"):
        driver.devices()


def test_a_driver_with_no_gpu_is_explained(machine):
    machine.devices = 0
    with pytest.raises(BackendError, match=r"finds no GPU.*CUDA_VISIBLE_DEVICES"):
        driver.devices()


def cuda_error(status):
    error = RuntimeError("it  failed\nbadly")
    error.status = status
    return error


@pytest.mark.parametrize(
    "error, given, remedy, is_temporary",
    [
        (MemoryError(), "ours", "free some", True),
        (cuda_error(2), "ours", "free some", True),
        (cuda_error(46), "ours", "wait for the process", True),
        (cuda_error(3), "ours", "ours", False),
        (cuda_error(3), "", "remove every cupy package", False),
    ],
)
def test_a_foreign_error_gets_the_remedy_for_its_cause(monkeypatch, error, given, remedy, is_temporary):
    monkeypatch.setattr("importlib.metadata.distributions", list)
    with pytest.raises(BackendError) as raised, driver.explained("no answer", given):
        raise error
    assert raised.value.remedy.startswith(remedy)
    assert driver.is_temporary(raised.value) == is_temporary


def test_a_foreign_error_is_quoted_on_one_line():
    with pytest.raises(BackendError) as raised, driver.explained("no answer", "ours"):
        raise cuda_error(3)
    assert raised.value.cause == "no answer (RuntimeError: it failed badly)"


def test_a_gpu_is_described(machine):
    found = driver.describe_device(1)
    assert (found["device"], found["name"], found["architecture"]) == (1, "Emulated GPU", "sm_86")
    assert (found["memory"], found["driver"]) == (8 << 30, 12090)


def test_a_mark_is_a_file_in_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "new"))
    assert not marks.has_mark("done")
    marks.leave_mark("done")
    assert marks.has_mark("done")
    assert (tmp_path / "new/gpu-bm3d/done").is_file()


def test_a_cache_that_cannot_be_written_holds_no_marks(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    marks.leave_mark("done")
    assert not marks.has_mark("done")


def test_without_xdg_the_cache_is_in_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", "")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    marks.leave_mark("done")
    assert (tmp_path / ".cache/gpu-bm3d/done").is_file()


def test_a_long_foreign_error_is_cut_short():
    with pytest.raises(BackendError) as raised, driver.explained("no answer", "ours"):
        raise RuntimeError("x" * 1000)
    assert raised.value.cause.count("x") == 400


def test_an_error_that_is_explained_already_passes_through():
    error = BackendError("it is off", "switch it on")
    with pytest.raises(BackendError) as raised, driver.explained("no answer", "ours"):
        raise error
    assert raised.value is error


def test_a_cupy_that_lacks_a_module_is_not_called_missing(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("import a_library_that_cupy_needs")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr("importlib.metadata.distributions", list)
    with pytest.raises(BackendError, match=r"CuPy does not load.*a_library_that_cupy_needs"):
        driver.devices()
