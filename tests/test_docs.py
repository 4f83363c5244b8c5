"""The examples in the README and the manual run, and what they point to exists. `.ci/run` executes the notebooks."""

import json
import re
import shlex
from dataclasses import fields
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpu_bm3d

from .support import ROOT, clean, need, noisy, rms

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
INTEGRATIONS = ROOT / "docs/integrations.md"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    """Return the arguments of each command on a page. Those for a cluster are tried in test_dask_arrays.py."""
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    ours = [line for line in lines if line.startswith("gpu-bm3d ") and "--scheduler" not in line]
    return [shlex.split(line, comments=True)[1:] for line in ours]


def pages(having):
    return pytest.mark.parametrize("page", list(filter(having, PAGES)), ids=lambda page: page.name)


@pytest.fixture
def reader(page, request, tmp_path, monkeypatch):
    """Give the page's reader the files that the examples name, and a GPU for the page on GPUs."""
    monkeypatch.chdir(tmp_path)
    Path("scans/2026").mkdir(parents=True)
    picture = Image.fromarray(noisy(clean(24, 32, "astronaut"), 10).clip(0, 255).astype(np.uint8))
    for name in ("photo.jpg", "photo.png", "scans/a.tif", "scans/2026/b.tif"):
        picture.save(name)
    if page.name == "gpu.md":
        request.getfixturevalue("cupy")


@pages(lambda page: blocks(page, "python") and page != INTEGRATIONS)
def test_the_python_examples_run(page, reader):
    need("dask.array", "Dask")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert any(isinstance(value, np.ndarray) for value in names.values())


@pytest.mark.parametrize("library, expected", [("deepinv", 0.5), ("vapoursynth", 90)])
def test_the_examples_for_other_libraries_run(library, expected):
    pytest.importorskip(library, reason=f"needs {library}, which no extra installs")
    (block,) = [block for block in blocks(INTEGRATIONS, "python") if f"import {library}" in block]
    names = {}
    exec(compile(block, INTEGRATIONS.name, "exec"), names)
    assert rms(names["result"], expected) < 0.02


@pages(commands)
def test_the_commands_run(page, reader, command):
    for arguments in commands(page):
        status, text = command(*arguments)
        assert status == 0, (arguments, text)


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


def test_the_architecture_page_names_files_that_exist():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    folders = [ROOT, ROOT / "gpu_bm3d", ROOT / "gpu_bm3d/backends/cpu", ROOT / "gpu_bm3d/noise", ROOT / "kernels"]
    paths = set(re.findall(r"`([\w/]+(?:/|\.py|\.cuh?))`", text)) - {"site/"}
    assert len(paths) > 50
    assert [path for path in paths if not any((folder / path).exists() for folder in folders)] == []


def test_every_public_name_is_in_the_api_reference():
    listed = re.findall(r"^::: gpu_bm3d\.(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(listed) == {*gpu_bm3d.__all__, "baselines", "compat", "experiments"} - {"__version__"}


def test_every_option_is_in_the_manual(command):
    python, line = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("python", "command-line"))
    names = [*signature(gpu_bm3d.denoise).parameters, *(field.name for field in fields(gpu_bm3d.Profile))]
    assert [name for name in names if f"`{re.sub('^(hard|wiener)_(?!noise)', '*_', name)}" not in python] == []
    flags = set(re.findall(r"--[a-z-]+", command("denoise", "--help")[1])) - {"--opponent"}
    assert len(flags) > 15 and [flag for flag in flags if flag not in line] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_is_stored_small_with_its_pictures_and_uses_public_names(path):
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert all(cell["execution_count"] for cell in cells) and path.stat().st_size < 600_000
    assert [output for output in outputs if output.get("data", {}).pop("image/jpeg", None)]
    assert not re.search(r"""[\s"'(]/\w+/""", json.dumps(outputs)), "an output holds a local path"
    code = "".join(line for cell in cells for line in cell["source"])
    assert "._" not in code
    assert set(re.findall(r"gpu_bm3d\.(\w+)", code)) <= {*gpu_bm3d.__all__, "baselines", "compat", "experiments"}
