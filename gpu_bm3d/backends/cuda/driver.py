"""What CuPy and the driver offer here, and in plain words why not."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...version import __version__
from ..errors import BackendError
from . import sources

OUT_OF_MEMORY, UNAVAILABLE = 2, 46  # the statuses, in both the runtime and the driver
FREE_MEMORY = "free some of the GPU's memory, or choose another GPU; nvidia-smi lists the processes that hold it"
WAIT = "wait for the process that has the GPU to itself, or choose another GPU; nvidia-smi lists it"


def is_out_of_memory(error: Exception) -> bool:
    """Whether it is the error for that, from CuPy's pool or from CUDA itself."""
    return isinstance(error, MemoryError) or getattr(error, "status", None) == OUT_OF_MEMORY


def may_pass(error: BackendError) -> bool:
    """Whether the GPU may work once other processes let go of it."""
    return error.remedy in (FREE_MEMORY, WAIT)


def install_command() -> str:
    """Return the command that installs CuPy beside what is here.

    PyTorch brings NVIDIA's libraries at versions of its own, with which those of CuPy's extra `ctk` clash.
    """
    from importlib import metadata  # which is slow to load

    names = {(each.name or "").lower().replace("_", "-"): each for each in metadata.distributions()}
    if torch := names.get("torch"):
        needs = " ".join(need for need in torch.requires or () if need.startswith(("nvidia", "cuda")))
        if found := re.search(r"cu(1[23])|cuda-toolkit\S*?=(1[23])", f"{torch.version} {needs}"):
            return f"pip install cupy-cuda{found[1] or found[2]}x"
    return f'pip install "cupy-cuda{13 if "cupy-cuda13x" in names else 12}x[ctk]"'


@contextmanager
def explained(failure: str, remedy: str = "", kind: type[BackendError] = BackendError) -> Iterator[None]:
    """Turn an error into a `BackendError`. A broken install raises nearly any kind."""
    try:
        yield
    except BackendError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            remedy = FREE_MEMORY
        elif getattr(error, "status", None) == UNAVAILABLE:
            remedy = WAIT
        remedy = remedy or f"remove every cupy package, then {install_command()}"
        detail = " ".join(str(error).split())[:400]
        raise kind(f"{failure} ({type(error).__name__}: {detail})", remedy) from error


def _cupy() -> Any:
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
    cupy = _cupy()
    remedy = "install or update the NVIDIA driver until nvidia-smi lists a GPU, and check CUDA_VISIBLE_DEVICES"
    with explained("CuPy finds no GPU, or no driver for it", remedy):
        count = cupy.cuda.runtime.getDeviceCount()
    if not count:
        raise BackendError("CuPy finds no GPU", remedy)
    return tuple(range(count))


def current_device() -> int:
    """Return the number of the GPU that this thread uses."""
    with explained(
        "CUDA does not start", "in a worker process, use the 'spawn' start method: CUDA does not survive fork"
    ):
        return _cupy().cuda.runtime.getDevice()


def describe_device(device: int) -> dict[str, Any]:
    """Return everything on which the kernels' working depends."""
    cupy = _cupy()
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
            "kernels": sources.digest()[:12],
        }
