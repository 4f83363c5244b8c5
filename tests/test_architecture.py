import ast
import re
from importlib.util import resolve_name

import gpu_bm3d

from .support import ROOT

# From the top down, as docs/architecture.md draws them. A part imports only from the rows below its own.
LAYERS = [
    "__main__",
    "__init__",
    "cli napari",
    "file_batches experiments",
    "baselines files compat",
    "denoising estimating",
    "inputs",
    "running",
    "planning",
    "noise",
    "methods",
    "backends",
    "common",
    "profiles version",
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row.split()}


def imported_parts(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".")[1] for alias in node.names)


def test_imports_point_downwards():
    edges = {
        (path.relative_to(ROOT).parts[1].removesuffix(".py"), other)
        for path in (ROOT / "gpu_bm3d").rglob("*.py")
        for other in imported_parts(path)
    }
    assert {("inputs", "planning"), ("inputs", "running"), ("running", "planning")} <= edges
    assert [(part, other) for part, other in edges if part != other and DEPTH[other] <= DEPTH[part]] == []


def test_the_napari_plugin_uses_only_the_public_interface():
    for path in (ROOT / "gpu_bm3d/napari").glob("*.py"):
        assert set(imported_parts(path)) <= {"napari"}
        assert set(re.findall(r"\bgpu_bm3d\.(\w+)", path.read_text(encoding="utf-8"))) <= set(gpu_bm3d.__all__)
