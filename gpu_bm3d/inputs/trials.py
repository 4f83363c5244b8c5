"""The self-check's trials: tiny runs that say how far a backend is from `numpy`.

A difference is a root mean square, in sigmas. A result that is not finite is infinitely far.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.cells import LevelNetwork
from ..backends.numpy import NumpyBackend
from ..common.arrays import Array
from ..common.settings import Settings
from ..methods.components import InComponents
from ..methods.level_map import LevelMap
from ..methods.level_steps import LEVEL_SPACING, DriftingLevels, FittedLevels, GivenLevels
from ..methods.passes import Pass
from ..methods.refinement import Refinement
from ..methods.scales import CoarserScale
from ..methods.stack_passes import StackPass
from ..methods.steps import Measurements, Normalised, Step
from ..noise.bands import MAX_SEPARATE_CHANNELS
from ..noise.estimators.survey import take_survey
from ..noise.estimators.white import white_sigmas
from ..noise.fitted.network import level_weights
from ..planning.parts import plan_images
from ..profiles import Profile
from ..running.scheduler import run_plans
from ..running.submission import Buffers

SIGMA = 20.0
MID_GREY = 128
SIZE = 21, 37  # two tiles of references, and whole blocks on neither side
PLANE_SIZES = (16, 20), (8, 8)  # in a stack. The motion of planes that cannot hold a tile has a kernel of its own
PLANES = 4
FLAT_ROWS = 8  # at the top, where all matches tie but for the noise
RESIDUAL_NOISE = 1 / 4  # sigmas, in the estimate that a later step is given
_WITH_KERNELS = Pass | StackPass | CoarserScale | Refinement | FittedLevels


def _waves(images: int, channels: int, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return a batch of waves that drift from image to image below a flat strip, and its noise, in sigmas."""
    image, channel, y, x = np.indices((images, channels, *size))
    waves = 3 * np.sin((x + image) / 3 + channel)
    clean = np.where(y > FLAT_ROWS, waves, 0)
    noise = np.random.default_rng(0).standard_normal(x.shape)
    return clean, noise


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    if not np.isfinite(found).all():
        return np.inf
    return float(np.sqrt(np.mean((found.astype(float) - expected) ** 2)))


def whole_call(backend: Backend, profile: Profile) -> float:
    """Return the largest difference in denoising a grey image as float32 and as float64, and in measuring its sigma."""
    clean, noise = _waves(1, 1, SIZE)
    noisy = (MID_GREY + SIGMA * (clean + noise)).astype(np.float32)

    def denoised(on: Backend, dtype: type) -> np.ndarray:
        images = noisy.astype(dtype)
        out = np.empty_like(images)
        plans = plan_images(on, images, np.full((1, 1), SIGMA), Settings(profile=profile))
        run_plans([on], plans, Buffers(images=images, pilot=None, out=out, size=SIZE))
        return out

    def sigma(on: Backend) -> np.ndarray:
        return white_sigmas(take_survey(on, noisy, SIZE, colours=None, omit=False))

    expected = denoised(NumpyBackend(), np.float32)
    differences = [_difference(denoised(backend, dtype), expected) for dtype in (np.float32, np.float64)]
    differences.append(_difference(sigma(backend), sigma(NumpyBackend())))
    return max(differences) / SIGMA


class StepTrial(NamedTuple):
    """A step, with all else that decides which kernels it launches."""

    step: Step
    channels: int
    has_levels: bool

    def difference(self, backend: Backend) -> float:
        """Run the step on a backend and on `numpy`, and return the largest difference."""
        sizes = PLANE_SIZES if self.step.spans_planes else [SIZE]
        return max(_difference(self._result(backend, size), self._result(NumpyBackend(), size)) for size in sizes)

    def _result(self, backend: Backend, size: tuple[int, int]) -> np.ndarray:
        with backend.device.active():
            result = self.step.run(backend, self._input(backend, size))
            if isinstance(self.step, FittedLevels) and result.levels:
                return backend.device.to_host(result.levels.values)
            return backend.device.to_host(result.estimate)

    def _input(self, backend: Backend, size: tuple[int, int]) -> Normalised:
        """Return images as the steps before this one would leave them."""
        images = PLANES if self.step.spans_planes else 1
        clean, noise = _waves(images, self.channels, size)

        def on_device(values: np.ndarray) -> Array:
            return backend.xp.asarray(values.astype(np.float32))

        normalised = Normalised(
            noisy=on_device(clean + noise),
            estimate=None if self._is_first_pass() else on_device(clean + RESIDUAL_NOISE * noise),
            measured=self._measurements(images),
        )
        if not self.has_levels:
            return normalised
        levels = np.exp(noise[..., ::LEVEL_SPACING, ::LEVEL_SPACING] / 4)  # any that are positive and near 1
        return replace(normalised, levels=LevelMap(values=on_device(levels), spacing=LEVEL_SPACING))

    def _is_first_pass(self) -> bool:
        if isinstance(self.step, Pass):
            return self.step.stage.shrink.rule != "wiener"
        return isinstance(self.step, StackPass) and self.step.shrink.rule != "wiener"

    def _measurements(self, images: int) -> Measurements:
        """Return made-up measurements that have whatever any step reads."""
        ones = np.ones((images, self.channels))
        weights = level_weights()
        regions = self.step.stage.regions if isinstance(self.step, Pass) else 0
        return Measurements(
            covariance=ones[..., None, None],
            centres=np.tile(np.linspace(-2, 2, regions, dtype=np.float32), (images, 1)),
            stripes=np.empty((images, 0, 0), np.float32),
            network=LevelNetwork(
                gain=ones,
                brightness=np.stack([ones / 6, ones / 2], axis=2),
                bias=np.zeros((*ones.shape, weights.first.shape[-1])),
                factor=ones,
                weights=weights,
                colour=self.channels == 3,
            ),
        )


def trials_of(steps: Sequence[Step], channels: int, has_levels: bool = False) -> Iterator[StepTrial]:
    """Yield the trials that reach every kernel of some steps."""
    for step in steps:
        if isinstance(step, InComponents):
            yield from trials_of(step.steps, step.count, has_levels)
        elif isinstance(step, _WITH_KERNELS):
            yield StepTrial(step=step, channels=min(channels, MAX_SEPARATE_CHANNELS), has_levels=has_levels)
        has_levels |= isinstance(step, GivenLevels | FittedLevels | DriftingLevels)
