"""Plan one slab of a video or a volume.

The slab is cut into *scenes*, each of which has one kind of noise. A scene's noise is found in the samples of
its planes together. Its planes are then sorted into strands, and each strand gets a plan.
"""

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
from .strands import Strand, find_strands

_CORRECTED_ESTIMATORS = ("auto", "white", "correlated")  # whose result the differences between planes may correct


def plan_slab(backend: Backend, samples: Samples, noise: NoisePerImage, settings: Settings, kind: str) -> list[Plan]:
    """Return plans that cover the sampled planes. `noise` is that of one image, unless it is a map for each plane."""
    return list(_SlabPlanner(backend, samples, noise, settings, kind).plan())


class _SlabPlanner:
    """Plans one slab. In its methods, a `scene` is an array of consecutive planes, counted in the slab."""

    def __init__(self, backend: Backend, samples: Samples, noise: NoisePerImage, settings: Settings, kind: str) -> None:
        self.backend = backend
        self.samples = samples
        self.noise = noise
        self.settings = settings
        self.kind = kind
        self.glimpses = Glimpses(
            samples.glimpse_crops, follows_motion=kind == "video", striped=samples.rows is not None
        )

    def plan(self) -> Iterator[Plan]:
        """Yield plans that cover all the planes."""
        if isinstance(self.noise, SigmaMap):
            yield from self._plan_mapped(self.noise.typical())
        elif isinstance(self.noise[0], str):
            for scene in scenes.find_scenes(self.glimpses):
                yield from self._plan_estimated(scene, estimator=self.noise[0])
        else:
            all_planes = np.arange(len(self.glimpses))
            yield from self._plan_given(all_planes, self.noise, drift=1.0)

    def _plan_given(self, scene: np.ndarray, noise: NoisePerImage, drift: np.ndarray | float) -> Iterator[Plan]:
        """Plan a scene whose noise is known. `drift` is each plane's level, as a map gives it."""
        record = self._find_noise(scene, noise)
        has_noise = record.heaviness[0] > 0
        if has_noise:
            strands = find_strands(self.glimpses, scene, self._expectation(scene, record, drift))
        else:
            strands = [scene.tolist()]
        no_drift = np.ones(len(scene))  # a map's own step applies it
        return self._plan_strands(for_planes(record, self.samples, scene, no_drift), strands)

    def _plan_mapped(self, sigmas: np.ndarray) -> Iterator[Plan]:
        """Plan planes that have a map of sigma, given its typical ``(planes, channels)`` values."""
        strongest = sigmas.max(axis=1)
        for scene in scenes.split_by_level(_as_levels(strongest, typical=strongest.max())):
            pooled = SigmaMap.of_sample(sigmas[scene].T)
            drift = _as_levels(strongest[scene], typical=pooled.typical().max())
            yield from self._plan_given(scene, pooled, drift)

    def _plan_estimated(self, scene: np.ndarray, estimator: str) -> Iterator[Plan]:
        """Plan a scene whose noise is to be estimated, as the kind that `estimator` names."""
        if len(scene) == 1:
            return self._plan_as_images(scene)
        # The drift is measured three times, since each thing that is learnt explains more of it.
        typical = scene[scenes.typical_planes(self._drift(scene))]
        record = self._find_noise(typical, [estimator])
        strands = find_strands(self.glimpses, scene, self._expectation(scene, record, self._drift(scene, record)))
        if estimator in _CORRECTED_ESTIMATORS and not self._is_label_map(typical):
            record = self._corrected_by_differences(record, estimator, scene, typical, strands)
        drift = self._drift(scene, record, strands)
        drift /= np.median(drift[typical - scene[0]])
        return self._plan_strands(for_planes(record, self.samples, scene, drift), strands)

    def _plan_strands(self, record: NoiseRecord, strands: list[Strand]) -> Iterator[Plan]:
        """Plan a scene, given a record that has each of its planes."""
        first_plane = record.images[0]
        lone_planes = []
        for strand in strands:
            if len(strand) == 1:
                lone_planes += strand
                continue
            own_record = record.part(np.subtract(strand, first_plane))
            yield from plan_record(self.samples, own_record, self.settings, Stack(kind=self.kind, length=len(strand)))
        if lone_planes:
            yield from self._plan_as_images(np.array(lone_planes))

    def _plan_as_images(self, planes: np.ndarray) -> Iterator[Plan]:
        """Plan planes just as if they were a batch of independent images."""
        noise: NoisePerImage
        if isinstance(self.noise, SigmaMap):
            sigmas = self.noise.typical()[planes, :, None, None]
            noise = SigmaMap(values=sigmas, images=len(planes), channels=self.noise.channels)
        elif isinstance(self.noise, np.ndarray):
            noise = self.noise.repeat(len(planes), axis=0)
        else:
            noise = [self.noise[0]] * len(planes)
        for plan in make_plans(self.backend, self.samples.part(planes), noise, self.settings):
            yield replace(plan, images=planes[plan.images])

    def _find_noise(self, planes: np.ndarray, noise: NoisePerImage) -> NoiseRecord:
        """Return the record of one image that is made of the samples of some planes."""
        (record,) = find_noise(self.backend, self.samples.pooled(planes), noise, self.settings)
        return record

    def _expectation(self, scene: np.ndarray, record: NoiseRecord, drift: np.ndarray | float) -> ExpectedNoise:
        """Return the noise that the glimpses of a scene should show, by its record and each plane's level."""
        drift_in_slab = np.ones(len(self.glimpses))
        drift_in_slab[scene] = drift
        is_estimated = not isinstance(self.noise, SigmaMap) and isinstance(self.noise[0], str)
        return ExpectedNoise.of(record, drift_in_slab, self.glimpses, is_estimated)

    def _drift(
        self, scene: np.ndarray, record: NoiseRecord | None = None, strands: Sequence[Strand] = ()
    ) -> np.ndarray:
        """Return the level of noise in each plane of a scene, from its flattest glimpses.

        Any `record` takes out what follows from a plane's brightness, and any `strands` what is only texture.
        """
        if not self.glimpses.can_judge:
            return np.ones(len(scene))
        flats = [self.glimpses.flats[plane] for plane in scene]
        variances = np.array([flat.energy for flat in flats])
        noise_shares = share_of_noise(self.glimpses, strands)
        if noise_shares:
            usual_share = float(np.median(list(noise_shares.values())))
            variances *= [noise_shares.get(plane, usual_share) for plane in scene.tolist()]
        if record is not None and record.gaussian.stabiliser:
            expected = self._expectation(scene, record, drift=1.0)
            variances /= [expected.variance(self.glimpses, flat) for flat in flats]
        return scenes.find_drift(variances, max(flat.uncertainty for flat in flats))

    def _corrected_by_differences(
        self, record: NoiseRecord, estimator: str, scene: np.ndarray, typical: np.ndarray, strands: list[Strand]
    ) -> NoiseRecord:
        """Check the record against differences between neighbours among the `typical` planes, where texture cancels."""
        typical_strands = [[plane for plane in strand if plane in typical] for strand in strands]
        expected = self._expectation(scene, record, drift=1.0)
        model = record.models[0]
        pairs = some_pairs(typical_strands)
        better = correct_by_differences(model, estimator, expected, self.glimpses, pairs, self._estimate_in)
        return record if better is model else self._find_noise(typical, [better])

    def _estimate_in(self, crops: np.ndarray, estimator: str) -> Noise:
        """Return one model for the noise in some ``(crops, channels, height, width)``."""
        _, channels, height, width = crops.shape
        one_below_another = crops.swapaxes(0, 1).reshape(1, channels, -1, width)
        samples = Samples(
            size=one_below_another.shape[2:],
            crop_size=(height, width),
            thumbnails=thumbnail(one_below_another),
            crops=one_below_another,
        )
        settings = replace(self.settings, nan_policy="omit")
        (model,) = estimate_models(self.backend, samples, finite_values(samples.thumbnails), [estimator], settings)
        return model

    def _is_label_map(self, planes: np.ndarray) -> bool:
        pooled = self.samples.pooled(planes)
        return bool(find_label_maps(pooled.crops, finite_values(pooled.thumbnails))[0])


def _as_levels(sigmas: np.ndarray, typical: float) -> np.ndarray:
    """Return variances as multiples of the `typical` sigma's, unless that is 0."""
    return (sigmas / (typical or 1)) ** 2
