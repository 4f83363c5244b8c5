"""Decide, from a sample of each image, everything that the passes need to know about it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .. import checks
from ..backends.base import Array
from ..colour import OPPONENT
from ..methods.stages import Stage, resolve
from ..noise.estimate import ESTIMATORS
from ..noise.models import Noise, covariance_of
from ..noise.stabilise import Stabiliser
from . import sampling
from .arrays import to_host
from .settings import Settings

NoisePerImage: TypeAlias = np.ndarray | Sequence[Noise | str]

LARGE = 1 << 17  # pixels; between 256x256 and 512x512
USUAL_RANGES = (1, 255, 65535)


@dataclass(frozen=True)
class Job:
    """Images of one stack that go through the same passes. Each array has one row per image."""

    hard: Stage | None  # None if the caller has a pilot
    wiener: Stage | None  # None if the caller wants the basic estimate. With neither, the images are copied
    stabiliser: Stabiliser | None
    opponent: bool
    first_leads: bool  # whether the first of the filtered channels is the luminance
    omit: bool  # whether pixels may be missing
    images: np.ndarray  # their places in the stack
    offset: np.ndarray  # (images, channels), of the stabilised values
    scale: np.ndarray  # (images,): the noise's sigma
    noisy: np.ndarray  # (images, channels): false where a channel has no noise
    covariance: np.ndarray  # (images, channels, lags, lags), in the filtered channels, over scale**2
    centres: np.ndarray  # (images, regions)

    @property
    def stages(self) -> list[Stage]:
        """The passes that run."""
        return [stage for stage in (self.hard, self.wiener) if stage]

    def part(self, rows: Any) -> "Job":
        """Return the job for some of the images."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)


def estimate_models(mosaics: Array, whole: bool, noise: Sequence[Noise | str], opponent: bool) -> list[Noise]:
    """Replace each estimator's name with what it finds in that image."""
    return [
        ESTIMATORS[kind](sampling.pieces(to_host(mosaics[i]), whole), opponent) if isinstance(kind, str) else kind
        for i, kind in enumerate(noise)
    ]


