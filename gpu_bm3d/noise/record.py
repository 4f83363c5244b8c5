"""One record of each image's noise, however it was described or found."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.cells import LevelNetwork
from ..common.arrays import Array, to_host
from ..common.colour import COLOUR_SPACES, OPPONENT
from ..common.per_image import PerImage
from ..common.settings import Settings
from ..methods.stabilise import Stabiliser
from . import ranges
from .bands import Components
from .estimate import estimate_models
from .estimators.stripes import stripe_offsets
from .fitted.assembly import network_of
from .given import NoisePerImage
from .masks import Masks
from .models import CameraNoise, FittedNoise, Noise, StripeNoise, covariance_of
from .sampling import thumbnails
from .sampling.samples import Samples
from .sigma_maps import SigmaMap
from .units import warn_of_units

LEAST_STRENGTH = 1e-3  # of the greater one. It changes nothing that shows, and no gain is 0 / 0
SHARED = 10  # times less detail in the colour differences than noise of their own would give them


@dataclass(frozen=True, eq=False)
class Gaussian(PerImage):
    """Noise of covariance ``unit**2 * covariance``, once each image is stabilised."""

    unit: np.ndarray  # (images,)
    covariance: np.ndarray  # (images, channels, lags, lags), in the filtered channels
    sigmas: np.ndarray  # (images, channels), in the images' own
    colours: str | None  # of the filtered channels: one of `COLOUR_SPACES`
    stabiliser: Stabiliser | None = None

    @property
    def variance(self) -> np.ndarray:
        """That of one pixel, in each filtered channel."""
        middle = self.covariance.shape[2] // 2
        return self.covariance[:, :, middle, middle]


@dataclass(frozen=True, eq=False)
class NoiseRecord(PerImage):
    """The noise of some images, which differ only in their numbers."""

    images: np.ndarray  # their places among those that were sampled
    models: np.ndarray  # the one that was given or found for each, or None for a sigma
    gaussian: Gaussian  # whose `unit` is the sigma of what is matched
    strength: float  # that multiplies it. Any lesser one, of luminance or chroma, is in the covariance
    heaviness: np.ndarray  # that sigma on a 0..255 scale, with the strength. 0 if there is no noise
    offset: np.ndarray  # (images, channels): a middle value, once stabilised
    clipping: np.ndarray  # (images, 2): black and white if they clipped the noise, and otherwise infinities
    faint: np.ndarray  # true where integers could not hold the signal
    stripes: np.ndarray  # (images, channels, lines): their offsets in the filtered channels, if there are any
    along: str | None  # "columns" or "rows", if there are stripes
    levels: str | None  # "given" by a map, "fitted", or "drifting" along a stack, if the noise varies
    drift: np.ndarray  # (images,): those last levels
    network: LevelNetwork | None  # that finds fitted levels, in the images' own units
    blotchy: bool  # whether some of it may be wider than a block, as in a camera's chroma
    finest_step: np.ndarray | None  # between two values, once stabilised, if hot pixels are to be found
    masks: Masks | None
    components: Components | None  # if the images have bands


class _Found(NamedTuple):
    """What is known of some images' noise, before the settings are applied."""

    models: np.ndarray
    spectrum: Gaussian
    has_map: bool = False
    masks: Masks | None = None


def find_noise(backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings) -> list[NoiseRecord]:
    """Return records that cover the sampled images."""
    values = thumbnails.finite_values(seen.thumbnails)
    opponent = settings.opponent and values.shape[1] == 3
    models = np.full(len(values), None, object)
    if isinstance(noise, np.ndarray | SigmaMap):
        sigmas = noise.typical() if isinstance(noise, SigmaMap) else noise
        if not settings.data_range:
            warn_of_units(values, seen.thumbnails.dtype, sigmas)
        found = _Found(models=models, spectrum=_white(sigmas, opponent), has_map=isinstance(noise, SigmaMap))
        return [_record(seen, np.arange(len(values)), values, found, settings)]
    masks = Masks.of(seen.thumbnails, seen.crops)
    models[:] = estimate_models(backend, seen, values, noise, settings, masks)
    records = []
    for images in _alike(list(models)):
        found = _Found(
            models=models[images],
            spectrum=_of_models(list(models[images]), values[images], opponent),
            masks=masks.part(images) if settings.hints.declips else None,
        )
        records.append(_record(seen, images, values[images], found, settings))
    return records


