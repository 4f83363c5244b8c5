"""A noise model that a release pickled loads, and means what it meant."""

import json

import pytest

from . import RELEASES, cases

PSNR_TOLERANCE = 0.1  # dB

each_model = pytest.mark.parametrize(
    ("folder", "name", "then"),
    [
        pytest.param(release, name, then, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, then in json.loads((release / "models.json").read_text()).items()
    ],
)


@each_model
def test_a_pickled_model_keeps_its_public_class_and_its_fields(folder, name, then):
    model = cases.load_model(folder, name)
    assert cases.public_class(model) == then["class"]
    for field, value in then["fields"].items():
        assert getattr(model, field) == pytest.approx(value), field


@each_model
def test_a_pickled_model_denoises_as_it_did(folder, name, then):
    model = cases.load_model(folder, name)
    assert cases.psnr_with(model, name) == pytest.approx(then["psnr"], abs=PSNR_TOLERANCE)
