"""PyTorch's tensors and Dask's chunks on a GPU. The tensors are mocks that follow DLPack as PyTorch does."""

import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import gpu_bm3d

from ..support import clean, need, noisy, rms
from .support import fast, needs_real_cupy

BATCH = noisy(np.stack([clean(16, 20)] * 4))
SIDE_STREAM = 7777

pytestmark = needs_real_cupy


class Tensor:
    is_cuda = True
    device = SimpleNamespace(type="cuda")

    def __init__(self, array):
        self.array = array
        self.dtype = array.dtype.name

    def detach(self, *_):
        return self

    resolve_conj = resolve_neg = to = detach

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream=None, **options):
        return self.array.__dlpack__(stream=-1, **options)


@pytest.fixture
def cupy(machine, monkeypatch):
    """CuPy, beside a mock of PyTorch that works on `SIDE_STREAM`."""

    def from_dlpack(array):
        array.__dlpack__(stream=SIDE_STREAM)
        return Tensor(array)

    torch = ModuleType("torch")
    torch.Tensor = Tensor
    torch.bfloat16 = "bfloat16"
    torch.from_dlpack = from_dlpack
    monkeypatch.setitem(sys.modules, "torch", torch)
    return sys.modules["cupy"]


@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize("with_out", [False, True])
def test_the_tensors_stream_waits_for_the_last_launch_on_its_own_device(cupy, machine, device, with_out):
    with cupy.cuda.Device(device):
        given = Tensor(cupy.asarray(BATCH))
        out = Tensor(cupy.empty(BATCH.shape, np.float32))
    fast(given, out=out if with_out else None, backend="auto")
    event = machine.events("event")[-1]
    wait = machine.log[-1]
    assert event.device == device
    assert (wait.what, wait.stream, wait.detail) == ("queued wait", SIDE_STREAM, event.detail)


def test_overlapping_tensors_are_refused_and_interleaved_ones_are_not(cupy):
    given = cupy.asarray(BATCH)
    with pytest.raises(ValueError, match="overlaps"):
        fast(Tensor(given[:3]), out=Tensor(given[1:]))
    fast(Tensor(given[::2]), out=Tensor(given[1::2]))
    assert rms(given.get()[1::2], fast(BATCH[::2], backend="cpu")) < 0.01


def test_an_array_on_another_gpu_is_handled_there(cupy):
    large = noisy(np.tile(clean(350, 350), (2, 2)))
    with cupy.cuda.Device(1):
        small = cupy.asarray(BATCH[0])
        image = cupy.asarray(large)
    for video in (False, True):
        results = gpu_bm3d.denoise_iter([small] * 3, 25, profile="fast", video=video)
        assert [result.device.id for result in results] == [1, 1, 1]
    assert gpu_bm3d.estimate_sigma(image) == pytest.approx(25, rel=0.03)
    assert gpu_bm3d.estimate_noise(image).sigma == pytest.approx(25, rel=0.03)


def test_a_dask_array_of_chunks_on_a_gpu(cupy):
    lazy = need("dask.array", "Dask").from_array(cupy.asarray(BATCH), chunks=(2, 16, 20), asarray=False)
    with sys.modules["dask"].config.set(scheduler="sync"):
        np.testing.assert_allclose(gpu_bm3d.estimate_sigma(lazy), gpu_bm3d.estimate_sigma(BATCH), rtol=1e-4)
        chunks = [chunk.compute().get() for chunk in fast(lazy, backend="auto").blocks.ravel()]
    assert rms(np.concatenate(chunks), fast(BATCH, backend="cpu")) < 0.01
