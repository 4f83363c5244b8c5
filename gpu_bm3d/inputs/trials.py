"""Tiny trials that say how far a backend is from `numpy`: a root mean square, in sigmas. NaN counts as infinite."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.cells import LevelNetwork
from ..backends.numpy import NumpyBackend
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
from ..planning.planner import plan_images
from ..profiles import Profile
from ..running.scheduler import run_plans
from ..running.submission import Buffers

SIGMA = 20.0
SIZE = 21, 37  # two tiles of references, and whole blocks on neither side
PLANE_SIZES = (16, 20), (8, 8)  # in a stack. The motion of planes that cannot hold a tile has a kernel of its own
PLANES = 4
_WITH_KERNELS = Pass | StackPass | CoarserScale | Refinement | FittedLevels


def _picture(images: int, channels: int, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return drifting waves, and noise for them, in sigmas."""
    image, channel, y, x = np.indices((images, channels, *size))
    return 3 * np.sin((x + image) / 3 + channel) * (y > 8), np.random.default_rng(0).standard_normal(x.shape)


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    if not np.isfinite(found).all():
        return np.inf
    return float(np.sqrt(np.mean((found.astype(float) - expected) ** 2)))


def whole_call(backend: Backend, profile: Profile) -> float:
    """Try a grey image from end to end, in both precisions, and the measuring of its noise."""
    clean, noise = _picture(1, 1, SIZE)
    noisy = (128 + SIGMA * (clean + noise)).astype(np.float32)

    def denoised(on: Backend, dtype: type) -> np.ndarray:
        images, out = noisy.astype(dtype), np.empty(noisy.shape, dtype)
        plans = plan_images(on, images, np.full((1, 1), SIGMA), Settings(profile=profile))
        run_plans([on], plans, Buffers(images=images, pilot=None, out=out, size=SIZE))
        return out

    def sigma(on: Backend) -> np.ndarray:
        return white_sigmas(take_survey(on, noisy, SIZE, colours=None, omit=False))

    expected = denoised(NumpyBackend(), np.float32)
    differences = [_difference(denoised(backend, dtype), expected) for dtype in (np.float32, np.float64)]
    return max(*differences, _difference(sigma(backend), sigma(NumpyBackend()))) / SIGMA


class StepTrial(NamedTuple):
    """A step, with all else that decides which kernels it launches."""

    step: Step
    channels: int
    has_levels: bool

    def difference(self, backend: Backend) -> float:
        """Try it."""
        sizes = PLANE_SIZES if self.step.spans_planes else [SIZE]
        return max(_difference(self._result(backend, size), self._result(NumpyBackend(), size)) for size in sizes)

    def _result(self, backend: Backend, size: tuple[int, int]) -> np.ndarray:
        with backend.device.active():
            found = self.step.run(backend, self._planes(backend, size))
            is_map = isinstance(self.step, FittedLevels)
            return backend.device.to_host(found.levels.values if is_map and found.levels else found.estimate)

    def _planes(self, backend: Backend, size: tuple[int, int]) -> Normalised:
        step, xp = self.step, backend.xp
        images = PLANES if step.spans_planes else 1
        clean, noise = _picture(images, self.channels, size)
        shrink = step.stage.shrink if isinstance(step, Pass) else getattr(step, "shrink", None)
        is_first = shrink is not None and shrink.rule != "wiener"
        planes = Normalised(
            noisy=xp.asarray((clean + noise).astype(np.float32)),
            estimate=None if is_first else xp.asarray((clean + noise / 4).astype(np.float32)),
            measured=self._measurements(images),
        )
        lattice = xp.asarray(np.exp(noise[..., ::LEVEL_SPACING, ::LEVEL_SPACING] / 4).astype(np.float32))
        return replace(planes, levels=LevelMap(values=lattice, spacing=LEVEL_SPACING)) if self.has_levels else planes

    def _measurements(self, images: int) -> Measurements:
        ones, weights = np.ones((images, self.channels)), level_weights()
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
