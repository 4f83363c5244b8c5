"""Small input files for the command's tests, and ways to see what a run left behind."""

import json
from pathlib import Path

from PIL import Image

from ..files.samples import pixels

IMAGE = pixels()[0]  # grey and noisy, of 24x40


def make(*names):
    """Write `IMAGE` as a PNG under each name, whatever its suffix."""
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(IMAGE).save(name, "png")


def files(folder="."):
    """Return the relative paths of all the files under a folder, hidden ones too."""
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def contents():
    return {name: Path(name).read_bytes() for name in files()}


def read_report(path="report.jsonl"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]
