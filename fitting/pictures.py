"""Clean pictures, of the kinds that people denoise. The ranges of their numbers are wide guesses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .tools import Random, Size, between, blur, chance, grey, normal, radii, resize, stretched, waves


class Canvas(NamedTuple):
    """What a picture is drawn from, and its shape."""

    photographs: Sequence[np.ndarray]  # uint8 RGB
    size: Size
    colour: bool = False


def _crop(rng: Random, canvas: Canvas, zoom: float) -> np.ndarray:
    source = np.rot90(canvas.photographs[int(rng.integers(len(canvas.photographs)))], int(rng.integers(4)))
    zoom = max(zoom, *np.divide(canvas.size, source.shape[:2]))
    height, width = (int(side / zoom) for side in canvas.size)
    top = rng.integers(len(source) - height + 1)
    left = rng.integers(source.shape[1] - width + 1)
    crop = source[top : top + height, left : left + width] / np.float32(255)
    crop = crop if canvas.colour else grey(crop)
    return resize(crop, canvas.size, Image.Resampling.LANCZOS).clip(0, 1)


def _tinted(rng: Random, canvas: Canvas, plane: np.ndarray) -> np.ndarray:
    return plane * rng.uniform(0.4, 1, 3).astype(np.float32) if canvas.colour else plane


def photograph(rng: Random, canvas: Canvas) -> np.ndarray:
    """Crop a photograph that is sharp to the last pixel."""
    return _crop(rng, canvas, 1 if chance(rng, 0.6) else between(rng, 0.5, 1.3))


def enlargement(rng: Random, canvas: Canvas) -> np.ndarray:
    """Crop one as a camera with many pixels sees it, perhaps in dim light."""
    picture = _crop(rng, canvas, between(rng, 1.1, 6))
    return picture ** between(rng, 1, 2.4) * between(rng, 0.35, 1) if chance(rng, 0.35) else picture


def soft(rng: Random, canvas: Canvas) -> np.ndarray:
    """Crop one that is out of focus."""
    return blur(_crop(rng, canvas, between(rng, 1, 2)), between(rng, 0.7, 4))


def blank(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw a dark frame, a flat field or a clear sky."""
    shading = between(rng, 1e-3, 0.05) * chance(rng, 0.5) * waves(rng, canvas.size, 3)
    return _tinted(rng, canvas, rng.uniform(0.1, 0.8) + shading)


