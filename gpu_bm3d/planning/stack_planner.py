"""Plan one slab of a video or a volume: find its scenes, the noise of each, and their strands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..common.layout import Stack
from ..common.settings import Settings
from ..noise.estimate import estimate_models
from ..noise.estimators.labels import find_label_maps
from ..noise.given import NoisePerImage
from ..noise.models import Noise
from ..noise.record import NoiseRecord, find_noise, for_planes
from ..noise.sampling.samples import Samples
from ..noise.sampling.thumbnails import finite_values, thumbnail
from ..noise.sigma_maps import SigmaMap
from ..noise.stacks import scenes
from ..noise.stacks.differences import correct_by_differences, share_of_noise, some_pairs
from ..noise.stacks.glimpses import Glimpses
from ..noise.stacks.sharing import ExpectedNoise
from .plan import Plan
from .planner import make_plans, plan_record
from .strands import find_strands

_CORRECTED = ("auto", "white", "correlated")  # the estimators that differences between planes may correct


class _Slab:
    """The planes that are being planned."""

    def __init__(self, backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings, kind: str) -> None:
        self.backend = backend
        self.seen = seen
        self.noise = noise
        self.settings = settings
        self.kind = kind
        self.glimpses = Glimpses(seen.glimpse_crops, follows_motion=kind == "video", striped=seen.rows is not None)

    def _record(self, planes: np.ndarray, noise: NoisePerImage) -> NoiseRecord:
        (record,) = find_noise(self.backend, self.seen.pooled(planes), noise, self.settings)
        return record

    def _expectation(self, scene: np.ndarray, record: NoiseRecord, drift: np.ndarray | float) -> ExpectedNoise:
        in_slab = np.ones(len(self.glimpses))
        in_slab[scene] = drift
        is_estimated = not isinstance(self.noise, SigmaMap) and isinstance(self.noise[0], str)
        return ExpectedNoise.of(record, in_slab, self.glimpses, is_estimated)

    def _plan_alone(self, planes: np.ndarray) -> Iterator[Plan]:
        """Plan planes just as if they were a batch of images."""
        noise = self.noise
        if isinstance(noise, SigmaMap):
            noise = SigmaMap(noise.typical()[planes, :, None, None], images=len(planes), channels=noise.channels)
        else:
            noise = noise.repeat(len(planes), axis=0) if isinstance(noise, np.ndarray) else [noise[0]] * len(planes)
        for plan in make_plans(self.backend, self.seen.part(planes), noise, self.settings):
            yield replace(plan, images=planes[plan.images])

    def _plans(self, record: NoiseRecord, strands: list[list[int]]) -> Iterator[Plan]:
        """Plan a scene, given a record with a row for each of its planes."""
        for strand in (strand for strand in strands if len(strand) > 1):
            own = record.part(np.subtract(strand, record.images[0]))
            yield from plan_record(self.seen, own, self.settings, Stack(self.kind, len(strand)))
        if lone := [strand[0] for strand in strands if len(strand) == 1]:
            yield from self._plan_alone(np.array(lone))

    def _plan_given(self, scene: np.ndarray, noise: NoisePerImage, drift: np.ndarray | float) -> Iterator[Plan]:
        """Plan a scene whose noise is known. `drift` is what any map says of each plane."""
        record = self._record(scene, noise)
        strands = [scene.tolist()]
        if record.heaviness[0]:
            strands = find_strands(self.glimpses, scene, self._expectation(scene, record, drift))
        return self._plans(for_planes(record, self.seen, scene, np.ones(len(scene))), strands)

    def _plan_mapped(self, sigmas: np.ndarray) -> Iterator[Plan]:
        """Plan planes that have a map, given each one's typical sigmas."""
        strongest = sigmas.max(axis=1)
        for scene in scenes.split_by_level((strongest / (strongest.max() or 1)) ** 2):
            pooled = SigmaMap.of_sample(sigmas[scene].T)
            yield from self._plan_given(scene, pooled, (strongest[scene] / (pooled.typical().max() or 1)) ** 2)

    def _drift(
        self, scene: np.ndarray, record: NoiseRecord | None = None, strands: Sequence[list[int]] = ()
    ) -> np.ndarray:
        """Return how the noise drifts, less what any record puts down to brightness, and any strands to texture."""
        if not self.glimpses.can_judge:
            return np.ones(len(scene))
        flats = [self.glimpses.flats[plane] for plane in scene]
        variances = np.array([flat.energy for flat in flats])
        if shares := share_of_noise(self.glimpses, strands):
            usual = float(np.median(list(shares.values())))
            variances *= [shares.get(plane, usual) for plane in scene.tolist()]
        if record is not None and record.gaussian.stabiliser:
            expected = self._expectation(scene, record, 1.0)
            variances /= [expected.variance(self.glimpses, flat) for flat in flats]
        return scenes.find_drift(variances, max(flat.uncertainty for flat in flats))

    def _estimate_patches(self, patches: np.ndarray, estimator: str) -> Noise:
        _, channels, height, width = patches.shape
        crops = patches.swapaxes(0, 1).reshape(1, channels, -1, width)
        seen = Samples(size=crops.shape[2:], crop_size=(height, width), thumbnails=thumbnail(crops), crops=crops)
        settings = replace(self.settings, nan_policy="omit")
        return estimate_models(self.backend, seen, finite_values(seen.thumbnails), [estimator], settings)[0]

    def _is_label_map(self, planes: np.ndarray) -> bool:
        pooled = self.seen.pooled(planes)
        return bool(find_label_maps(pooled.crops, finite_values(pooled.thumbnails))[0])

    def _plan_estimated(self, scene: np.ndarray, estimator: str) -> Iterator[Plan]:
        """Plan a scene whose noise is to be estimated."""
        if len(scene) == 1:
            return self._plan_alone(scene)
        typical = scene[scenes.typical_planes(self._drift(scene))]
        record = self._record(typical, [estimator])
        strands = find_strands(self.glimpses, scene, self._expectation(scene, record, self._drift(scene, record)))
        if estimator in _CORRECTED and not self._is_label_map(typical):
            pairs = some_pairs([[plane for plane in strand if plane in typical] for strand in strands])
            expected = self._expectation(scene, record, 1.0)
            model = correct_by_differences(
                record.models[0], estimator, expected, self.glimpses, pairs, self._estimate_patches
            )
            record = record if model is record.models[0] else self._record(typical, [model])
        drift = self._drift(scene, record, strands)
        drift /= np.median(drift[typical - scene[0]])
        return self._plans(for_planes(record, self.seen, scene, drift), strands)

    def plan(self) -> Iterator[Plan]:
        """Yield plans that cover all the planes."""
        if isinstance(self.noise, SigmaMap):
            yield from self._plan_mapped(self.noise.typical())
        elif isinstance(estimator := self.noise[0], str):
            for scene in scenes.find_scenes(self.glimpses):
                yield from self._plan_estimated(scene, estimator)
        else:
            yield from self._plan_given(np.arange(len(self.glimpses)), self.noise, 1.0)


def plan_slab(backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings, kind: str) -> list[Plan]:
    """Return plans that cover the sampled planes. `noise` has one row, or a map has one for each plane."""
    return list(_Slab(backend, seen, noise, settings, kind).plan())
