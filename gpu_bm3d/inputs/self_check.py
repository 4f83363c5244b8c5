"""Hold a backend to `numpy` on a tiny image. Each GPU must pass before its first use."""

import hashlib
import json
import os
import threading
from dataclasses import replace

import numpy as np

from ..backends.base import Backend, BackendError
from ..backends.cuda.marks import has_mark, leave_mark
from ..backends.numpy import NumpyBackend
from ..planning.planner import plan_images
from ..profiles import PROFILES
from ..running.scheduler import run_plans
from ..running.submission import Buffers
from ..settings import Settings

SIGMA = 20.0
TOLERANCE = 0.01  # root mean square, in sigmas: room for a few coefficients that round across the threshold
# The first reaches the kernels that most calls use. The second adds the staged route and cuFFT, which would double
# the first call's compiling, so only `doctor` runs it.
CASES = PROFILES["default"], replace(PROFILES["dft"], hard_radius=3, hard_group=4, wiener_radius=3, wiener_group=4)

_verdicts: dict[int, BackendError | None] = {}
_lock = threading.Lock()


def _forget() -> None:
    global _lock
    _lock = threading.Lock()
    _verdicts.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def difference_from_numpy(backend: Backend, thorough: bool = True) -> float:
    """Return the largest root-mean-square difference over the cases, in sigmas. NaN counts as infinite."""
    y, x = np.mgrid[:21, :37]
    clean = 128 + 60 * np.sin(x / 3) * (y > 8)
    noisy = (clean + SIGMA * np.random.default_rng(0).standard_normal((1, 1, *clean.shape))).astype(np.float32)
    differences = []
    for profile in CASES if thorough else CASES[:1]:
        results = np.empty((2, *noisy.shape), np.float32)
        for each, out in zip((backend, NumpyBackend()), results, strict=True):
            plans = plan_images(each, noisy, np.full((1, 1), SIGMA), Settings(profile=profile))
            run_plans([each], plans, Buffers(noisy, None, out, clean.shape))
        differences.append(np.sqrt(np.mean((results[0] - results[1]).astype(float) ** 2)) / SIGMA)
    return float(np.nan_to_num(differences, nan=np.inf, posinf=np.inf).max())


def measure_device(device: int, thorough: bool = True) -> float:
    """Run the check on a GPU, and return the difference, or raise `BackendError`."""
    from ..backends.cuda import driver
    from ..backends.cuda.backend import CudaBackend

    with driver.explained(f"GPU {device} cannot run the kernels"):
        difference = difference_from_numpy(CudaBackend(device), thorough)
    require_agreement(f"GPU {device}", difference)
    return difference


def require_agreement(subject: str, difference: float) -> None:
    """Raise `BackendError` if the difference is more than rounding explains."""
    if difference > TOLERANCE:
        raise BackendError(
            f"{subject} fails the self-check: it differs from the numpy backend by {difference:.3g} sigma",
            "choose another backend, and report the output of `gpu-bm3d doctor --json`",
        )


def _record(device: int) -> str:
    """Return the mark which says that this device, driver and version have passed."""
    from ..backends.cuda import driver

    return "passed-" + hashlib.sha256(json.dumps(driver.describe(device)).encode()).hexdigest()[:24]


def check_device(device: int) -> None:
    """Raise `BackendError` unless the GPU has passed, now or in an earlier process."""
    with _lock:
        if device not in _verdicts:
            try:
                if not has_mark(record := _record(device)):
                    measure_device(device, thorough=False)
                    leave_mark(record)
                _verdicts[device] = None
            except BackendError as error:
                _verdicts[device] = error
        if verdict := _verdicts[device]:
            raise BackendError(verdict.cause, verdict.remedy)
