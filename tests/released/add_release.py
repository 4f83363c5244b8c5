"""Run a released commit, and store what it makes in a new folder here. It needs git, and what the emulator needs."""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from . import HERE

ROOT = HERE.parents[1]
RECORDER = "recorder"  # the name of this package's copy beside a release's code
STEPS = ("names", "batch", "models", "with_numpy_alone", "with_a_gpu")
# Release 0.2 changed the filter, so the models of earlier releases are held to the PSNR that they give there.
PSNR_BASELINE = "177dcdf"


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def _export(commit, tree):
    """Unpack a commit, with the recorder beside it."""
    (tree / RECORDER).mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", tree], input=_git("archive", commit), check=True)
    for source in HERE.glob("*.py"):
        shutil.copy(source, tree / RECORDER)
    return tree


def _record(step, tree, folder):
    print(f"recording {step}", flush=True)
    environment = os.environ | {"PYTHONPATH": str(tree), "XDG_CACHE_HOME": str(tree / "cache")}
    subprocess.run([sys.executable, "-m", f"{RECORDER}.record", step, folder], cwd=tree, env=environment, check=True)


def add_release(commit):
    """Return the new folder."""
    commit = _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        tree = _export(commit, scratch / "release")
        version = runpy.run_path(str(tree / "gpu_bm3d" / "version.py"))["__version__"]
        if (HERE / version).exists():
            sys.exit(f"release {version} has its fixtures already; to make them anew, remove {HERE / version}")

        folder = scratch / version  # moved here only when it is whole
        folder.mkdir()
        (folder / "commit.txt").write_text(f"{commit}\n")
        for step in STEPS:
            _record(step, tree, folder)

        precedes_baseline = bool(_git("rev-list", f"{commit}..{PSNR_BASELINE}"))
        _record("psnrs", _export(PSNR_BASELINE, scratch / "baseline") if precedes_baseline else tree, folder)
        return shutil.move(folder, HERE / version)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the released commit, or its tag")
    print(f"wrote {add_release(parser.parse_args().commit)}")
