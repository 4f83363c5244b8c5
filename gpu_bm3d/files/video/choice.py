"""Which encoding to use. FFmpeg's lists of what goes with what are not reliable, so each is tried on a frame."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import DamageError, FileError
from . import containers
from .encoders import Encoding, can_encode
from .encoding import add_track, encode, flush
from .pixel_formats import components_of, depth_of, has_alpha, sampling_of, without_range
from .source import Source, side_data

# Encoders for a codec, where FFmpeg's default is not enough.
_ENCODERS_BY_CODEC = {"h264": ("libx264", "libx264rgb"), "av1": ("libsvtav1",)}
# What to try when the source's own codec fails, in the order of preference.
_LOSSY_FALLBACKS = ("libx264", "libvpx-vp9", "libx265", "libsvtav1")
_LOSSLESS_FALLBACKS = ("ffv1", "libx264", "libx264rgb", "libvpx-vp9", "libx265", "png")
_FALLBACK_PIXEL_FORMATS = ("yuva444p", "yuva420p", "yuv444p10le", "yuv420p10le", "yuv444p", "yuv422p", "yuv420p")
_MAX_PIXEL_FORMATS_TRIED = 2  # for one encoder, since each trial takes an encoding

_APPLE_HEVC_TAG = "hvc1"  # the only codec tag under which Apple's players take HEVC
_DOLBY_VISION_TAGS = ("dvh1", "dvhe", "dva1", "dvav", "dav1")  # which would be false, since it is not kept
_NO_CODEC_TAG = "\0\0\0\0"


def _pixel_formats(source: Source, encoder: str) -> list[str]:
    """Return the formats that an encoder takes and that might hold the source's samples, the likeliest first."""
    import av

    own = source.first_frame.format
    planar = av.VideoFormat(source.planar_format)
    supported = av.Codec(encoder, "w").video_formats
    if not supported:  # which means that it takes any
        return [planar.name, "bgr24"] if own.has_palette else [own.name, planar.name]

    def distance(candidate: Any) -> tuple[bool, bool, int]:
        return candidate.name != own.name, candidate.name != planar.name, abs(depth_of(candidate) - depth_of(planar))

    alike = [each for each in supported if sampling_of(each) == sampling_of(planar) or each.name == own.name]
    names = [each.name for each in sorted(alike, key=distance) if not each.has_palette]
    return names[:_MAX_PIXEL_FORMATS_TRIED]


def _default_encoder(source: Source) -> str | None:
    """Return the encoder that PyAV gives to a copy of the source's track, if there is one."""
    import av

    try:
        return av.Codec(source.track.codec_context.name, "w").name
    except ValueError:
        return None


def _codec_tags(source: Source, muxer: str) -> list[str | None]:
    """Return the tags to try for the source's own codec, the best first. None leaves the choice to the muxer."""
    own_tag = source.track.codec_context.codec_tag
    shares_tags = muxer == source.muxer or {muxer, source.muxer} == set(containers.MP4_FAMILY)
    tags: list[str | None] = []
    if shares_tags and own_tag not in (*_DOLBY_VISION_TAGS, _NO_CODEC_TAG):
        tags.append(own_tag)
    if source.codec == "hevc" and muxer in containers.MP4_FAMILY and _APPLE_HEVC_TAG not in tags:
        tags.append(_APPLE_HEVC_TAG)
    tags.append(None)
    return tags


def _in_own_codec(source: Source, muxer: str) -> Iterator[Encoding]:
    default_encoder = _default_encoder(source)
    has_dolby_vision = any(name.startswith("DOVI") for name in side_data(source.first_frame))
    for encoder in _ENCODERS_BY_CODEC.get(source.codec, [default_encoder or source.codec]):
        if not can_encode(encoder, source.is_lossless):
            continue
        may_inherit = encoder == default_encoder and not has_dolby_vision  # which a copy would go on announcing
        inheritances = (True, False) if may_inherit else (False,)
        choices = itertools.product(_pixel_formats(source, encoder), inheritances, _codec_tags(source, muxer))
        for pixel_format, inherits, codec_tag in choices:
            yield Encoding(
                encoder=encoder,
                pixel_format=pixel_format,
                lossless=source.is_lossless,
                inherits=inherits,
                codec_tag=codec_tag,
            )


