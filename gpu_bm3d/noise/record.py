"""One record of each image's noise, however it was described or found. It is all that the planner knows of it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.cells import LevelNetwork
from ..common.arrays import to_host
from ..common.colour import COLOUR_SPACES
from ..common.per_image import PerImage
from ..common.settings import Settings
from . import ranges
from .bands import Components
from .estimate import estimate_models
from .estimators.stripes import stripe_offsets
from .fitted.assembly import network_of
from .gaussian import Gaussian
from .given import NoisePerImage
from .masks import Masks
from .models import CameraNoise, FittedNoise, Noise, StripeNoise
from .sampling import thumbnails
from .sampling.samples import Samples
from .sigma_maps import SigmaMap
from .units import warn_of_units

BYTE_SPAN = 255  # from black to the peak, in an image of 8-bit integers


@dataclass(frozen=True, eq=False)
class NoiseRecord(PerImage):
    """The noise of some images whose models differ only in their numbers."""

    images: np.ndarray  # (images,): their indices among those that were sampled
    models: np.ndarray  # (images,): the model that was given or found, or None if a sigma was given
    gaussian: Gaussian  # its `unit` is the sigma of what block matching compares
    strength: float  # multiplies that sigma. Any lesser strength, of luminance or chroma, is in the covariance
    heaviness: np.ndarray  # (images,): that sigma times the strength, on a scale of 0 to 255. 0 if there is no noise
    offset: np.ndarray  # (images, channels): a median value, once stabilised
    clipping: np.ndarray  # (images, 2): the values at which the noise was clipped, and otherwise infinities
    faint: np.ndarray  # (images,): whether the signal is too faint for the images' integers to hold it
    stripes: np.ndarray  # (images, channels, lines): their offsets in the filtered channels. Empty if there are none
    along: str | None  # "columns" or "rows", if there are stripes
    levels: str | None  # if the level varies: "given" by a map, "fitted" by a network, or "drifting" along a stack
    drift: np.ndarray  # (images,): each plane's level, if it is "drifting"
    network: LevelNetwork | None  # finds "fitted" levels, for images in their own units
    blotchy: bool  # whether some of the noise may be wider than a block, as in a camera's chroma
    finest_step: np.ndarray | None  # (images,): between two stabilised values, if hot pixels are to be found
    masks: Masks | None  # None if they were not looked for, or are to be ignored
    components: Components | None  # if the images have bands that may be mixed


class _Described(NamedTuple):
    """What was given or estimated of some images' noise, before the settings are applied."""

    images: np.ndarray  # their indices among those that were sampled
    values: np.ndarray  # their finite thumbnails
    models: np.ndarray
    gaussian: Gaussian
    has_map: bool = False
    masks: Masks | None = None


def find_noise(backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings) -> list[NoiseRecord]:
    """Return records that together cover the sampled images, estimating any noise that was not given."""
    values = thumbnails.finite_values(seen.thumbnails)
    if isinstance(noise, np.ndarray | SigmaMap):
        return [_make_record(seen, _describe_sigmas(seen, values, noise, settings), settings)]

    masks = Masks.of(seen.thumbnails, seen.crops)
    models = np.empty(len(values), object)
    models[:] = estimate_models(backend, seen, values, noise, settings, masks)
    records = []
    for images in _indices_of_alike(list(models)):
        described = _Described(
            images=images,
            values=values[images],
            models=models[images],
            gaussian=Gaussian.of_models(list(models[images]), values[images], _may_mix_colours(values, settings)),
            masks=masks.part(images) if settings.hints.declips else None,
        )
        records.append(_make_record(seen, described, settings))
    return records


def for_planes(record: NoiseRecord, seen: Samples, planes: np.ndarray, drift: np.ndarray) -> NoiseRecord:
    """Turn the record of a scene, which has one entry, into one with an entry for each of its `planes`.

    `drift` is each plane's level: the variance of its noise as a multiple of the scene's.
    """
    record = record.repeated(len(planes))
    stripes = _measure_stripes(seen, planes, record.models, record.gaussian.colours)
    record = replace(record, images=planes, stripes=stripes)
    if (drift == 1).all():
        return record
    if record.network is None:
        return replace(record, levels="drifting", drift=drift)

    # The network sees each plane as if it had the typical noise, and its answer is scaled back.
    network = replace(
        record.network,
        gain=record.network.gain / np.sqrt(drift)[:, None],
        factor=record.network.factor * drift[:, None],
    )
    return replace(record, network=network)


def _may_mix_colours(values: np.ndarray, settings: Settings) -> bool:
    return settings.opponent and values.shape[1] == 3


def _describe_sigmas(seen: Samples, values: np.ndarray, noise: np.ndarray | SigmaMap, settings: Settings) -> _Described:
    sigmas = noise.typical() if isinstance(noise, SigmaMap) else noise
    if not settings.data_range:
        warn_of_units(values, seen.thumbnails.dtype, sigmas)
    return _Described(
        images=np.arange(len(values)),
        values=values,
        models=np.full(len(values), None, object),
        gaussian=Gaussian.of_sigmas(sigmas, _may_mix_colours(values, settings)),
        has_map=isinstance(noise, SigmaMap),
    )


