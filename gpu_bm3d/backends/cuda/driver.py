"""Find the GPUs, and turn the errors of CuPy and the driver into a cause and a remedy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...version import __version__
from ..errors import BackendError
from . import sources

# CUDA's error codes, which are the same in the runtime and the driver.
OUT_OF_MEMORY = 2
UNAVAILABLE = 46

MAX_DETAIL = 400  # characters of a foreign error's message that are quoted
DIGEST_DIGITS = 12  # of the kernels' hash, in a GPU's description

# The remedies for a GPU that other processes hold.
FREE_MEMORY = "free some of the GPU's memory, or choose another GPU; nvidia-smi lists the processes that hold it"
WAIT = "wait for the process that has the GPU to itself, or choose another GPU; nvidia-smi lists it"


def is_out_of_memory(error: Exception) -> bool:
    """Return whether an error says that memory ran out, in CuPy's pool or in CUDA itself."""
    return isinstance(error, MemoryError) or getattr(error, "status", None) == OUT_OF_MEMORY


def is_temporary(error: BackendError) -> bool:
    """Return whether the GPU may work once other processes let go of it."""
    return error.remedy in (FREE_MEMORY, WAIT)


def install_command() -> str:
    """Return the command that installs CuPy beside what is here.

    PyTorch brings NVIDIA's libraries at versions of its own, with which those of CuPy's extra `ctk` clash.
    """
    from importlib import metadata  # which is slow to load

    installed = {(package.name or "").lower().replace("_", "-"): package for package in metadata.distributions()}
    if "torch" in installed:
        major = _cuda_of_torch(installed["torch"])
        if major is not None:
            return f"pip install cupy-cuda{major}x"
    major = "13" if "cupy-cuda13x" in installed else "12"
    return f'pip install "cupy-cuda{major}x[ctk]"'


def _cuda_of_torch(torch: Any) -> str | None:
    """Return the major version of the CUDA that a distribution of PyTorch brings, or None if it brings none."""
    libraries = [need for need in torch.requires or () if need.startswith(("nvidia", "cuda"))]
    found = re.search(r"(?:cu|cuda-toolkit\S*?=)(1[23])", " ".join([torch.version, *libraries]))
    return found[1] if found else None


@contextmanager
def explained(failure: str, remedy: str = "", kind: type[BackendError] = BackendError) -> Iterator[None]:
    """Turn any error into a `BackendError` of some `kind`, since a broken install raises nearly any.

    Its cause is `failure`, followed by the error's own message. Its remedy is that for a full or a busy GPU if the
    error says so, or else `remedy`, or else to install CuPy again.
    """
    try:
        yield
    except BackendError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            remedy = FREE_MEMORY
        elif getattr(error, "status", None) == UNAVAILABLE:
            remedy = WAIT
        elif not remedy:
            remedy = f"remove every cupy package, then {install_command()}"
        detail = " ".join(str(error).split())[:MAX_DETAIL]
        raise kind(f"{failure} ({type(error).__name__}: {detail})", remedy) from error


def _import_cupy() -> Any:
    with explained("CuPy does not load"):
        try:
            import cupy
        except ModuleNotFoundError as error:
            if error.name != "cupy":
                raise
            raise BackendError("CuPy is not installed", install_command()) from error
    return cupy


def devices() -> tuple[int, ...]:
    """Return the numbers of the GPUs. There is at least one, or this raises."""
    cupy = _import_cupy()
    remedy = "install or update the NVIDIA driver until nvidia-smi lists a GPU, and check CUDA_VISIBLE_DEVICES"
    with explained("CuPy finds no GPU, or no driver for it", remedy):
        count = cupy.cuda.runtime.getDeviceCount()
    if not count:
        raise BackendError("CuPy finds no GPU", remedy)
    return tuple(range(count))


def current_device() -> int:
    """Return the number of the GPU that this thread uses."""
    remedy = "in a worker process, use the 'spawn' start method: CUDA does not survive fork"
    with explained("CUDA does not start", remedy):
        return _import_cupy().cuda.runtime.getDevice()


def describe_device(device: int) -> dict[str, Any]:
    """Return the GPU's model and the versions of all that its kernels depend on."""
    cupy = _import_cupy()
    with explained(f"GPU {device} or NVRTC does not answer"):
        properties = cupy.cuda.runtime.getDeviceProperties(device)
        return {
            "device": device,
            "name": properties["name"].decode(errors="replace"),
            "architecture": f"sm_{properties['major']}{properties['minor']}",
            "memory": properties["totalGlobalMem"],
            "driver": cupy.cuda.runtime.driverGetVersion(),
            "nvrtc": ".".join(map(str, cupy.cuda.nvrtc.getVersion())),
            "cupy": cupy.__version__,
            "gpu_bm3d": __version__,
            "kernels": sources.digest()[:DIGEST_DIGITS],
        }