def _in_other_codecs(source: Source, encoders: tuple[str, ...], *, lossless: bool) -> Iterator[Encoding]:
    for encoder in encoders:
        if can_encode(encoder, lossless):
            for pixel_format in _pixel_formats(source, encoder):
                yield Encoding(encoder=encoder, pixel_format=pixel_format, lossless=lossless)


def _in_own_sampling(source: Source, muxer: str) -> Iterator[Encoding]:
    """Yield the encodings that might keep the source's components and depth, the best first."""
    yield from _in_own_codec(source, muxer)
    if not source.is_lossless:
        yield from _in_other_codecs(source, _LOSSY_FALLBACKS, lossless=False)
    yield from _in_other_codecs(source, _LOSSLESS_FALLBACKS, lossless=True)


def _in_other_samplings(source: Source) -> Iterator[Encoding]:
    """Yield encodings that change the pixel format, the best first, for a container that holds few codecs."""
    import av

    planar = av.VideoFormat(source.planar_format)
    if has_alpha(planar):
        yield Encoding(encoder="png", pixel_format="rgba" if depth_of(planar) == 8 else "rgba64be", lossless=True)

    def distance(candidate: Any) -> tuple[bool, bool]:
        return has_alpha(candidate) != has_alpha(planar), sampling_of(candidate) != sampling_of(planar)

    candidates = [each for each in map(av.VideoFormat, _FALLBACK_PIXEL_FORMATS) if depth_of(each) <= depth_of(planar)]
    for candidate in sorted(candidates, key=distance):
        for encoder in _LOSSY_FALLBACKS:
            if can_encode(encoder, source.is_lossless):
                yield Encoding(encoder=encoder, pixel_format=candidate.name, lossless=source.is_lossless)


def _first_planar_frame(source: Source) -> Any:
    return source.first_frame.reformat(format=source.planar_format)


def _try(source: Source, muxer: str, encoding: Encoding) -> Source | None:
    """Write the first frame to a file in memory, and return that as it reads back. Return None if either fails."""
    import av

    file = io.BytesIO()
    frame = _first_planar_frame(source)  # which may be the source's own, so its time is restored below
    time = frame.pts
    time_base = frame.time_base
    try:
        with containers.open_output(file, muxer) as output:
            track = add_track(output, source, encoding)
            frame.pts = 0
            output.mux(encode(track, frame) + flush(track, frame_count=1))
        with contextlib.closing(Source(file)) as trial:
            return trial
    except (av.FFmpegError, ValueError, DamageError, FileError):  # PyAV's ValueError is for a codec that does not fit
        return None
    finally:
        frame.pts = time
        frame.time_base = time_base


def _is_faithful(source: Source, trial: Source, encoding: Encoding) -> bool:
    """Whether a trial has the source's size, components and depth, and its very samples if it should be lossless."""
    if trial.first_frame.width != source.first_frame.width or trial.first_frame.height != source.first_frame.height:
        return False
    if without_range(trial.planar_format) != without_range(source.planar_format):
        return False
    if not encoding.lossless:
        return True
    before = components_of(_first_planar_frame(source))
    after = components_of(_first_planar_frame(trial))
    return all(map(np.array_equal, before, after))


def _first_that_works(source: Source, muxer: str) -> Encoding | None:
    for encoding in _in_own_sampling(source, muxer):
        trial = _try(source, muxer, encoding)
        if trial and _is_faithful(source, trial, encoding):
            return encoding
    for encoding in _in_other_samplings(source):
        if _try(source, muxer, encoding):
            return encoding
    return None


def choose_encoding(source: Source, muxer: str) -> Encoding:
    """Return the encoding that keeps the most: the source's own codec, or else its pixel format, or else its look.

    Raise a `FileError` if the muxer takes none.
    """
    encoding = _first_that_works(source, muxer)
    if encoding:
        return encoding
    pixels = f"{source.first_frame.width}x{source.first_frame.height} pixels in {source.planar_format}"
    remedy = "write a .mkv" if _first_that_works(source, "matroska") else "save its frames as a TIFF stack"
    raise FileError(f"no encoder here puts its {pixels} into {muxer}; {remedy}")