def make_jobs(glance: np.ndarray, pixels: int, noise: NoisePerImage, settings: Settings, has_pilot: bool) -> list[Job]:
    """Group images into jobs, given a `glance` at them and their sigmas or noise models."""
    images, channels = glance.shape[:2]
    opponent = settings.opponent and channels == 3
    first_leads = opponent or settings.first_leads
    values = _finite_values(glance)
    stabilisers: list[Stabiliser | None] = [None] * images
    if isinstance(noise, np.ndarray):
        _warn_of_scale(values, glance.dtype, noise, settings)
        unit, noisy = noise.max(axis=1), noise > 0
        variance = (noise / np.where(unit, unit, 1)[:, None]) ** 2  # relative, so that no square overflows
        covariance = (variance @ OPPONENT.T**2 if opponent else variance)[:, :, None, None]
    else:
        models: Any = noise
        unit, (covariance, noisy) = np.ones(images), _covariances(models, channels, opponent)
        for i, model in enumerate(models):
            stabilisers[i] = stabiliser = model._stabiliser(values[i])
            if stabiliser:
                values[i] = stabiliser.forward(np, values[i])

    variance = covariance[:, :, covariance.shape[2] // 2, covariance.shape[3] // 2]
    # Matching counts in the noise of what it compares, which in a camera's files is mostly luminance's.
    typical = np.maximum(variance.mean(axis=1), variance[:, 0] * first_leads)
    scale = unit * np.sqrt(typical) * settings.strength
    covariance = covariance / np.where(typical, typical, 1)[:, None, None, None]
    offset = np.sort(values, axis=2)[:, :, values.shape[2] // 2]
    levels = _levels(values, glance.dtype, scale, np.array([bool(each) for each in stabilisers]), settings)

    middle = covariance.shape[2] // 2
    correlated = (np.count_nonzero(covariance, axis=(2, 3)) > 1).any(axis=1).tolist()
    levels = _first_alike(levels, settings, pixels > LARGE)
    groups = defaultdict(list)
    for i, kind in enumerate(zip(levels, stabilisers, correlated, strict=True)):
        groups[kind].append(i)

    jobs = []
    for (level, stabiliser, is_correlated), members in groups.items():
        hard, wiener = resolve(settings.profile, level, pixels > LARGE) if level else (None, None)
        stages = None if has_pilot else hard, None if settings.stage == "basic" else wiener
        lags = covariance if is_correlated else covariance[:, :, middle : middle + 1, middle : middle + 1]
        arrays = np.arange(images), offset, scale, noisy, lags, np.empty((images, 0), np.float32)
        jobs.append(
            Job(*stages, stabiliser, opponent, first_leads, settings.nan_policy == "omit", *arrays).part(members)
        )
    return jobs


def _first_alike(levels: list[int], settings: Settings, large: bool) -> list[int]:
    """Replace levels that give the same passes with one of them, so that their images share a job."""
    first: dict[Any, int] = {}
    alike = {level: level and first.setdefault(resolve(settings.profile, level, large), level) for level in set(levels)}
    return [alike[level] for level in levels]


def _finite_values(glance: np.ndarray) -> np.ndarray:
    """Return ``(images, channels, values)``, with a typical value in place of each missing one."""
    values = glance.astype(np.float64).reshape(*glance.shape[:2], -1)
    finite = np.isfinite(values)
    if finite.all():
        return values
    ranked = np.sort(np.where(finite, values, np.inf), axis=2)
    middle = np.take_along_axis(ranked, finite.sum(axis=2, keepdims=True) // 2, axis=2)
    return np.where(finite, values, np.where(np.isfinite(middle), middle, 0))


def _covariances(models: Sequence[Noise], channels: int, opponent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the models' covariances, padded to one size, and which channels have any noise."""
    distinct = {model: number for number, model in enumerate(dict.fromkeys(models))}
    tables = [covariance_of(model, channels, opponent) for model in distinct]
    side = max(table.shape[1] for table in tables)
    padded = np.array([np.pad(table, [(0, 0), *[((side - table.shape[1]) // 2,) * 2] * 2]) for table in tables])
    noisy = np.array([covariance_of(model, channels, False).any(axis=(1, 2)) for model in distinct])
    order = [distinct[model] for model in models]
    return padded[order], noisy[order]


def _levels(
    values: np.ndarray, dtype: np.dtype, sigma: np.ndarray, stabilised: np.ndarray, settings: Settings
) -> list[int]:
    """Return each image's sigma on a 0..255 scale: from 1, or 0 if there is no noise."""
    unit = np.maximum(np.abs(values).max(axis=(1, 2)), sigma)
    unit = np.where(unit, unit, 1)
    relative = values / unit[:, None, None]
    contrast = np.sqrt(np.maximum(relative.var(axis=(1, 2)) - (sigma / unit) ** 2, 0)) * unit
    peak = np.abs(relative.mean(axis=(1, 2))) * unit + 2 * contrast
    # A photograph peaks near 0.85 of its range, and its values spread over about a quarter of it.
    span = peak / 0.85
    for usual in USUAL_RANGES:
        span[(usual / 16 < peak) & (peak < usual * 1.3)] = usual
    if settings.data_range or dtype.itemsize == 1:
        span[:] = settings.data_range or 255
    span = np.where(stabilised, 4 * contrast, span)
    levels = np.rint(255 * (sigma / np.where(sigma, np.maximum(span, sigma), 1)))
    return np.where(sigma, np.maximum(levels, 1), 0).astype(int).tolist()


def _warn_of_scale(values: np.ndarray, dtype: np.dtype, sigma: np.ndarray, settings: Settings) -> None:
    if settings.data_range:
        return
    sigma, peak = sigma.max(axis=1), np.abs(values).max(axis=(1, 2))
    units = "sigma is in the image's own units: 25 for 0..255 is 25/255 for 0..1. If it is right, pass data_range="
    too_large = (sigma > 2 * peak) & (peak > 0) & (values[0].size >= 16)
    too_small = (sigma > 0) & (sigma < 0.4) & (dtype.kind != "f")
    if too_large.any():
        i = too_large.argmax()
        checks.warn(f"sigma of {sigma[i]:.3g} is far larger than the image's values, near {peak[i]:.3g}; {units}")
    elif too_small.any():
        checks.warn(f"sigma of {sigma[too_small.argmax()]:.3g} is about the rounding error of {dtype.name}; {units}")