def for_planes(record: NoiseRecord, seen: Samples, planes: np.ndarray, drift: np.ndarray) -> NoiseRecord:
    """Turn the one row that was found for a scene into one for each of its planes, whose levels are `drift`."""
    record = record.repeated(len(planes))
    stripes = _stripes(seen, planes, record.models, record.gaussian.colours)
    record = replace(record, images=planes, stripes=stripes)
    if (drift == 1).all():
        return record
    if record.network is None:
        return replace(record, levels="drifting", drift=drift)
    # The network sees each plane as if it had the typical noise.
    gain = record.network.gain / np.sqrt(drift)[:, None]
    return replace(record, network=replace(record.network, gain=gain, factor=record.network.factor * drift[:, None]))


def _white(sigmas: np.ndarray, opponent: bool) -> Gaussian:
    unit = sigmas.max(axis=1)
    variance = (sigmas / np.where(unit, unit, 1)[:, None]) ** 2  # relative, so that no square overflows
    variance = variance @ OPPONENT.T**2 if opponent else variance
    return Gaussian(unit, variance[:, :, None, None], sigmas, colours="opponent" if opponent else None)


def _alike(models: Sequence[Noise]) -> Iterator[np.ndarray]:
    """Yield the places of models that differ only in their numbers."""
    kinds = defaultdict(list)
    for i, model in enumerate(models):
        weights = id(model._weights[0]) if isinstance(model, FittedNoise) else None
        kinds[type(model), model._colours, model._keeps_channels_apart, getattr(model, "along", None), weights].append(
            i
        )
    return map(np.array, kinds.values())