def _indices_of_alike(models: Sequence[Noise]) -> list[np.ndarray]:
    """Sort models into sets that differ only in their numbers, and return the indices of each set."""
    indices = defaultdict(list)
    for i, model in enumerate(models):
        weights = id(model._weights[0]) if isinstance(model, FittedNoise) else None
        key = type(model), model._colours, model._keeps_channels_apart, _direction_of_stripes(model), weights
        indices[key].append(i)
    return [np.array(each) for each in indices.values()]


def _make_record(seen: Samples, described: _Described, settings: Settings) -> NoiseRecord:
    """Add to a description of the noise what the samples show and the settings ask."""
    models = described.models
    gaussian = described.gaussian
    values = described.values
    dtype = seen.thumbnails.dtype

    if described.masks is not None:
        values = described.masks.left_out_of(values)
    faint = np.zeros(len(values), bool) if dtype.kind == "f" else thumbnails.is_faint(values)
    if gaussian.stabiliser:
        values = gaussian.stabiliser.forward(np, values)
    ranked = thumbnails.sorted_channels(values)

    gaussian = gaussian.with_shared_noise(values)
    gaussian = gaussian.in_matched_units(settings.hints.first_is_luminance)
    gaussian, strength = gaussian.with_strengths(*settings.strengths)

    # Only steady white noise is declipped. Any other may be weaker near black.
    is_steady_white = gaussian.covariance.shape[2] == 1 and not gaussian.stabiliser and not described.has_map
    if is_steady_white and settings.hints.declips:
        clipping = ranges.clipping_limits(values, ranked, gaussian.sigmas)
    else:
        clipping = ranges.no_clipping(len(values))

    network = _level_network(models, gaussian)
    if described.has_map:
        levels = "given"
    elif network is not None:
        levels = "fitted"
    else:
        levels = None

    return NoiseRecord(
        images=described.images,
        models=models,
        gaussian=gaussian,
        strength=strength,
        heaviness=_heaviness(values, dtype, models[0], gaussian, strength, settings.data_range),
        offset=ranked[:, :, ranked.shape[2] // 2],
        clipping=clipping,
        faint=faint,
        stripes=_measure_stripes(seen, described.images, models, gaussian.colours),
        along=_direction_of_stripes(models[0]),
        levels=levels,
        drift=np.ones(len(values)),
        network=network,
        blotchy=_is_blotchy(models[0], gaussian.colours),
        finest_step=thumbnails.finest_step(values) if settings.hot_pixels else None,
        masks=described.masks,
        components=_components(seen, described.images, gaussian, settings),
    )


def _heaviness(
    values: np.ndarray,
    dtype: np.dtype,
    model: Noise | None,
    gaussian: Gaussian,
    strength: float,
    data_range: float | None,
) -> np.ndarray:
    """Return the heaviness of each image's noise, given their stabilised thumbnails and one of their models."""
    span = data_range
    if not span and dtype.itemsize == 1:
        span = BYTE_SPAN
    # Stabilised values have no peak. And an estimated spectrum gives the same result in any units, so no guess at the
    # peak may sway it.
    has_estimated_spectrum = model is not None and model._estimated
    by_contrast = gaussian.stabiliser is not None or (has_estimated_spectrum and not data_range)
    return ranges.heaviness(values, gaussian.unit * strength, span, by_contrast)


def _is_blotchy(model: Noise | None, colours: str | None) -> bool:
    """Return whether a model is of a colour camera's noise."""
    return isinstance(model, CameraNoise) or (isinstance(model, FittedNoise) and colours == "ycbcr")


def _direction_of_stripes(model: Noise | None) -> str | None:
    return model.along if isinstance(model, StripeNoise) else None


def _measure_stripes(seen: Samples, images: np.ndarray, models: np.ndarray, colours: str | None) -> np.ndarray:
    """Return the stripes' offsets in the filtered channels, ``(images, channels, lines)``, if the models have any."""
    if not isinstance(models[0], StripeNoise):
        return np.empty((len(models), 0, 0))
    crossing_lines = seen.rows if models[0].along == "columns" else seen.columns
    offsets = np.array(
        [stripe_offsets(model, to_host(crossing_lines[i])) for i, model in zip(images.tolist(), models, strict=True)]
    )
    return COLOUR_SPACES[colours].forward @ offsets if colours else offsets


def _level_network(models: np.ndarray, gaussian: Gaussian) -> LevelNetwork | None:
    """Return the models' network, if they have one and it was fitted to the channels that are now filtered."""
    first = models[0]
    if not isinstance(first, FittedNoise):
        return None
    if first._colours != gaussian.colours or len(first._lags) != gaussian.sigmas.shape[1]:
        return None
    return network_of(list(models))


def _components(seen: Samples, images: np.ndarray, gaussian: Gaussian, settings: Settings) -> Components | None:
    """Return the principal components of images with bands, unless the settings keep the bands apart."""
    if seen.band_pixels is None or not settings.opponent or settings.profile.regions:
        return None
    pixels = seen.band_pixels
    if len(images) < len(pixels):
        pixels = pixels[images]
    pixels = to_host(pixels)
    if gaussian.stabiliser:
        pixels = gaussian.stabiliser.forward(np, pixels)
    return Components.of(pixels, gaussian.sigmas)
