"""Compile kernel sources with the host's C++ compiler, and keep the results by content."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / ".emulator_cache"
COMMON = ["-std=c++17", "-fno-strict-aliasing", "-fno-exceptions", "-fno-threadsafe-statics", "-w", f"-I{HERE}"]
SANITIZERS = ["-O1", "-g1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-no-pie"]
# ThreadSanitizer's own runtime is never linked: tracer.cpp answers the hooks that this compiles in.
TRACED = ["-O1", "-fPIC", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"]
DYNAMIC_SHARED = re.compile(r"extern __shared__ (?:__align__\(\d+\) )?([\w ]+) (\w+)\[\]")  # no macro can rewrite it


def missing_tool():
    """Say what to install, or return None if kernels can be emulated here."""
    if sys.platform != "linux" or not shutil.which("g++"):
        return "the CUDA emulator needs Linux and g++ (apt install g++)"
    return None


@cache
def _own_sources():
    return b"".join(path.read_bytes() for path in sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp")]))


def _compile(flags, text="", suffix=""):
    """Run g++ with `text` as its input, unless the cache has the result, and return that file's path."""
    key = hashlib.sha256(_own_sources() + repr((flags, text)).encode()).hexdigest()[:20]
    output = CACHE / (key + suffix)
    if not output.exists():
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:  # several test processes may build the same thing
            done = subprocess.run(["g++", *flags, "-o", f"{folder}/out"], input=text, text=True, capture_output=True)
            if done.returncode:
                raise RuntimeError(f"g++ failed:\n{done.stderr}")
            os.replace(f"{folder}/out", output)
    return str(output)


def _object(text, flags):
    return _compile([*COMMON, *flags, "-c", "-x", "c++", "-"], text)


def _kernel(source, name, options, flags):
    source = DYNAMIC_SHARED.sub(r"\1* const \2 = reinterpret_cast<\1*>(emulator::dynamic_shared)", source)
    text = f'#include "cuda.h"\n#line 1 "{name}.cu"\n{source}\n#include "entry.h"\n'
    return _object(text, [*flags, *options, f"-DKERNEL={name}"])


def _runtime(name):
    return _object(f'#include "{name}"', ["-O2", "-fPIC", "-fno-semantic-interposition"])


def traced_library(source, name, options):
    """Return a shared library that runs the kernel under tracer.cpp."""
    objects = _kernel(source, name, options, TRACED), _runtime("scheduler.cpp"), _runtime("tracer.cpp")
    return _compile(["-shared", "-Wl,-Bsymbolic", "-Wl,-z,defs", *objects])


def sanitized_program(source, name, options):
    """Return a program that runs the kernel under AddressSanitizer and UBSan."""
    objects = [
        _kernel(source, name, options, SANITIZERS),
        *map(_runtime, ["scheduler.cpp", "untraced.cpp", "standalone.cpp"]),
    ]
    return _compile([*SANITIZERS, *objects])


@cache
def _cupy_flags():
    """Return the flags that bring in cupy.h, compiled ahead: it takes longer than any kernel."""
    import cupy

    flags = [
        *COMMON,
        "-O1",
        "-fPIC",
        "-fpermissive",
        "-fno-gnu-unique",
        f"-I{Path(cupy.__file__).parent}/_core/include",
    ]
    header = _compile([*flags, "-x", "c++-header", str(HERE / "cupy.h")], cupy.__version__, ".gch")
    return [*flags, "-include", header.removesuffix(".gch")]


def cupy_library(source, name, options):
    """Return a shared library that runs one of CuPy's own kernels."""
    source = re.sub(r"extern __shared__ ([\w <>]+) (\w+)\[\]", r"static \1 \2[4096]", source)
    source = re.sub(r"#include <cupy/(complex|carray|atomics|math_constants)\.\w+>", "", source)
    text = f"{source}\nvoid emulator::run_kernel(const unsigned long long* table) {{ call({name}, *table); }}\n"
    objects = _runtime("scheduler.cpp"), _runtime("untraced.cpp")
    return _compile([*_cupy_flags(), *options, "-shared", "-Wl,-Bsymbolic", *objects, "-x", "c++", "-"], text)
