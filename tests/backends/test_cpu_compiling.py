"""How the CPU's kernels are compiled and cached, and what happens when they cannot be."""

import ast
import importlib
import os
import shutil
import sys

import numpy as np
import pytest
from numba.core import caching

import gpu_bm3d
from gpu_bm3d.backends.cpu import cache, jit
from gpu_bm3d.backends.cpu.simd import LANES, loop

from ..support import ROOT, clean, python

COMPILING = "gpu-bm3d: compiling the CPU kernels"

SMALL_KERNEL = """
import numpy as np
from gpu_bm3d.backends.cpu.jit import kernel
from gpu_bm3d.backends.search import QUADRANT

def add_constant(values):
    values.put(0, values.get(0) + QUADRANT)

values = np.ones(1, np.int64)
kernel(add_constant)(values)
print(values[0])
"""

FOR_ARM64 = """
import llvmlite.binding as llvm
import numpy as np
import gpu_bm3d
from gpu_bm3d.backends.cpu import jit

kernels = []
compiled = jit.compiled

def record(*arguments):
    kernels.append(compiled(*arguments))
    return kernels[-1]

jit.compiled = record
gpu_bm3d.denoise(np.random.default_rng(0).random((24, 24)), noise="camera", profile="fast", backend="cpu", threads=1)
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
for kernel in kernels:
    for text in kernel.inspect_llvm().values():
        module = llvm.parse_assembly(text)
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        print(".4s" in machine.emit_assembly(module))
"""


def test_importing_loads_nothing_heavy():
    loaded = set(python("-c", "import sys, gpu_bm3d.cli; print(*sys.modules)").stdout.split())
    assert "gpu_bm3d.denoising" in loaded
    assert not {"numba", "cupy", "scipy", "dask", "torch"} & loaded


def test_compiling_is_announced_cached_and_redone_after_a_constant_outside_the_kernels_folder_changes(tmp_path):
    shutil.copytree(ROOT / "gpu_bm3d", tmp_path / "gpu_bm3d", ignore=shutil.ignore_patterns("__pycache__"))

    def run():
        done = python("-c", SMALL_KERNEL, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr.count(COMPILING)

    assert run() == (5, 1)
    assert run() == (5, 0)
    with open(tmp_path / "gpu_bm3d/backends/search.py", "a") as source:
        source.write("QUADRANT = 40\n")
    assert run() == (41, 1)


def package_imports(path):
    """Yield each module of the package that a source imports from at its top, with the names that it takes."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = importlib.import_module("." * node.level + (node.module or ""), package)
            yield module, [alias.name for alias in node.names]


def test_the_cache_watches_every_source_that_can_be_compiled_in():
    watched = {str(path) for path in jit.sources()}
    kernel_sources = list((ROOT / "gpu_bm3d/backends/cpu").glob("*.py"))
    assert watched > set(map(str, kernel_sources))
    for path in jit.sources():
        for module, names in package_imports(path):
            if module.__file__ in watched:
                continue
            if path in kernel_sources:
                assert names == ["Array"], f"{path.name} imports from {module.__name__}"
            else:  # these may call the package's helpers when they run, but may take no constant from it
                assert all(callable(getattr(module, name)) for name in names), f"{path.name} takes one of {names}"


@pytest.fixture
def compile_increment(monkeypatch, tmp_path, capsys):
    """Give a function that compiles a small function as a new process would, runs it, and returns what was said."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def run():
        jit._tell_once.cache_clear()
        assert jit.compiled(lambda x: x + 1, "increment")(1) == 2
        return capsys.readouterr().err

    return run


def test_a_damaged_file_is_compiled_again(compile_increment, tmp_path):
    assert COMPILING in compile_increment()
    assert compile_increment() == ""
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes() + b"!")  # which unpickling would not notice
    assert COMPILING in compile_increment()
    assert compile_increment() == ""


def test_another_version_of_numba_compiles_again(compile_increment, monkeypatch):
    compile_increment()
    monkeypatch.setattr("numba.__version__", "0.0")
    assert COMPILING in compile_increment()


def test_another_version_of_python_compiles_again(compile_increment, monkeypatch):
    compile_increment()
    monkeypatch.setattr(sys, "version", sys.version + " rebuilt")
    assert COMPILING in compile_increment()


def test_another_processor_compiles_again(compile_increment, monkeypatch):
    compile_increment()
    monkeypatch.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda self: ("other", "other", ""))
    assert COMPILING in compile_increment()


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


def test_with_nowhere_to_cache_it_still_compiles(compile_increment, monkeypatch):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", raising(PermissionError))
    assert "Numba" not in compile_increment()


def test_a_failed_write_leaves_no_file(compile_increment, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "replace", raising(OSError))
    compile_increment()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_if_numbas_cache_class_is_gone_kernels_run_uncached_and_say_so(compile_increment, monkeypatch):
    monkeypatch.delattr(caching, "FunctionCache")
    monkeypatch.delitem(sys.modules, cache.__name__)
    assert "cannot be cached with Numba" in compile_increment()


def test_if_numbas_cache_class_takes_other_arguments_kernels_run_uncached_and_say_so(compile_increment, monkeypatch):
    monkeypatch.setattr(caching.FunctionCache, "__init__", raising(TypeError))
    assert "cannot be cached with Numba" in compile_increment()


@pytest.mark.parametrize("method", ["_load_overload", "_save_overload"])
def test_if_numbas_private_methods_change_kernels_still_run(compile_increment, monkeypatch, method):
    monkeypatch.setattr(caching.FunctionCache, method, raising(TypeError))
    assert COMPILING in compile_increment()


def _scale(values, factor):
    for i in loop(values.shape[0], LANES):
        values[i] = values[i] * factor


def test_a_kernel_refuses_an_array_that_is_not_contiguous():
    with pytest.raises(TypeError, match="only contiguous arrays"):
        jit.kernel(_scale)(np.ones(32, np.float32)[::2], 2.0)


def test_without_a_compiler_cpu_raises(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    with pytest.raises(gpu_bm3d.BackendError, match="unset NUMBA_DISABLE_JIT"):
        gpu_bm3d.denoise(clean(), 5, backend="cpu")


def test_without_a_compiler_auto_falls_back_to_numpy(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(RuntimeWarning, match="using the numpy backend"):
        result = gpu_bm3d.denoise(clean(), 5)
    np.testing.assert_array_equal(result, gpu_bm3d.denoise(clean(), 5, backend="numpy"))
    assert (result != clean()).any()


def test_the_kernels_compile_for_arm64(tmp_path):
    env = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = python("-c", FOR_ARM64, env=env)
    assert done.stdout.split() == ["True"] * 8, done.stderr
