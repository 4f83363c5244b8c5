"""Programs and files from the released commit, ad1cf25, keep working."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ..support import clean, noisy
from .surface import surface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_name_keeps_its_members_and_its_arguments_their_places_and_defaults(name):
    then, now = RELEASED[name], surface()[name]
    assert set(then.get("members", ())) <= set(now.get("members", ()))
    before, after = then.get("parameters", []), now.get("parameters", [])
    positional = [each for each in before if "POSITIONAL" in each[1]]
    assert after[: len(positional)] == positional
    assert [each for each in before if each not in after] == []
    assert [each for each in after if each not in before and each[2] is None and "VAR" not in each[1]] == []


def test_a_resumed_run_extends_a_released_report(command):
    Path("in").mkdir(), Path("out").mkdir()
    for name in ("in/a.png", "in/b.png", "out/a.png"):
        Image.fromarray(noisy(clean(), 10).clip(0, 255).astype(np.uint8)).save(name)
    report = Path(shutil.copy(HERE / "report.jsonl", "."))
    before, kept = report.read_text(), Path("out/a.png").read_bytes()
    assert command("denoise", "in", "-o", "out", "--report", report)[0] == 0
    assert report.read_text().startswith(before) and Path("out/a.png").read_bytes() == kept
    done, failed, *added = map(json.loads, report.read_text().splitlines())
    assert [line["status"] for line in (done, failed, *added)] == ["done", "failed", "skipped", "done"]
    assert {key: type(added[1][key]) for key in done} == {key: type(value) for key, value in done.items()}
