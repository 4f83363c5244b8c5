"""Install each peer in an environment of its own, and talk to it through `peer_worker`."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
# package -> the worker's function, the Python that it needs, and what to install
PEERS = {
    "bm3d": ("reference", None, ["bm3d==4.0.3"]),
    "bm4d": ("volumes", None, ["bm4d==4.2.5"]),
    "vapoursynth-bm3dcpu": ("vapoursynth", "3.12", ["numpy", "vapoursynth==77", "vapoursynth-bm3dcpu==2.17"]),
    "vapoursynth-bm3dcuda": ("vapoursynth", "3.12", ["numpy", "vapoursynth==77", "vapoursynth-bm3dcuda==2.17"]),
    "bm3d-cupy": ("cupy", None, ["bm3d-cupy[cuda12]==0.1.3"]),
    "bm3d-triton": ("triton", None, ["numpy", "bm3d-triton[cuda]==0.1.1"]),
}


class PeerError(RuntimeError):
    """A peer cannot be installed, or fails."""


def _find_python(version: str | None) -> str:
    if version is None:
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    if found := next(pyenv.glob(f"versions/{version}.*/bin/python"), None) or shutil.which(f"python{version}"):
        return str(found)
    raise PeerError(f"it needs Python {version}; put python{version} on the PATH")


@cache
def _worker(package: str) -> subprocess.Popen:
    _, version, requirements = PEERS[package]
    folder = HERE / ".peers" / package
    python = f"{folder}/bin/python"
    record = folder / "installed"
    if not record.exists() or record.read_text().split() != requirements:
        print(f"Installing {package} in {folder}", file=sys.stderr)
        create = [_find_python(version), "-m", "venv", str(folder)]
        for command in (create, [python, "-m", "pip", "install", *requirements]):
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                raise PeerError(f"it does not install: {done.stderr[-500:]}")
        record.write_text(" ".join(requirements))
    script = [python, "-I", f"{HERE}/peer_worker.py"]
    return subprocess.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)


def ask_peer(package: str, peer: str, arrays: list[np.ndarray], **request: object) -> tuple[list[np.ndarray], float]:
    """Run one of the worker's functions. Return the results, and the seconds that the peer itself took."""
    worker: Any = _worker(package)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "arrays.npz")
        np.savez(path, *arrays)
        if worker.poll() is None:
            print(json.dumps({"path": str(path), "peer": peer, **request}), file=worker.stdin)
        if not (answer := worker.stdout.readline()):
            raise PeerError("it failed, with the error above")
        with np.load(path) as stored:
            return list(stored.values()), float(answer)


def run_peer(
    package: str, images: list[np.ndarray], sigma: float, threads: int = 0, **options: object
) -> tuple[list[np.ndarray], float]:
    """Do so for images in 0..255, with white noise."""
    scaled = [image / np.float32(255) for image in images]
    results, seconds = ask_peer(package, PEERS[package][0], scaled, sigma=sigma / 255, threads=threads, **options)
    return [255 * result for result in results], seconds
