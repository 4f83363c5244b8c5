"""Which encoding to use. FFmpeg's lists of what goes with what are not reliable, so each is tried on a frame."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import DamageError, FileError
from . import containers
from .encoding import Encoding, add_track, can_encode, encode, flush
from .planes import has_alpha, planes_of
from .source import Source, side_data

# Encoders for a codec, where its own name is not enough.
_ENCODERS = {"h264": ("libx264", "libx264rgb"), "av1": ("libsvtav1",)}
_OTHER_LOSSY = ("libx264", "libvpx-vp9", "libx265", "libsvtav1")
_OTHER_LOSSLESS = ("ffv1", "libx264", "libx264rgb", "libvpx-vp9", "libx265", "png")
_LAST_RESORTS = ("yuva444p", "yuva420p", "yuv444p10le", "yuv420p10le", "yuv444p", "yuv422p", "yuv420p")
_APPLES_HEVC = "hvc1"  # the only code under which its players take HEVC
_CODES_NOT_TRUE = ("dvh1", "dvhe", "dva1", "dvav", "dav1", "\0\0\0\0")  # Dolby Vision's, which is not kept, and none


def _shape(form: Any) -> tuple[Any, ...]:
    """Return all that tells pixel formats apart, but for their depth and their order in memory."""
    return form.is_rgb, len(form.components), form.chroma_width(4), form.chroma_height(4)


def _pixel_formats(source: Source, encoder: str) -> list[str]:
    """Return those that an encoder takes and that might hold the source's samples, the likeliest first."""
    import av

    planar = av.VideoFormat(source.planar)
    own = source.first.format.name
    known = av.Codec(encoder, "w").video_formats
    if not known:  # it takes any
        return [source.planar, "bgr24"] if source.first.format.has_palette else [own, source.planar]
    bits = planar.components[0].bits
    alike = [each for each in known if _shape(each) == _shape(planar) or each.name == own]
    alike.sort(key=lambda each: (each.name != own, each.name != planar.name, abs(each.components[0].bits - bits)))
    return [each.name for each in alike if not each.has_palette][:2]


def _default_encoder(source: Source) -> str | None:
    """Return the encoder that PyAV gives to a copy of the source's track."""
    import av

    try:
        return av.Codec(source.track.codec_context.name, "w").name
    except ValueError:
        return None


def _in_own_codec(source: Source, muxer: str) -> Iterator[Encoding]:
    default = _default_encoder(source)
    tags: list[str | None] = [None]
    if source.codec == "hevc" and muxer in containers.OF_BOXES:
        tags.insert(0, _APPLES_HEVC)
    own_tag = source.track.codec_context.codec_tag
    alike = muxer == source.muxer or {muxer, source.muxer} == set(containers.OF_BOXES)
    if alike and own_tag not in _CODES_NOT_TRUE:
        tags.insert(0, own_tag)
    # A copy would go on announcing Dolby Vision.
    may_inherit = not any(name.startswith("DOVI") for name in side_data(source.first))
    for encoder in _ENCODERS.get(source.codec, [default or source.codec]):
        if not can_encode(encoder, source.lossless):
            continue
        for pixel_format in _pixel_formats(source, encoder):
            for inherits in (True, False) if may_inherit and encoder == default else (False,):
                for tag in dict.fromkeys(tags):
                    yield Encoding(encoder, pixel_format, source.lossless, inherits=inherits, tag=tag)


def _in_other_codecs(source: Source) -> Iterator[Encoding]:
    encoders = [(encoder, True) for encoder in _OTHER_LOSSLESS]
    if not source.lossless:
        encoders = [(encoder, False) for encoder in _OTHER_LOSSY] + encoders
    for encoder, lossless in encoders:
        if can_encode(encoder, lossless):
            for pixel_format in _pixel_formats(source, encoder):
                yield Encoding(encoder, pixel_format, lossless)


def _last_resorts(source: Source) -> Iterator[Encoding]:
    """Yield encodings that change the pixel format, for a container that holds few codecs."""
    import av

    planar = av.VideoFormat(source.planar)
    if has_alpha(planar):
        yield Encoding("png", "rgba" if planar.components[0].bits == 8 else "rgba64be", lossless=True)
    forms = [av.VideoFormat(name) for name in _LAST_RESORTS]
    forms = [form for form in forms if form.components[0].bits <= planar.components[0].bits]
    forms.sort(key=lambda form: (has_alpha(form) != has_alpha(planar), _shape(form) != _shape(planar)))
    for form in forms:
        for encoder in _OTHER_LOSSY:
            if can_encode(encoder, source.lossless):
                yield Encoding(encoder, form.name, source.lossless)


def _read_back(source: Source, muxer: str, encoding: Encoding) -> Source | None:
    """Return a file of the first frame in this encoding, if one can be written and read."""
    import av

    file = io.BytesIO()
    frame = source.first.reformat(format=source.planar)
    time = frame.pts, frame.time_base
    try:
        with containers.open_output(file, muxer, {}) as output:
            track = add_track(output, source, encoding)
            frame.pts = 0
            output.mux([*encode(track, frame), *flush(track, frames=1)])
        with contextlib.closing(Source(file)) as result:
            return result
    except (av.FFmpegError, ValueError, DamageError, FileError):  # PyAV's ValueError is for a codec that does not fit
        return None
    finally:
        frame.pts, frame.time_base = time  # since it may be the first frame itself


def _is_faithful(source: Source, result: Source, encoding: Encoding) -> bool:
    """Whether a trial has the source's size, planes and depth, and its very samples if that is promised."""
    if (result.first.width, result.first.height) != (source.first.width, source.first.height):
        return False
    # A "j" only marks the full range, which is a tag too.
    if result.planar.replace("j", "") != source.planar.replace("j", ""):
        return False
    before, after = (planes_of(each.first.reformat(format=each.planar)) for each in (source, result))
    return not encoding.lossless or all(map(np.array_equal, before, after))


def _find(source: Source, muxer: str) -> Encoding | None:
    for encoding in (*_in_own_codec(source, muxer), *_in_other_codecs(source)):
        if (result := _read_back(source, muxer, encoding)) and _is_faithful(source, result, encoding):
            return encoding
    return next((each for each in _last_resorts(source) if _read_back(source, muxer, each)), None)


def choose_encoding(source: Source, muxer: str) -> Encoding:
    """Return the encoding that keeps the most: the source's own codec, or else its pixel format, or else its look."""
    if encoding := _find(source, muxer):
        return encoding
    pixels = f"{source.first.width}x{source.first.height} pixels in {source.planar}"
    remedy = "write a .mkv" if _find(source, "matroska") else "save its frames as a TIFF stack"
    raise FileError(f"no encoder here puts its {pixels} into {muxer}; {remedy}")
