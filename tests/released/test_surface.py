"""A program written against a release finds its names, and calls them as it did."""

import json
from functools import cache

import pytest

from . import RELEASES
from .surface import surface

RELEASED = [
    pytest.param(name, described, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, described in json.loads((release / "surface.json").read_text()).items()
]
today = cache(surface)


def is_required(parameter):
    _, kind, default = parameter
    return default is None and not kind.startswith("VAR")


@pytest.mark.parametrize(("name", "then"), RELEASED)
def test_a_name_keeps_its_members_and_its_arguments_their_places_and_defaults(name, then):
    now = today()[name]
    assert set(then.get("members", ())) <= set(now.get("members", ()))

    before = then.get("parameters", [])
    after = now.get("parameters", [])
    positional = [each for each in before if "POSITIONAL" in each[1]]
    assert after[: len(positional)] == positional
    assert [each for each in before if each not in after] == []
    assert [each for each in after if each not in before and is_required(each)] == []
