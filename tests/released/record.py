"""The steps that write a release's fixtures. `add_release` runs each in a new process, with that release's code."""

import contextlib
import io
import json
import lzma
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import gpu_bm3d
from gpu_bm3d.cli import main

from . import cases
from .surface import surface

FILE_SIDE = 24  # enough for the estimator, and about a kilobyte a file
PICKLE_PROTOCOL = 4  # Python's default up to 3.13


def _write(path, entries):
    """Write a JSON object with an entry on each line."""
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _printed(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(list(arguments))
    return output.getvalue()


def _add_outlines(folder, machine):
    path = folder / "outlines.json"
    outlines = json.loads(path.read_text()) if path.exists() else {}
    for name, arguments in cases.JSON_COMMANDS.items():
        if name.endswith(machine):
            outlines[name] = cases.outline(json.loads(_printed(arguments)))
    path.write_text(json.dumps(outlines, indent=1) + "\n")


def names(folder):
    _write(folder / "surface.json", surface())


def batch(folder):
    inputs = folder / "batch" / "in"
    (inputs / "inner").mkdir(parents=True)
    for name, colour in (("grey.png", False), ("photo.jpg", True), ("inner/colour.tif", True)):
        _, noisy = cases.images(colour=colour, side=FILE_SIDE)
        Image.fromarray(noisy.clip(0, cases.WHITE).astype(np.uint8)).save(inputs / name)
    (inputs / "damaged.png").write_bytes(b"not an image")

    with contextlib.chdir(inputs.parent):  # so that the reports hold relative paths
        for name in cases.BATCHES:
            _printed(cases.batch_command(name))
            _printed(cases.batch_command(name))  # for the lines of skipped files


def models(folder):
    (folder / "models").mkdir()
    version = tuple(map(int, gpu_bm3d.__version__.split(".")[:2]))
    entries = {}
    for name, case in cases.MODELS.items():
        if version < case.since:
            continue
        model = case.model
        if isinstance(model, str):
            _, noisy = cases.images(case.corrupt, case.colour, cases.SIDE_TO_ESTIMATE)
            model = gpu_bm3d.estimate_noise(noisy, model, channel_axis=case.channel_axis)
        cases.model_path(folder, name).write_bytes(lzma.compress(pickle.dumps(model, PICKLE_PROTOCOL)))
        entries[name] = {"class": cases.public_class(model), "fields": cases.public_fields(model)}
    _write(folder / "models.json", entries)


def psnrs(folder):
    entries = json.loads((folder / "models.json").read_text())
    for name, entry in entries.items():
        entry["psnr"] = round(cases.psnr_with(cases.load_model(folder, name), name), 3)
    _write(folder / "models.json", entries)


def with_numpy_alone(folder):
    sys.modules.update(dict.fromkeys(cases.ACCELERATORS))
    _add_outlines(folder, "with NumPy alone")


def with_a_gpu(folder):
    from tests.emulator import stand_in  # the release's own emulator

    with stand_in.installed():
        gpu_bm3d.denoise(cases.images(side=FILE_SIDE)[1], cases.SIGMA, backend="cuda")
        shutil.copytree(Path(os.environ["XDG_CACHE_HOME"], "gpu-bm3d"), folder / "cache" / "gpu-bm3d")

        gpu = json.loads(_printed(("doctor", "--json")))["backends"]["cuda"]["devices"][0]
        del gpu["works"], gpu["self_check"]  # the verdict, which is no part of the description
        _write(folder / "gpu.json", gpu)
        _add_outlines(folder, "with a GPU")


STEPS = {step.__name__: step for step in (names, batch, models, psnrs, with_numpy_alone, with_a_gpu)}

if __name__ == "__main__":
    step, folder = sys.argv[1:]
    if not Path(gpu_bm3d.__file__).is_relative_to(Path(__file__).parents[1]):
        sys.exit(f"{gpu_bm3d.__file__} is not the release's code; run add_release")
    STEPS[step](Path(folder))
