import multiprocessing
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.mirroring import mirrored

from ..support import ROOT, clean, noisy, python

SMALL_RUN = "import gpu_bm3d, numpy; print(gpu_bm3d.denoise(numpy.eye(9), 0.1, stage='basic', backend='cpu').shape)"


@pytest.mark.parametrize("profile", ["default", "frat", "bounded"])
def test_the_number_of_threads_changes_no_bit(profile):
    z = noisy(clean(150, 270))
    one, *others = (gpu_bm3d.denoise(z, 25, profile=profile, backend="cpu", threads=n) for n in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(one, other)


def test_nor_does_it_when_each_thread_takes_images_of_its_own():
    z, sigmas = noisy(np.stack([clean(60, 70)] * 8)), [25, 90, 10, 0] * 2
    np.testing.assert_array_equal(*(gpu_bm3d.denoise(z, sigmas, backend="cpu", threads=n) for n in (1, 2)))


@pytest.mark.parametrize("profile", ["draft", "fast"])
def test_the_space_that_is_kept_between_calls_changes_no_bit(profile):
    z = noisy(clean(37, 38))
    expected = gpu_bm3d.denoise(z, 25, profile=profile, backend="cpu")
    # This is padded to the same size, so it leaves its own values in the same space.
    wild = np.where(np.random.default_rng(0).random((38, 38)) < 0.1, 1e30, -1e30)
    gpu_bm3d.denoise(wild, 1e-3, profile=profile, backend="cpu")
    np.testing.assert_array_equal(gpu_bm3d.denoise(z, 25, profile=profile, backend="cpu"), expected)


@pytest.mark.parametrize("side", [1, 2, 5])
@pytest.mark.parametrize("start", [-11, -1, 0, 3])
def test_an_area_is_mirrored_however_far_it_reaches(side, start):
    planes = np.arange(side * (side + 1)).reshape(1, 1, side, side + 1)
    margin, count = 20, 14
    padded = np.pad(planes, [(0, 0), (0, 0), (margin, margin), (margin, margin)], "symmetric")
    area = slice(margin + start, margin + start + count)
    np.testing.assert_array_equal(mirrored(planes, start, count, start, count), padded[:, :, area, area])


def work(seed):
    return gpu_bm3d.denoise(noisy(clean(140, 140), seed=seed), 25, backend="cpu", threads=2)


def test_several_threads_may_call_at_once():
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(work, range(8))), [work(seed) for seed in range(8)])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_worker_processes(method):
    expected = [work(0), work(1)]  # so that the parent has a thread pool to inherit
    with multiprocessing.get_context(method).Pool(2) as pool:
        np.testing.assert_array_equal(pool.map_async(work, range(2)).get(120), expected)


def test_importing_loads_nothing_heavy():
    done = python("-c", "import sys, gpu_bm3d.cli; print(*sys.modules)")
    assert "gpu_bm3d.denoising" in done.stdout.split()
    assert not {"numba", "cupy", "scipy", "dask", "torch"} & set(done.stdout.split())


def test_compiling_is_announced_cached_and_redone_after_any_edit(tmp_path):
    shutil.copytree(ROOT / "gpu_bm3d", tmp_path / "gpu_bm3d", ignore=shutil.ignore_patterns("__pycache__"))

    def compiles():
        done = python("-c", SMALL_RUN, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
        assert done.stdout == "(9, 9)\n", done.stderr
        return done.stderr.count("gpu-bm3d: compiling")

    assert [compiles(), compiles()] == [1, 0]
    with open(tmp_path / "gpu_bm3d/backends/cpu/transforms.py", "a") as helper:
        helper.write("# edited\n")
    assert compiles() == 1


def test_with_nowhere_to_cache_it_still_compiles(monkeypatch):
    from numba.core import caching

    from gpu_bm3d.backends.cpu.jit import compiled

    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert compiled(lambda x: x + 1, "increment")(1) == 2


def test_without_a_compiler_auto_falls_back_and_cpu_raises(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    with pytest.raises(gpu_bm3d.BackendError, match="unset NUMBA_DISABLE_JIT"):
        gpu_bm3d.denoise(clean(), 5, backend="cpu")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(RuntimeWarning, match="using the numpy backend"):
        np.testing.assert_array_equal(gpu_bm3d.denoise(clean(), 5), gpu_bm3d.denoise(clean(), 5, backend="numpy"))


def test_a_bad_thread_setting_is_named(monkeypatch):
    monkeypatch.setenv("GPU_BM3D_THREADS", "many")
    with pytest.raises(ValueError, match="GPU_BM3D_THREADS"):
        gpu_bm3d.denoise(clean(), 5, backend="cpu")


def test_the_kernels_compile_for_arm64():
    program = """
import llvmlite.binding as llvm, numpy as np, gpu_bm3d
from gpu_bm3d.backends.cpu import jit
kernels, compiled = [], jit.compiled
jit.compiled = lambda *arguments: kernels.append(compiled(*arguments)) or kernels[-1]
gpu_bm3d.denoise(np.random.default_rng(0).random((24, 24)), noise="camera", profile="fast", backend="cpu", threads=1)
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
for text in (text for kernel in kernels for text in kernel.inspect_llvm().values()):
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    print(".4s" in machine.emit_assembly(module))
"""
    with tempfile.TemporaryDirectory() as cache:
        done = python("-c", program, env={"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": cache})
    assert done.stdout.split() == ["True"] * 8, done.stderr
