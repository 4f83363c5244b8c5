"""PyTorch's tensors and Dask's chunks on a GPU. The tensors are mocks that follow DLPack as PyTorch does."""

import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.cuda import driver

from ..support import clean, need, noisy, rms

BATCH = noisy(np.stack([clean(16, 20)] * 4))
SIDE_STREAM = 7777


class Tensor:
    is_cuda, device = True, SimpleNamespace(type="cuda")

    def __init__(self, array):
        self.array, self.dtype = array, array.dtype.name

    def detach(self, *_):
        return self

    resolve_conj = resolve_neg = to = detach

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream=None, **options):
        return self.array.__dlpack__(stream=-1, **options)


@pytest.fixture
def cupy(machine, monkeypatch):
    torch = ModuleType("torch")
    torch.Tensor, torch.bfloat16 = Tensor, "bfloat16"
    torch.from_dlpack = lambda array: array.__dlpack__(stream=SIDE_STREAM) and Tensor(array)
    monkeypatch.setitem(sys.modules, "torch", torch)
    return sys.modules["cupy"]


def fast(image, **options):
    return gpu_bm3d.denoise(image, 25, profile="fast", **options)


@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize("with_out", [False, True])
def test_the_tensors_stream_waits_for_the_last_launch_on_its_own_device(cupy, machine, device, with_out):
    with cupy.cuda.Device(device):
        given, out = Tensor(cupy.asarray(BATCH)), Tensor(cupy.empty(BATCH.shape, np.float32))
    fast(given, out=out if with_out else None)
    (_, recorded_on, _, event), wait = machine.events("event")[-1], machine.log[-1]
    assert recorded_on == device and (wait[0], *wait[2:]) == ("queued wait", SIDE_STREAM, event)


def test_overlapping_tensors_are_refused_and_interleaved_ones_are_not(cupy):
    given = cupy.asarray(BATCH)
    with pytest.raises(ValueError, match="overlaps"):
        fast(Tensor(given[:3]), out=Tensor(given[1:]))
    fast(Tensor(given[::2]), out=Tensor(given[1::2]))
    assert rms(given.get()[1::2], fast(BATCH[::2], backend="cpu")) < 0.01


def test_an_array_on_another_gpu_is_handled_there(cupy):
    large = noisy(np.tile(clean(350, 350), (2, 2)))
    with cupy.cuda.Device(1):
        small, image = cupy.asarray(BATCH[0]), cupy.asarray(large)
    for video in (False, True):
        assert [each.device.id for each in gpu_bm3d.denoise_iter([small] * 3, 25, profile="fast", video=video)] == [
            1
        ] * 3
    assert gpu_bm3d.estimate_sigma(image) == pytest.approx(25, rel=0.03)
    assert gpu_bm3d.estimate_noise(image).sigma == pytest.approx(25, rel=0.03)


def test_a_dask_array_of_chunks_on_a_gpu(cupy):
    lazy = need("dask.array", "Dask").from_array(cupy.asarray(BATCH), chunks=(2, 16, 20), asarray=False)
    with sys.modules["dask"].config.set(scheduler="sync"):
        np.testing.assert_allclose(gpu_bm3d.estimate_sigma(lazy), gpu_bm3d.estimate_sigma(BATCH), rtol=1e-4)
        assert (
            rms(
                np.concatenate([part.compute().get() for part in fast(lazy).blocks.ravel()]), fast(BATCH, backend="cpu")
            )
            < 0.01
        )


@pytest.mark.parametrize(
    "installed, command",
    [({}, '"cupy-cuda12x[ctk]"'), ({"torch": ("2.16.0", ["cuda-toolkit[nvrtc]==13.2.1"])}, "cupy-cuda13x"),
     ({"torch": ("2.9.1", ["nvidia-cuda-nvrtc-cu12==12.8.93"])}, "cupy-cuda12x"),
     ({"torch": ("2.13.0+cpu", [])}, '"cupy-cuda12x[ctk]"'), ({"cupy-cuda13x": ("14", [])}, '"cupy-cuda13x[ctk]"')],
)  # fmt: skip
def test_the_advice_fits_what_is_installed(monkeypatch, installed, command):
    found = [
        SimpleNamespace(name=name, version=version, requires=needs) for name, (version, needs) in installed.items()
    ]
    monkeypatch.setattr("importlib.metadata.distributions", lambda: found)
    assert driver.install_command() == f"pip install {command}"
