"""One pass of BM3D: match, filter, aggregate. The first and the second differ only in their stage."""

from dataclasses import dataclass

from ..backends.base import Array, Backend, Matches, Search, Sums
from . import bounded
from .matching import find_matches, luminance, make_guide
from .staged import filter_staged
from .stages import Stage


@dataclass(frozen=True)
class Scene:
    """Noisy images in units of sigma, and what a pass needs to know about them."""

    noisy: Array
    first_leads: bool = False  # whether the first channel is luminance
    origin: tuple[int, int] = (0, 0)  # of this tile in the whole image
    centres: Array = None  # luminance of each image's regions, for `bounded`
    whitening: Array = None  # each image's filter for the guide, if its noise is correlated


def pad_to_grid(backend: Backend, planes: Array, search: Search) -> Array:
    """Mirror the last rows and columns, so that reference blocks cover every pixel."""
    extra = [max(search.block - side, (search.block - side) % search.step) for side in planes.shape[2:]]
    if any(extra):
        planes = backend.xp.pad(planes, [(0, 0), (0, 0), (0, extra[0]), (0, extra[1])], mode="symmetric")
    return backend.xp.ascontiguousarray(planes)


def group_blocks(
    backend: Backend, scene: Scene, stage: Stage, noisy: Array, pilot: Array
) -> tuple[Matches, bounded.Segments | None]:
    """Return the group of each reference block in padded planes, and those of any segments."""
    guide, segments = make_guide(backend, noisy, pilot, stage, scene.first_leads, scene.whitening), None
    if stage.regions:
        labels = bounded.label(backend.xp, luminance(pilot, scene.first_leads), scene.centres)
        matches, segments = bounded.match_in_regions(backend, guide, labels, stage.search)
    else:
        matches = find_matches(backend, guide, stage)
    if stage.adaptive_limit:  # a group of one block is filtered in 2-D
        matches.counts[...] = backend.xp.where(matches.counts <= stage.adaptive_limit, 1, matches.counts)
    return matches, segments


def sum_estimates(backend: Backend, scene: Scene, stage: Stage, variance: Array, pilot: Array) -> tuple[Sums, Array]:
    """Match, filter and aggregate. Return the sums, and any weight that was aggregated pixel by pixel."""
    noisy = pad_to_grid(backend, scene.noisy, stage.search)
    pilot = None if pilot is None else pad_to_grid(backend, pilot, stage.search)
    matches, segments = group_blocks(backend, scene, stage, noisy, pilot)
    sums = backend.new_sums(noisy.shape)
    if backend.fuses and stage.fusable:
        backend.filter(sums, noisy, pilot, matches, variance, stage.search, stage.shrink, scene.origin)
    else:
        filter_staged(backend, sums, noisy, pilot, matches, variance, stage)
    return sums, segments and bounded.filter_segments(backend, sums, noisy, pilot, segments, variance, stage.shrink)


def run_pass(backend: Backend, scene: Scene, stage: Stage, variance: Array, pilot: Array = None) -> Array:
    """Return the basic estimate or, given that as `pilot`, the final one.

    `variance` is the noise's in each 2-D coefficient: ``(images, channels, coefficients)``.
    """
    sums, cover = sum_estimates(backend, scene, stage, variance, pilot)
    height, width = scene.noisy.shape[2:]
    return backend.average(sums, stage.shrink.window, cover)[:, :, :height, :width]