def _of_models(models: Sequence[Noise], values: np.ndarray, opponent: bool) -> Gaussian:
    channels, mixed = values.shape[1], opponent and not models[0]._keeps_channels_apart
    colours = (models[0]._colours or "opponent") if mixed else None
    own = covariance_of(models, channels, None)
    stabiliser = models[0]._stabiliser(values[0])
    if stabiliser:
        each: list[Any] = [model._stabiliser(sample) for model, sample in zip(models, values, strict=True)]
        stabiliser = replace(stabiliser, numbers=np.concatenate([one.numbers for one in each]))
    return Gaussian(
        unit=np.ones(len(models)),
        covariance=covariance_of(models, channels, colours) if colours else own,
        sigmas=np.sqrt(own[:, :, own.shape[2] // 2, own.shape[3] // 2]),
        colours=colours,
        stabiliser=stabiliser,
    )


def _with_shared_noise(noise: Gaussian, values: np.ndarray) -> Gaussian:
    """Move noise to luminance where the colour differences plainly lack it, as in a grey picture held as RGB."""
    if noise.colours != "opponent":
        return noise
    seen = thumbnails.detail(np.einsum("ij,njyx->niyx", OPPONENT, values), diagonal=False)
    expected = np.sqrt(noise.variance) * noise.unit[:, None]
    lacking = seen[:, 1:] < np.minimum(expected[:, 1:], seen[:, :1]) / SHARED
    shared = lacking.all(axis=1) & (noise.sigmas > 0).all(axis=1)
    moved = noise.covariance.copy()
    moved[shared, 0] = noise.covariance[shared].sum(axis=1)
    moved[shared, 1:] /= SHARED**2
    return replace(noise, covariance=moved)


def _in_matched_units(noise: Gaussian, settings: Settings) -> Gaussian:
    """Count in the noise of what matching compares, which in a camera's files is mostly luminance's."""
    matched = noise.variance.sum(axis=1) / noise.covariance.shape[1]
    if noise.colours or settings.hints.first_is_luminance:
        matched = np.maximum(matched, noise.variance[:, 0])
    covariance = noise.covariance / np.where(matched, matched, 1)[:, None, None, None]
    return replace(noise, unit=noise.unit * np.sqrt(matched), covariance=covariance)


def _stripes(seen: Samples, images: np.ndarray, models: np.ndarray, colours: str | None) -> np.ndarray:
    if not isinstance(models[0], StripeNoise):
        return np.empty((len(models), 0, 0))
    lines = seen.rows if models[0].along == "columns" else seen.columns
    pairs = zip(images.tolist(), models, strict=True)
    offsets = np.array([stripe_offsets(model, to_host(lines[i])) for i, model in pairs])
    return COLOUR_SPACES[colours].forward @ offsets if colours else offsets


def _network(models: np.ndarray, noise: Gaussian) -> LevelNetwork | None:
    """Return the models' network, unless it was fitted to other channels than are filtered."""
    first = models[0]
    if not isinstance(first, FittedNoise) or (first._colours, len(first._lags)) != (
        noise.colours,
        noise.sigmas.shape[1],
    ):
        return None
    return network_of(list(models))


def _with_strengths(noise: Gaussian, settings: Settings) -> tuple[Gaussian, float]:
    """Return the noise with luminance or chroma lowered, if their strengths differ, and the greater strength."""
    luminance, chroma = settings.strengths
    if luminance == chroma or not noise.colours:
        return noise, luminance
    strength = max(luminance, chroma)
    shares = np.maximum(np.array([luminance, chroma, chroma]) / strength, LEAST_STRENGTH)
    return replace(noise, covariance=noise.covariance * shares[:, None, None] ** 2), strength


def _of_images(sample: Array, images: np.ndarray) -> Array:
    return sample if len(images) == len(sample) else sample[images]


def _components(seen: Samples, images: np.ndarray, noise: Gaussian, settings: Settings) -> Components | None:
    if seen.spectra is None or not settings.opponent or settings.profile.regions:
        return None
    spectra = to_host(_of_images(seen.spectra, images))
    return Components.of(noise.stabiliser.forward(np, spectra) if noise.stabiliser else spectra, noise.sigmas)


def _record(seen: Samples, images: np.ndarray, values: np.ndarray, found: _Found, settings: Settings) -> NoiseRecord:
    models, noise, has_map, masks = found
    dtype, is_fitted = seen.thumbnails.dtype, isinstance(models[0], FittedNoise)
    if masks:
        values = masks.left_out_of(values)
    faint = np.zeros(len(values), bool) if dtype.kind == "f" else thumbnails.is_faint(values)
    values = noise.stabiliser.forward(np, values) if noise.stabiliser else values
    noise = _in_matched_units(_with_shared_noise(noise, values), settings)

    ranked = np.sort(thumbnails.flat(values))
    clipping = np.full((len(values), 2), (-np.inf, np.inf))
    is_white = noise.covariance.shape[2] == 1 and not noise.stabiliser and not has_map
    if is_white and settings.hints.declips:  # other noise may be weaker near black
        clipping = ranges.clipping_limits(values, ranked, noise.sigmas)

    span = settings.data_range or (255 if dtype.itemsize == 1 else None)
    has_measured_spectrum = models[0] is not None and models[0]._estimated  # which no guess at white may sway
    by_contrast = bool(noise.stabiliser) or (has_measured_spectrum and not settings.data_range)
    network = _network(models, noise)
    components = _components(seen, images, noise, settings)
    noise, strength = _with_strengths(noise, settings)
    return NoiseRecord(
        images=images,
        models=models,
        gaussian=noise,
        strength=strength,
        finest_step=thumbnails.finest_step(values) if settings.hot_pixels else None,
        masks=masks,
        components=components,
        heaviness=ranges.heaviness(values, noise.unit * strength, span, by_contrast),
        offset=ranked[:, :, ranked.shape[2] // 2],
        clipping=clipping,
        faint=faint,
        stripes=_stripes(seen, images, models, noise.colours),
        along=getattr(models[0], "along", None),
        levels="given" if has_map else "fitted" if network else None,
        drift=np.ones(len(values)),
        network=network,
        blotchy=isinstance(models[0], CameraNoise) or (is_fitted and noise.colours == "ycbcr"),
    )
