"""The boxes that several formats are made of."""

import io
import struct

import pytest

from gpu_bm3d.files import boxes
from gpu_bm3d.files.errors import DamageError

from .in_memory import box


def test_a_length_may_be_large_or_run_to_the_end():
    data = (
        box(b"aaaa", b"one") + struct.pack(">I4sQ", 1, b"bbbb", 19) + b"two" + struct.pack(">I4s", 0, b"cccc") + b"end"
    )
    assert boxes.split(data) == [(b"aaaa", b"one"), (b"bbbb", b"two"), (b"cccc", b"end")]


def test_an_empty_last_box_is_found():
    assert boxes.split(box(b"aaaa")) == [(b"aaaa", b"")]


@pytest.mark.parametrize("length", [7, 12])
def test_a_box_that_is_shorter_than_its_head_or_longer_than_the_file_is_damage(length):
    with pytest.raises(DamageError):
        boxes.split(struct.pack(">I4s", length, b"aaaa") + b"one")


@pytest.mark.parametrize("most, expected", [(None, b"body"), (2, b"bo"), (99, b"body")])
def test_reading_stays_within_a_box(most, expected):
    file = io.BytesIO(box(b"aaaa", b"body") + box(b"bbbb"))
    assert next(boxes.walk(file)).read(file, most) == expected


def test_a_large_body_gets_a_large_length(monkeypatch):
    monkeypatch.setattr(boxes, "_LARGE_BODY", 4)
    assert boxes.pack(b"aaaa", b"body") == struct.pack(">I4sQ", 1, b"aaaa", 20) + b"body"
