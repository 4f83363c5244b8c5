"""Time calls with the real CuPy over the tests' mock driver, which here does nothing.

`host` runs this file in the root of each commit that it compares. It answers each line, the name of a
case, with the seconds of processor time that one call took.
"""

import contextlib
import importlib.util
import io
import itertools
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from PIL import Image
from skimage import data

import gpu_bm3d
from gpu_bm3d import cli
from gpu_bm3d.backends.cpu.backend import CpuBackend
from gpu_bm3d.inputs import backend_choice
from tests.emulator import stand_in
from tests.emulator.machine import machine

SIGMA = 25
LOOP = 20  # calls
FILES = 64  # of a megapixel each
SURVEYORS = "gpu_bm3d.planning.estimation", "gpu_bm3d.noise.estimate"  # where each release takes its surveys


@cache
def _noisy(count: int, height: int, width: int, dtype: type = np.uint8) -> np.ndarray:
    """Return a slow pan across a photograph."""
    scene = np.pad(data.camera(), [(0, height), (0, width + count)], "symmetric")
    rng = np.random.default_rng(0)
    noise = (SIGMA * rng.standard_normal((height, width), np.float32) for _ in range(count))
    frames = (scene[:height, i : i + width] + each for i, each in enumerate(noise))
    return np.stack([frame.clip(0, 255).astype(dtype) for frame in frames])


def _seconds(images: np.ndarray, sigma: float | None, **options: Any) -> float:
    start = time.process_time()
    gpu_bm3d.denoise(images, sigma, backend="cuda", **options)
    return time.process_time() - start


def _loop(is_given: bool) -> float:
    images = itertools.cycle(_noisy(4, 512, 512, np.float32))
    sigmas = np.linspace(30, 20, LOOP).tolist() if is_given else [None] * LOOP
    return float(np.mean([_seconds(next(images), sigma) for sigma in sigmas]))


@cache
def _folder() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    for i, image in enumerate(_noisy(FILES, 1000, 1000)):
        Image.fromarray(image).save(Path(folder.name, f"{i}.png"), compress_level=1)
    return folder


def _command(*options: str) -> float:
    """Return the time for each megapixel, of the thread that feeds the GPU, from its first launch to its last."""
    source = _folder().name
    record = machine.record
    clocks: dict[int, list[float]] = defaultdict(list)

    def timed(what: str, stream: int = 0, detail: Any = None) -> None:
        if what == "launch" and detail.name.startswith("filter"):
            clocks[threading.get_ident()].append(time.thread_time())
        record(what, stream, detail)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(machine, "record", timed):
        quiet = io.StringIO()
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            cli.main(["denoise", source, "-o", out, "--backend", "cuda", *options])
        assert len(list(Path(out).glob("*.png"))) == FILES
    return sum(times[-1] - times[0] for times in clocks.values()) / FILES


CASES: dict[str, Callable[[], float]] = {
    "One float32 image of 512x512, in a loop": lambda: _loop(True),
    "The same, estimated": lambda: _loop(False),
    "256 uint8 images of 512x512": lambda: _seconds(_noisy(256, 512, 512), SIGMA),
    "Those, estimated": lambda: _seconds(_noisy(256, 512, 512), None),
    "Those in float32": lambda: _seconds(_noisy(256, 512, 512, np.float32), SIGMA),
    "64 uint8 frames of 1080p, as video": lambda: _seconds(_noisy(64, 1080, 1920), SIGMA, time_axis=0),
    "The command's feeding thread, for a megapixel": lambda: _command("--sigma", str(SIGMA)),
    "That, estimated": _command,
}


def surveys_from_the_cpu() -> contextlib.AbstractContextManager:
    """No kernel runs, so each survey's table is one that the CPU made, once, before the clock started."""
    cpu = CpuBackend()
    name = next(name for name in SURVEYORS if importlib.util.find_spec(name))
    module = importlib.import_module(name)
    take_survey = module.take_survey
    tables = {}

    def surveyed(backend: Any, crops: np.ndarray, *arguments: Any) -> Any:
        if crops.shape[1:] not in tables:
            tables[crops.shape[1:]] = take_survey(cpu, crops[:1], *(_first(each) for each in arguments)).table
        return replace(take_survey(backend, crops, *arguments), table=tables[crops.shape[1:]].repeat(len(crops), 0))

    return mock.patch.object(module, "take_survey", surveyed)


def _first(argument: Any) -> Any:
    return argument[:1] if isinstance(argument, np.ndarray) else argument


def main() -> None:
    """Answer until the input ends."""
    with stand_in.installed(), mock.patch.object(backend_choice, "check_device"), surveys_from_the_cpu():
        machine.execute = False
        for line in sys.stdin:
            machine.log.clear()
            print(CASES[line.strip()](), flush=True)


if __name__ == "__main__":
    main()
