"""The emulator must find bugs: some planted in the real kernels, and some in toy ones."""

import numpy as np
import pytest

import gpu_bm3d

from ..emulator import device
from ..emulator.device import KernelError, Mode
from ..emulator.machine import StreamError, new_memory
from ..support import clean, noisy, rms
from .support import needs_real_cupy

IMAGE = noisy(clean(24, 36))


@pytest.fixture(autouse=True)
def plain_filter(machine):
    """Offer too little shared memory for `filter_patch`, whose bugs are planted in test_filter_patch.py."""
    machine.shared = device.MAX_STATIC_SHARED


def denoise_once():
    return gpu_bm3d.denoise(IMAGE, 25, profile="fast", stage="basic", backend="cuda")


@pytest.mark.parametrize(
    "name, right, wrong, finding",
    [
        ("match", "            __syncthreads();", "", "(race in|unwritten) shared"),
        ("filter", "__syncwarp();", "", "race in shared"),
        ("filter", "atomicAdd(sum, value);", "*sum += value;", "race in device"),
        ("match", "unsigned(height - 1)", "unsigned(height)", "out of bounds"),
        ("average", "j < SQUARE + reach;", "j < SQUARE;", "unwritten shared"),
        ("match", "if (lane == 0) *count", "if (lane == 32) *count", "unwritten device"),
    ],
    ids=["no barrier", "no warp barrier", "plain add", "off by one", "short loop", "lost write"],
)
def test_the_tracer_finds_a_planted_bug(plant, name, right, wrong, finding):
    plant(name, right, wrong)
    with pytest.raises(KernelError, match=finding):
        denoise_once()


@pytest.mark.parametrize(
    "right, wrong, finding",
    [
        ("unsigned(height - 1)", "unsigned(height)", "heap-buffer-overflow"),
        ("i < AREA_HEIGHT *", "i <= AREA_HEIGHT *", "out of bounds"),
    ],
)
def test_the_sanitizers_find_an_off_by_one(plant, machine, right, wrong, finding):
    plant("match", right, wrong)
    machine.mode.sanitize = True
    with pytest.raises(KernelError, match=finding):
        denoise_once()


def test_the_order_of_threads_exposes_a_removed_barrier(plant, machine):
    machine.mode.sanitize = True  # so the tracer is not there to object
    plant("filter", "    __syncthreads();\n\n    // Transform", "    // Transform")
    results = []
    for machine.mode.order in ("forward", "reverse"):
        results.append(denoise_once())
    assert not rms(*results) < 1  # which NaN passes too


def test_the_real_kernels_agree_in_every_order(machine):
    expected = gpu_bm3d.denoise(IMAGE, 25, profile="fast", stage="basic", backend="numpy")
    for machine.mode.order in device.ORDERS:
        assert rms(denoise_once(), expected) < 1e-3


@pytest.mark.parametrize(
    "spoil, finding",
    [
        (lambda value: float(value) if isinstance(value, np.float32) else value, "a float, passed for float"),
        (lambda value: np.float64(value) if isinstance(value, np.float32) else value, "a float64, passed for float"),
        (lambda value: int(value) if isinstance(value, np.int32) else value, "passed for int"),
        (lambda value: value[:, :, ::-1] if value.ndim == 4 else value, "not contiguous"),
        (lambda value: value.astype(float) if value.ndim == 4 else value, r"float64, passed for const float\*"),
    ],
)
def test_a_launch_is_held_to_the_signature(machine, monkeypatch, spoil, finding):
    from gpu_bm3d.backends.cuda import launch

    cast = launch._argument
    monkeypatch.setattr(launch, "_argument", lambda *arguments: spoil(cast(*arguments)))
    with pytest.raises(KernelError, match=finding):
        denoise_once()


TOYS = """extern "C" __global__ void toy(float* data, int which) {
    const int t = threadIdx.x;
    if (which == 0 && t < 32) __syncthreads();
    if (which == 1 && t % 32 < 16) data[t] = __shfl_sync(0xffffffffu, 1.0f, 0);
    if (which == 2 && t < 16) data[t] = __shfl_sync(0xffffu, 1.0f, 20);
    if (which == 3) { const float4 v = *reinterpret_cast<float4*>(data + 1); if (v.x) data[0] = 1; }
    __shared__ float banks[64 * 32];
    if (which == 4) { banks[t * 32] = t; __syncthreads(); data[t * 8] = banks[t * 32]; }
}"""


def toy(which, grid=(1,), block=(64,), source=TOYS, **mode):
    arguments = [new_memory(2048).view(np.float32), np.int32(which)]
    return device.run(source, "toy", (), grid, block, arguments, Mode(**mode))


