"""Which backend a call gets, with stand-ins for the backends and the driver."""

import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from gpu_bm3d import BackendError
from gpu_bm3d.common.settings import BACKENDS, Settings
from gpu_bm3d.inputs import backend_choice
from gpu_bm3d.inputs.backend_choice import gives_up_gpu, open_backends

BROKEN = BackendError("it is broken", "mend it")


@pytest.fixture
def openers(monkeypatch):
    """Give a mock opener for each backend, which returns its name, in a new process that has CuPy."""
    mocks = {name: mock.Mock(return_value=name) for name in BACKENDS}
    monkeypatch.setattr(backend_choice, "OPENERS", mocks)
    monkeypatch.setattr(backend_choice, "_failures", {})
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace())
    return SimpleNamespace(**mocks)


@pytest.mark.parametrize("is_installed, expected", [(True, "cuda"), (False, "cpu")])
def test_auto_tries_a_gpu_only_if_cupy_is_installed(openers, monkeypatch, recwarn, is_installed, expected):
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(backend_choice, "find_spec", lambda name: "a spec" if is_installed else None)
    assert open_backends(Settings()) == expected
    assert not recwarn


def test_auto_tries_no_gpu_if_cupy_is_blocked_unless_the_image_is_on_one(openers, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert open_backends(Settings()) == "cpu"
    assert open_backends(Settings(), array_device=0) == "cuda"


@pytest.mark.parametrize("devices", [None, "all"])
def test_auto_tries_each_backend_once_and_says_why_it_moved_on(openers, recwarn, devices):
    openers.cuda.side_effect = BackendError("no driver", "install one")
    openers.cpu.side_effect = BackendError("no compiler", "install one")
    for _ in range(2):
        assert open_backends(Settings(devices=devices)) == "numpy"
    assert openers.cuda.call_count == openers.cpu.call_count == 1
    first, second = (str(warning.message) for warning in recwarn)
    assert first.startswith("using the cpu backend, because no driver")
    assert second.startswith("using the numpy backend, because no compiler")


def test_a_failure_holds_only_for_the_same_gpus_and_its_cause_is_told_once(openers, recwarn):
    openers.cuda.side_effect = BROKEN
    open_backends(Settings(), array_device=0)
    open_backends(Settings(), array_device=1)
    open_backends(Settings())
    open_backends(Settings(devices="all"))
    assert openers.cuda.call_count == 4
    assert len(recwarn) == 1


@pytest.mark.parametrize("options", [{"backend": "cuda"}, {"devices": 0}], ids=str)
def test_a_gpu_that_was_named_is_never_given_up(openers, options):
    openers.cuda.side_effect = BROKEN
    with pytest.raises(BackendError, match="it is broken"):
        open_backends(Settings(**options))
    assert not gives_up_gpu([SimpleNamespace(name="cuda")], Settings(**options), None, BROKEN)


def test_a_gpu_that_fails_in_mid_call_is_left_from_then_on(openers):
    settings = Settings(devices="all")
    assert not gives_up_gpu([SimpleNamespace(name="cpu")], settings, 1, MemoryError())
    with pytest.warns(RuntimeWarning, match="using the cpu backend, because the GPU has no memory"):
        assert gives_up_gpu([SimpleNamespace(name="cuda")], settings, 1, MemoryError())
    assert open_backends(settings, array_device=1) == "cpu"
    assert open_backends(settings, array_device=0) == "cuda"


@pytest.mark.parametrize(
    "devices, array_device, expected",
    [
        (None, None, [0]),
        ("all", None, [0, 1]),
        ([1, 0], None, [1, 0]),
        (None, 1, [1]),
        ("all", 1, [1]),
        (1, 1, [1]),
    ],
)
def test_each_chosen_gpu_is_checked_and_opened(machine, devices, array_device, expected):
    backends = open_backends(Settings(backend="cuda", devices=devices), array_device)
    assert [backend.device.number for backend in backends] == expected
    assert backend_choice.check_device.call_args_list == [mock.call(number) for number in expected]


def test_an_image_on_one_gpu_cannot_be_sent_to_another(machine):
    with pytest.raises(ValueError, match="the image is on GPU 1"):
        open_backends(Settings(devices=0), array_device=1)


@pytest.mark.parametrize("deterministic", [False, True])
def test_a_gpu_is_deterministic_on_request(machine, deterministic):
    (gpu,) = open_backends(Settings(backend="cuda", deterministic=deterministic))
    assert gpu.deterministic == deterministic


def test_the_cpu_takes_the_threads_that_it_is_given():
    with mock.patch("gpu_bm3d.backends.cpu.backend.CpuBackend") as cpu_backend:
        open_backends(Settings(backend="cpu", threads=3))
    cpu_backend.assert_called_once_with(3)
