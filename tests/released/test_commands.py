"""What a release's commands stored is taken up again, and what they printed keeps its form."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from gpu_bm3d.cli import main
from gpu_bm3d.inputs import self_check

from . import cases

SOME_FAILED = 1  # the exit status of every batch here, since one input is damaged
each_batch = pytest.mark.parametrize("batch", cases.BATCHES)


def assert_keeps(released, value):
    """The released keys are all there, in their order and with their types. New ones may stand among them."""
    kept = [(path, kind) for path, kind in cases.outline(value).items() if path in released]
    assert kept == list(released.items())


def report_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def fate(line):
    return Path(line["file"]), Path(line["output"]), line["status"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@each_batch
def test_a_run_resumes_a_released_folder_and_extends_its_report(release, batch, command):
    shutil.copytree(release / "batch", ".", dirs_exist_ok=True)
    shutil.copy("in/grey.png", "in/new.png")
    report = Path(f"{batch}.jsonl")
    old_text = report.read_bytes()
    old_count = len(report_lines(report))
    old_outputs = contents(Path(batch))

    assert command(*cases.batch_command(batch))[0] == SOME_FAILED

    assert report.read_bytes().startswith(old_text)
    added = [fate(line) for line in report_lines(report)[old_count:]]
    assert {output for _, output, status in added if status == "skipped"} == set(old_outputs)
    tried = sorted((source.name, status) for source, _, status in added if status != "skipped")
    assert tried == [("damaged.png", "failed"), ("new.png", "done")]

    outputs = contents(Path(batch))
    assert old_outputs.items() <= outputs.items()
    assert [path.stem for path in outputs.keys() - old_outputs.keys()] == ["new"]


@each_batch
def test_report_lines_keep_their_keys_in_order_and_their_types(release, batch, command):
    shutil.copytree(release / "batch" / "in", "in")
    command(*cases.batch_command(batch))
    command(*cases.batch_command(batch))  # for the lines of skipped files

    then = sorted(report_lines(release / "batch" / f"{batch}.jsonl"), key=fate)
    now = sorted(report_lines(Path(f"{batch}.jsonl")), key=fate)
    assert {line["status"] for line in then} == {"done", "failed", "skipped"}
    assert [fate(line) for line in now] == [fate(line) for line in then]
    for released, line in zip(then, now, strict=True):
        assert_keeps(cases.outline(released), line)


@pytest.mark.parametrize("name", cases.JSON_COMMANDS)
def test_json_output_keeps_its_keys_in_order_and_their_types(release, name, request, monkeypatch, capsys):
    if name.endswith("with a GPU"):
        request.getfixturevalue("machine")
    else:
        for module in cases.ACCELERATORS:
            monkeypatch.setitem(sys.modules, module, None)
    # The check would compile every backend's kernels, and only the form of its verdict matters here.
    monkeypatch.setattr(self_check, "difference_from_numpy", lambda *arguments, **options: 0.0)

    with pytest.raises(SystemExit) as stop:
        main(list(cases.JSON_COMMANDS[name]))

    assert not stop.value.code
    released = json.loads((release / "outlines.json").read_text())[name]
    assert_keeps(released, json.loads(capsys.readouterr().out))