@pytest.mark.parametrize(
    "which, finding",
    [(0, "divergent barrier"), (1, "names an absent lane"), (2, "reads an absent lane"), (3, "misaligned")],
)
def test_toy_faults(machine, which, finding):
    with pytest.raises(KernelError, match=finding):
        toy(which)


def test_conflicts_and_scattered_access_are_counted(machine):
    counts = toy(4, profile=True)
    assert (counts["bank_conflicts"], counts["global_sectors"], counts["needed_sectors"]) == (4 * 31, 64, 8)


@pytest.mark.parametrize(
    "launch",
    [
        {"grid": (1, 65536)},
        {"grid": (2**31,)},
        {"grid": (0,)},
        {"block": (1025,)},
        {"source": TOYS.replace("64 * 32", "13000")},
    ],
)
def test_launches_past_the_limits(machine, launch):
    with pytest.raises(KernelError, match="outside CUDA's limits"):
        toy(9, **launch)


SIZED_AT_LAUNCH = """extern "C" __global__ void toy(float* data, int last) {
    extern __shared__ __align__(16) float memory[];
    if (data[1] == 0) memory[last] = 5;
    data[0] = memory[last];
}"""


@pytest.mark.parametrize("sanitize, finding", [(False, "out of bounds"), (True, "heap-buffer-overflow")])
def test_dynamic_shared_memory_ends_where_the_launch_says(machine, cupy, sanitize, finding):
    machine.mode.sanitize = sanitize
    kernel = cupy.RawKernel(SIZED_AT_LAUNCH, "toy")
    data = cupy.zeros(2, np.float32)
    kernel((1,), (1,), (data, np.int32(99)), shared_mem=400)
    assert data.get()[0] == 5
    for outside in (100, -1):
        with pytest.raises(KernelError, match=finding):
            kernel((1,), (1,), (data, np.int32(outside)), shared_mem=400)


def test_dynamic_shared_memory_is_traced(cupy):
    kernel = cupy.RawKernel(SIZED_AT_LAUNCH, "toy")
    with pytest.raises(KernelError, match="race in shared"):
        kernel((1,), (2,), (cupy.zeros(2, np.float32), np.int32(0)), shared_mem=4)
    with pytest.raises(KernelError, match="unwritten shared"):
        kernel((1,), (1,), (cupy.zeros(2, np.float32) + 1, np.int32(0)), shared_mem=4)


def test_much_shared_memory_must_be_asked_for_on_each_device(machine, cupy):
    machine.shared = 64 << 10
    kernel = cupy.RawKernel(SIZED_AT_LAUNCH + " ", "toy")  # a module of its own, since CuPy keeps what was asked

    def launch(size):
        kernel((1,), (1,), (cupy.zeros(2, np.float32), np.int32(size // 4 - 1)), shared_mem=size)

    launch(48 << 10)
    with pytest.raises(KernelError, match="more than the kernel asked for"):
        launch((48 << 10) + 4)
    kernel.max_dynamic_shared_size_bytes = 60_000
    launch(60_000)
    with pytest.raises(KernelError, match="more than the kernel asked for"):
        launch(60_004)
    with cupy.cuda.Device(1), pytest.raises(KernelError, match="more than the kernel asked for"):
        launch(60_000)
    with pytest.raises(KernelError, match="more than the device has"):
        kernel.max_dynamic_shared_size_bytes = machine.shared + 4
        machine.raise_faults()


@needs_real_cupy
def test_the_mock_driver_is_strict(machine):
    import cupy

    array = cupy.zeros(4, np.float32)
    with pytest.raises(KernelError, match="1 arguments for 2"):
        cupy.RawKernel(TOYS, "toy")((1,), (1,), (array,))
    with cupy.cuda.Device(1), pytest.raises(StreamError, match="device 0"):
        cupy.RawKernel(TOYS, "toy")((1,), (1,), (array, np.int32(9)))
    with cupy.cuda.Stream():
        array + 1
    with pytest.raises(StreamError, match="second stream"):
        machine.raise_faults()


@needs_real_cupy
def test_dropping_the_buffers_in_flight_is_found(machine, monkeypatch):
    from gpu_bm3d.backends.cuda.transfer import Pipeline

    def forgetful(self, *arguments, submit=Pipeline.submit):
        submit(self, *arguments)
        self._in_flight[-1].buffers.clear()

    monkeypatch.setattr(Pipeline, "submit", forgetful)
    machine.free = 3 * 40_000
    with pytest.raises(StreamError, match=r"handed out again|second stream"):
        gpu_bm3d.denoise(np.stack([IMAGE] * 4), 25, profile="fast", backend="cuda")
        machine.raise_faults()
    machine.faults.clear()
