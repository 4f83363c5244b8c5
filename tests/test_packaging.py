import shutil
import subprocess

import numpy as np
import pytest

from .support import ROOT, clean, need, noisy, psnr, python, unavailable

PIP = ("--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check")
FIND_KERNELS = "from gpu_bm3d.backends.cuda import sources; print(sources.FOLDER, sources.gather().source)"


def succeed(*arguments, **options):
    done = python(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    succeed("-m", "pip", "wheel", *PIP, "-w", folder, ROOT)
    (built,) = folder.glob("*-py3-none-any.whl")
    return built


def git_url(folder):
    if not shutil.which("git"):
        unavailable("needs git")
    for name in ("gpu_bm3d", "kernels"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for step in ("init", "add .", "-c user.name=test -c user.email= -c commit.gpgsign=false commit -m copy"):
        subprocess.run(["git", *step.split()], cwd=folder, check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_installed_elsewhere_it_denoises_a_file_and_finds_its_kernels(source, tmp_path):
    for module in ("pip", "hatchling"):
        need(module, module)
    site = tmp_path / "site"
    succeed("-m", "pip", "install", *PIP, "--target", site, source(tmp_path / "source"))
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {"bin", "gpu_bm3d"}
    assert (site / "gpu_bm3d/py.typed").exists()

    elsewhere = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    found = succeed("-c", FIND_KERNELS, **elsewhere)
    assert found.startswith(str(site / "gpu_bm3d/kernels")) and "__global__" in found
    np.save(tmp_path / "in.npy", noisy(clean()))
    succeed(site / "bin/gpu-bm3d", *"denoise in.npy -o out.npy --sigma 25 --backend numpy".split(), **elsewhere)
    assert psnr(np.load(tmp_path / "out.npy"), clean()) > psnr(noisy(clean()), clean()) + 4
