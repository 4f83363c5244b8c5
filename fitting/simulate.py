"""Draw a pair: a picture, a noise, and what may have been done to the file since."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from PIL import Image

from . import noises, pictures
from .camera import camera
from .noises import Pair
from .pictures import Canvas
from .tools import Random, between, chance, compressed, eight_bit, grey, normal, pick, resize

Noise: TypeAlias = Callable[[Random, np.ndarray], Pair]

_EVERYDAY = {
    pictures.photograph: 46,
    pictures.enlargement: 12,
    pictures.texture: 7,
    pictures.clutter: 4,
    pictures.soft: 6,
    pictures.lattice: 9,
    pictures.shapes: 5,
    pictures.document: 2,
    pictures.glow: 4,
    pictures.stars: 4,
    pictures.body: 4,
    pictures.blank: 2,
}
_SCIENTIFIC = {pictures.glow: 50, pictures.stars: 15, pictures.body: 10, pictures.soft: 10, pictures.photograph: 15}
_MEDICAL = {pictures.body: 80, pictures.shapes: 8, pictures.enlargement: 12}
_LOOKALIKES = {pictures.sand: 65, pictures.clutter: 15, pictures.texture: 20}
_GRAINY = {pictures.photograph: 45, pictures.clutter: 30, pictures.texture: 15, pictures.sand: 10}
_GROWING = ("photon", "speckle")  # routes for noise that grows with brightness
_PHOTOGRAPHED = {pictures.enlargement: 72, pictures.photograph: 20, pictures.shapes: 5, pictures.document: 3}

# Each noise with how often it is drawn, the pictures that it falls on, and how many of those are in colour.
KINDS: dict[Noise, tuple[float, dict, float]] = {
    noises.none: (15, _EVERYDAY | {pictures.texture: 14, pictures.clutter: 14}, 0.55),
    noises.white: (14, _EVERYDAY, 0.3),
    noises.correlated: (12, _EVERYDAY | {pictures.photograph: 70}, 0.3),
    noises.uneven: (7, _EVERYDAY, 0.15),
    noises.photons: (9, _EVERYDAY | _SCIENTIFIC | {pictures.photograph: 70}, 0.2),
    noises.detector: (7, _SCIENTIFIC, 0.1),
    noises.speckle: (8, _EVERYDAY | {pictures.photograph: 90}, 0.2),
    noises.magnitude: (5, _MEDICAL, 0),
    noises.tomography: (6, _MEDICAL, 0),
    camera: (16, _PHOTOGRAPHED, 1),
}


def simulate(rng: Random, photographs: Sequence[np.ndarray]) -> Pair:
    """Draw one pair of any kind."""
    noise = pick(rng, {noise: weight for noise, (weight, _, _) in KINDS.items()})
    _, subjects, colour_share = KINDS[noise]
    return _pair(rng, photographs, subjects, noise, colour_share)


def simulate_lookalike(rng: Random, photographs: Sequence[np.ndarray]) -> Pair:
    """Draw a texture that looks like noise. It has none, or often so little that the texture hides it."""
    kinds = {noises.none: 56, noises.faint_white: 26, noises.white: 8, noises.correlated: 4, noises.photons: 3}
    return _pair(rng, photographs, _LOOKALIKES, pick(rng, kinds | {noises.speckle: 3}), colour_share=0.25)


def simulate_grainy(rng: Random, photographs: Sequence[np.ndarray]) -> Pair:
    """Draw a scan, a slide or a print, whose grain is the picture's own."""
    return _pair(rng, photographs, _GRAINY, noises.own_grain, colour_share=0.45)


def simulate_on(rng: Random, clean: np.ndarray) -> Pair:
    """Draw noise of an exact kind for a picture, or none."""
    noise = pick(rng, {noises.none: 50, noises.white: 20, noises.correlated: 15, noises.photons: 10, noises.speckle: 5})
    return _stored(rng, noise(rng, clean))


def _pair(rng: Random, photographs: Sequence[np.ndarray], subjects: dict, noise: Noise, colour_share: float) -> Pair:
    side = between(rng, 24, 112) if chance(rng, 0.14) else rng.uniform(128, 232)
    size = int(side), int(side * rng.uniform(0.85, 1.15))
    clean = pick(rng, subjects)(rng, Canvas(photographs, size, colour=chance(rng, colour_share)))
    pair = noise(rng, clean.astype(np.float32))
    if noise is not camera:
        pair = _stored(rng, pair)
    elif chance(rng, 0.15):
        pair = _both(pair, grey)
    return _handled(rng, pair)._replace(processed=noise is camera)


def _both(pair: Pair, change: Callable[[np.ndarray], np.ndarray]) -> Pair:
    """Change both pictures in a way that leaves no exact route."""
    return Pair(change(pair.noisy), change(pair.clean), "none" if pair.route == "none" else "fitted")


def _stored(rng: Random, pair: Pair) -> Pair:
    """Leave a pair in floats, or put it in a file of 8 bits."""
    is_clean = pair.route == "none"
    if chance(rng, 0.15 if is_clean else 0.5):
        return pair
    if chance(rng, 0.15):  # a window on the values that matter
        low, high = np.quantile(pair.noisy, [between(rng, 1e-3, 0.4), 0.998]).tolist()
        pair = _both(pair, lambda picture: (picture - low) / max(high - low, 1e-3))
    if chance(rng, 0.3 if is_clean else 0.15):
        pair = Pair(compressed(rng, pair.noisy, 70), pair.clean)
    noisy = eight_bit(pair.noisy)
    return Pair(noisy, noisy, "none") if is_clean else pair._replace(noisy=noisy, clean=pair.clean.clip(0, 1))


def _handled(rng: Random, pair: Pair) -> Pair:
    """Do what people and sensors do to some images."""
    height, width, channels = pair.noisy.shape
    if chance(rng, 0.07):
        zoom = between(rng, 0.5, 3.5) if chance(rng, 0.6) else rng.integers(2, 5)
        method = Image.Resampling(rng.choice([0, 2, 3])) if zoom > 1 else Image.Resampling.LANCZOS
        kept = max(16, int(height / max(zoom, 1))), max(16, int(width / max(zoom, 1)))
        size = max(16, int(kept[0] * zoom)), max(16, int(kept[1] * zoom))
        return _both(pair, lambda picture: resize(picture[: kept[0], : kept[1]], size, method))
    if channels == 1 and chance(rng, 0.015):
        return _both(pair, lambda picture: picture.repeat(3, axis=2))
    # What follows is no noise that a filter of blocks could remove, so the truth has it too.
    marks = np.zeros_like(pair.noisy)
    if pair.route != "none" and chance(rng, 0.04):
        marks += (rng.random(marks.shape) < between(rng, 1e-4, 3e-3)) * rng.random(marks.shape, np.float32)
    if pair.route != "none" and chance(rng, 0.03):
        marks += normal(rng, (width, channels)) * np.std(pair.noisy - pair.clean) * rng.uniform(0.1, 0.6)
    noisy = pair.noisy + marks
    clean = pair.clean + marks
    if chance(rng, 0.06):  # a letterbox
        bar = int(height * rng.uniform(0.05, 0.25))
        black = min(0, noisy.min()) - rng.choice([0, 0, 0.5])
        for picture in (noisy, clean):
            picture[:bar] = picture[-bar:] = black
    if chance(rng, 0.08):  # a negative
        return Pair(1 - noisy, 1 - clean, "fitted" if pair.route in _GROWING else pair.route, pair.variance)
    return pair._replace(noisy=noisy, clean=clean)