def texture(rng: Random, canvas: Canvas) -> np.ndarray:
    """Fill the picture with the busiest part of some photographs, as fur or gravel would."""
    quarter = canvas._replace(size=(canvas.size[0] // 2 + 1, canvas.size[1] // 2 + 1))
    zoom = between(rng, 0.8, 1.4) if chance(rng, 0.5) else between(rng, 1.4, 3.5)
    crops = [_crop(rng, quarter, zoom) for _ in range(5)]
    busiest = max(crops, key=lambda crop: np.quantile(blur(np.abs(np.diff(crop[..., :1], axis=0)), 3), 0.1))
    padding = [(0, whole - part) for whole, part in zip(canvas.size, quarter.size, strict=True)]
    return np.pad(busiest, [*padding, (0, 0)], "symmetric")


def clutter(rng: Random, canvas: Canvas) -> np.ndarray:
    """Heap up small things of two tints, as in gravel, foliage or a stained section of tissue."""
    height = 2 * canvas.size[0]
    width = 2 * canvas.size[1]
    radius = between(rng, 4, 20)
    stretch = between(rng, 1, 4)
    count = min(2500, int(height * width / radius**2))
    middles = rng.random((count, 2)) * (width, height)
    half_axes = radius * np.exp(0.5 * rng.standard_normal((count, 1))) * stretch ** rng.uniform(-1, 1, (count, 2))
    heap = Image.new("RGB", (width, height))
    draw = ImageDraw.Draw(heap)
    boxes = np.hstack([middles - half_axes, middles + half_axes]).tolist()
    for box, fill in zip(boxes, rng.integers(256, size=(count, 3)).tolist(), strict=True):
        draw.ellipse(box, tuple(fill))
    amounts = np.asarray(heap.reduce(2), np.float32)[..., :2] / 255
    amounts += between(rng, 0.1, 1.5) * texture(rng, canvas._replace(colour=False))
    amounts = blur(amounts, between(rng, 0.3, 1.6)) * (1 + rng.uniform(0, 0.4) * waves(rng, canvas.size, 5)).clip(0)
    tints = rng.uniform(0.1, 0.8, (2, 1)) * rng.uniform(0.55, 1.45, (2, 3 if canvas.colour else 1))
    return np.exp(-amounts @ tints).astype(np.float32)


def sand(rng: Random, canvas: Canvas) -> np.ndarray:
    """Strew a smooth scene with grains and the dark gaps between them, as on a beach, a road or a wall."""
    fine = (2 * canvas.size[0], 2 * canvas.size[1])
    gaps = rng.random((*fine, 1), np.float32) < between(rng, 0.01, 0.15)
    gaps = blur(gaps * rng.exponential(size=gaps.shape).astype(np.float32), between(rng, 0.4, 1.4))
    grains = blur(normal(rng, gaps.shape), between(rng, 0.4, 2))
    relief = resize(
        rng.uniform(0, 1) * grains / grains.std() - gaps / gaps.std(), canvas.size, Image.Resampling.LANCZOS
    )
    depth = between(rng, 0.03, 0.3) * np.exp(rng.uniform(0, 0.4) * waves(rng, canvas.size, rng.integers(2, 12)))
    ground = 0.3 + 0.5 * (photograph if chance(rng, 0.3) else soft)(rng, canvas)
    ground += rng.random() * (ground.mean(axis=(0, 1)) - ground)
    return (ground * np.exp(depth * relief)).clip(0, 1)


def glow(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw fluorescence: blobs, filaments or tissue that shine on a dark ground."""
    plane = stretched(_crop(rng, canvas._replace(colour=False), between(rng, 1, 4))) ** between(rng, 1, 5)
    if chance(rng, 0.3):
        plane = (0.3 + plane) * np.exp(-((waves(rng, canvas.size, rng.integers(5, 25)) / between(rng, 0.05, 0.3)) ** 2))
    if chance(rng, 0.5):
        plane = (rng.uniform(0, 0.5) + plane) * (waves(rng, canvas.size, rng.integers(3, 14)) > rng.uniform(-0.3, 1.5))
    return _tinted(rng, canvas, stretched(blur(plane, between(rng, 0.6, 2.5))))


def stars(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw points of light, few of them bright, on a faint sky."""
    shape = (*canvas.size, 1)
    points = (rng.random(shape) < between(rng, 4e-4, 2e-2)) * rng.random(shape, np.float32) ** between(rng, 1, 6)
    sky = between(rng, 0.002, 0.15) * stretched(waves(rng, canvas.size, rng.integers(2, 9)))
    return _tinted(rng, canvas, stretched(blur(points, between(rng, 0.7, 3))) * 0.85 + sky)


def lattice(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw a crystal, a grating or a weave."""
    down, across = np.indices((*canvas.size, 1), np.float32)[:2]
    period = between(rng, 2.4, 24)
    count = rng.integers(1, 4)
    first = rng.uniform(0, np.pi) if chance(rng, 0.6) else 0
    apart = np.pi / 2 if count == 2 and chance(rng, 0.5) else np.pi / 3
    bend = waves(rng, canvas.size, 3) * rng.uniform(0, 2) * chance(rng, 0.4)
    plane = np.zeros_like(down)
    for angle in (first + apart * np.arange(count)).tolist():
        plane += np.cos(2 * np.pi / period * (across * np.cos(angle) + down * np.sin(angle)) + bend)
    if chance(rng, 0.4):  # atoms or bars, which have harmonics
        plane = np.exp(plane * rng.uniform(0.5, 1.5)) if chance(rng, 0.5) else np.tanh(plane * between(rng, 1, 20))
    plane = stretched(plane) - 0.5
    if chance(rng, 0.4):
        plane *= stretched(waves(rng, canvas.size, 4)) + rng.uniform(0, 1)
    ground = soft(rng, canvas) if chance(rng, 0.3) else _tinted(rng, canvas, np.full_like(plane, 0.6))
    return (0.25 + 0.5 * ground + plane * between(rng, 0.1, 0.5)).astype(np.float32)


def shapes(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw flat regions, as in a chart or a label map."""
    palette = rng.random((12, 3 if canvas.colour else 1), np.float32)
    if chance(rng, 0.3):
        tiles = rng.integers(len(palette), size=(*rng.integers(1, 14, 2), 1))
        labels = resize(tiles, canvas.size, Image.Resampling.NEAREST)
    else:
        labels = np.floor(waves(rng, canvas.size, rng.integers(3, 24)) * between(rng, 0.4, 3))
    picture = palette[labels[..., 0].astype(int) % len(palette)]
    return blur(picture, between(rng, 0.4, 1.5)) if chance(rng, 0.4) else picture


def document(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw lines of print."""
    height = int(between(rng, 8, 30))
    page = Image.new("L", canvas.size[::-1])
    for top in range(0, canvas.size[0], int(height * rng.uniform(1.1, 2))):
        line = "".join(rng.choice(list("etaoinshrdluEM12   "), 3 * canvas.size[1] // height))
        ImageDraw.Draw(page).text((0, top), line, fill=255, font=ImageFont.load_default(height))
    ink = blur(np.asarray(page, np.float32)[..., None] / 255, between(rng, 0.1, 1.2))
    return _tinted(rng, canvas, rng.uniform(0.7, 1) - rng.uniform(0.4, 0.7) * ink)


def body(rng: Random, canvas: Canvas) -> np.ndarray:
    """Draw a slice of a body in air, which is 0: tissue, with organs, bones and cavities."""
    size = canvas.size
    (down, across) = radii(canvas.size)
    radius = between(rng, 0.55, 1.6)
    inside = np.hypot(down * rng.uniform(1, 1.4), across) < radius * (1 + 0.08 * waves(rng, size, 4))
    detail = _crop(rng, canvas._replace(colour=False), between(rng, 1, 3)) - 0.5
    organs = np.round(waves(rng, size, rng.integers(4, 16))) / 4
    tissue = 0.45 + between(rng, 0.03, 0.5) * (organs * rng.random() + detail)
    if chance(rng, 0.6):
        bone = waves(rng, size, rng.integers(5, 16)) > rng.uniform(1, 2)
        tissue += bone * rng.uniform(0.1, 0.4) * (1 + detail)
    if chance(rng, 0.4):
        vessels = np.maximum(blur(normal(rng, detail.shape), 1.2) * 3 - 1, 0)
        tissue = np.where(waves(rng, size, 4) > rng.uniform(0.2, 1.2), 0.08 + 0.4 * vessels, tissue)
    return _tinted(rng, canvas, blur((inside * tissue.clip(0, 1)).astype(np.float32), between(rng, 0.5, 1.3)))
