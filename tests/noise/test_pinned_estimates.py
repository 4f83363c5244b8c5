"""What the estimator finds in seeded images is pinned, so that no constant or feature can change unnoticed.

The figures are in ``pinned_estimates.json``. After a change that is meant, or after fitting the estimator again,
``python -m tests.noise.test_pinned_estimates`` writes that file anew.
"""

import json
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from gpu_bm3d import SpeckleNoise, estimate_noise
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.noise.estimators.dependent import Trends
from gpu_bm3d.noise.estimators.stripes import stripe_offsets
from gpu_bm3d.noise.fitted.evidence import IS_CHROMA, gather_evidence
from gpu_bm3d.noise.models import StripeNoise

from ..support import clean, noisy, photographed
from .simulated import NOISES, PICTURES, pair
from .surveys import survey_of

PINNED = Path(__file__).with_name("pinned_estimates.json")
GREY = clean(128, 128)
COLOUR = clean(128, 128, "astronaut")
RAMP = np.linspace(4, 20, 128)
WAVES = 128 + 30 * np.cos(2 * np.arange(128)) + 30 * np.cos(1.3 * np.arange(128))[:, None]


def simulated(picture, noise):
    return pair(picture, noise)[0]


def blurred_noise(shape, sigma):
    return ndimage.gaussian_filter(noisy(np.zeros(shape), sigma), 0.7, axes=(0, 1))


IMAGES = {
    **{f"{picture}, {noise}": partial(simulated, picture, noise) for picture, noise in product(PICTURES, NOISES)},
    "a camera's JPEG": lambda: photographed(COLOUR)[0],
    "a camera's coarse JPEG": lambda: photographed(COLOUR, gain=30, quality=60)[0],
    "a camera's faint noise": lambda: photographed(data.chelsea()[60:188, 150:278] * 1.0, gain=1.5, quality=97)[0],
    "correlated in colour": lambda: COLOUR + blurred_noise(COLOUR.shape, 30),
    "speckle in colour": lambda: add_noise(COLOUR, noise=SpeckleNoise(0.03), channel_axis=-1),
    "tinted": lambda: noisy(GREY, 10)[..., None] * [1, 0.8, 0.6],
    "a weak channel": lambda: noisy(COLOUR, RAMP[:, None]) * [1, 1, 0.05],
    "two channels": lambda: noisy(COLOUR[..., :2], RAMP[:, None] ** [1, 0.7]),
    "enlarged": lambda: np.kron(noisy(GREY[:64, :64], 15), np.ones((2, 2))),
    "framed": lambda: np.pad(noisy(GREY, RAMP), 30, constant_values=100),
    "with gaps": lambda: np.where(np.eye(128, dtype=bool), np.nan, noisy(GREY, RAMP)),
    "drowned": lambda: noisy(GREY, 180),
    "faint on grass": lambda: noisy(clean(128, 128, "grass"), 8),
    "faint on brick": lambda: noisy(clean(128, 128, "brick"), 1.5),
    "white on a lattice": lambda: noisy(WAVES, 5),
    "large": lambda: noisy(data.camera(), np.linspace(4, 20, 512)),
    "clean": lambda: GREY,
    "clean fur": lambda: data.chelsea()[60:188, 150:278],
    "correlated on a lattice": lambda: WAVES + blurred_noise(WAVES.shape, 15),
}


def describe(name):
    """Return the class of the model that is estimated for an image, and its numbers."""
    image = np.atleast_3d(IMAGES[name]())
    model = estimate_noise(image, channel_axis=-1)
    numbers = [*np.ravel(model.sigma), getattr(model, "gain", 0), *getattr(model, "_spread", ())]
    if hasattr(model, "_lags"):
        numbers += [*np.sqrt(model._lags.max(axis=(1, 2))), model._power[0, 4, 9] ** 0.5]
    white = estimate_noise(image, "white", channel_axis=-1)
    return type(model).__name__, [*numbers, np.mean(white.sigma)]


def features():
    """Return the networks' inputs for a colour image with clipped noise that grows with brightness."""
    image = noisy(1.3 * COLOUR - 20, 4 + COLOUR / 20).clip(0, 255)
    survey = survey_of(image, "ycbcr")
    return gather_evidence(survey, Trends.of(survey)).features[0]


def offsets_of_stripes():
    """Return the stripes that are measured across a scene with a curve, two walls, a thin line and an edge."""
    position = np.arange(96)
    scene = np.zeros((1, 20, 96)) + 8 * np.sqrt(np.maximum(30**2 - (position - 40) ** 2, 0)) + 4 * np.sin(position / 2)
    scene[:, :, 85] += 25
    scene[:, :5, 50:] += 40
    return stripe_offsets(StripeNoise(3.0), noisy(scene, 3) + noisy(np.zeros(96), 2, seed=1))[0]


@pytest.fixture(scope="module")
def pinned():
    return json.loads(PINNED.read_text())


@pytest.mark.parametrize("name", IMAGES)
def test_the_estimate_is_pinned(name, pinned):
    kind, numbers = describe(name)
    pinned_kind, *pinned_numbers = pinned[name]
    assert kind == pinned_kind
    np.testing.assert_allclose(numbers, pinned_numbers, rtol=0.01)


def test_the_features_are_those_that_the_weights_were_fitted_on(pinned):
    found = features()
    np.testing.assert_allclose(found[:2], [pinned["features of Y"], pinned["features of Cb"]], atol=0.01)
    assert found[:, IS_CHROMA].tolist() == [0, 1, 1]


def test_the_offsets_of_stripes_are_pinned(pinned):
    np.testing.assert_allclose(offsets_of_stripes(), pinned["stripes"], atol=0.01)


def write_pinned():
    entries = {}
    for name in IMAGES:
        kind, numbers = describe(name)
        entries[name] = [kind, *(float(f"{number:.4g}") for number in numbers)]
    entries["features of Y"], entries["features of Cb"] = features()[:2].astype(float).round(3).tolist()
    entries["stripes"] = offsets_of_stripes().round(3).tolist()
    lines = [f"  {json.dumps(name)}: {json.dumps(values)}" for name, values in entries.items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_pinned()
