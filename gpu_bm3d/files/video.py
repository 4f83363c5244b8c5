"""Video, through PyAV: decoded, denoised in its own planes and encoded as a stream. Other tracks are copied."""

import itertools
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np

from .picture import FileError, Format, FrameDenoiser, Size

_CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
_FINEST = {"qmin": "1", "qmax": "2"}
# codec -> its encoder, at a quality that keeps what was gained
_LOSSY = {
    "h264": ("libx264", {"crf": "12"}),
    "hevc": ("libx265", {"crf": "12", "x265-params": "log-level=none"}),
    "vp9": ("libvpx-vp9", {"crf": "12", "b": "0"}),
    "vp8": ("libvpx-vp9", {"crf": "12", "b": "0"}),
    "prores": ("prores_ks", {"qscale": "2"}),
    "mjpeg": ("mjpeg", _FINEST),
    "mpeg4": ("mpeg4", _FINEST),
}
_EXACT = ("ffv1", "rawvideo", "huffyuv", "ffvhuff", "utvideo", "png", "qtrle", "magicyuv")
_TAGS = ("color_range", "color_primaries", "color_trc", "colorspace", "sample_aspect_ratio")
FRAMES_HELD = 80


def _track(container: Any) -> Any:
    moving = [each for each in container.streams.video if "attached_pic" not in str(each.disposition)]
    if not moving:
        raise FileError("it has no video track; leave it out")
    return moving[0]


def _measure(file: BinaryIO) -> Size:
    import av

    with av.open(file, "r") as container:
        pixels = (track := _track(container)).width * track.height
    return Size(pixels, 6 * FRAMES_HELD * pixels)


def _planar(form: Any) -> str:
    """Return the name of a pixel format that has the same samples, one component to a plane."""
    if re.fullmatch(r"(gray|yuv[aj]?4\d\dp|gbra?p)(\d+le)?", form.name):
        return form.name
    bits, alpha = max(each.bits for each in form.components), "a" * any(each.is_alpha for each in form.components)
    depth = f"{next(each for each in (10, 12, 16, bits) if each >= bits)}le" * (bits > 8)
    if form.is_rgb or form.has_palette:
        return f"gbr{alpha}p{depth}"
    if len(form.components) < 3:
        return f"gray{depth}"
    return f"yuv{alpha}{'444' if form.chroma_width(4) == 4 else '422' if form.chroma_height(4) == 4 else '420'}p{depth}"


def _planes(frame: Any) -> list[np.ndarray]:
    dtype = np.dtype("<u2" if frame.format.components[0].bits > 8 else "u1")
    return [
        np.frombuffer(p, dtype)[: p.height * p.line_size // dtype.itemsize].reshape(p.height, -1)[:, : p.width]
        for p in frame.planes
    ]


def _denoised(frames: Iterator[Any], planar: str, denoise: FrameDenoiser) -> Iterator[Any]:
    """Yield new frames. Planes of one size go together: red, green and blue, or the two of chroma."""
    import av

    form = av.VideoFormat(planar)
    sets = [[2, 0, 1]] if form.is_rgb else [[0]] if len(form.components) < 3 else [[0], [1, 2]]
    white = 2 ** form.components[0].bits - 1

    def chosen(source: Iterator[Any], places: list[int]) -> Iterator[np.ndarray]:
        return denoise((np.dstack([_planes(frame)[i] for i in places]) for frame in source), form.is_rgb, white)

    originals, *copies = itertools.tee((frame.reformat(format=planar) for frame in frames), 1 + len(sets))
    for frame, *results in zip(originals, *map(chosen, copies, sets), strict=True):
        new = av.VideoFrame(frame.width, frame.height, planar)
        planes = _planes(frame)
        for places, result in zip(sets, results, strict=True):
            for channel, i in enumerate(places):
                planes[i] = np.minimum(result[..., channel], white)
        for target, plane in zip(_planes(new), planes, strict=True):
            target[...] = plane
        for name in ("pts", "time_base", "duration", "color_range", "colorspace"):
            setattr(new, name, getattr(frame, name))
        yield new


def _encoder(track: Any, output: Any) -> tuple[str, dict[str, str], str]:
    """Return an encoder, its options and its pixel format: the source's own, where that can be."""
    import av

    context = track.codec_context
    codec, exact = context.codec.canonical_name, context.codec.canonical_name in _EXACT
    if codec == "h264" and context.profile == "High 4:4:4 Predictive":  # the only profile that can be lossless
        exact = True
    choices: list[tuple[str, dict[str, str]]] = [(codec, {})] * (codec in _EXACT) + (
        [] if exact or codec not in _LOSSY else [_LOSSY[codec]]
    )
    choices += [("libx264", {"qp": "0"}), ("libx264rgb", {"qp": "0"})] if exact else [_LOSSY["h264"], _LOSSY["vp9"]]
    for form in (context.format.name, _planar(context.format), "yuv444p10le"):
        for name, options in (*choices, ("ffv1", {})):
            if name in av.codecs_available and (
                name == codec or av.Codec(name, "w").canonical_name in output.supported_codecs
            ):
                known = av.Codec(name, "w").video_formats
                if not known or form in [each.name for each in known]:
                    return name, options, form
    raise FileError(f"no encoder here puts its pixels, {context.format.name}, in this container; write a .mkv")


def _stream(source: BinaryIO, target: BinaryIO, suffix: str, denoise: FrameDenoiser) -> list[str]:
    import av

    notes, copies = [], {}
    with av.open(source, "r") as given:
        track = _track(given)
        names = given.format.name.split(",")
        with av.open(
            target, "w", _CONTAINERS.get(suffix) or next(n for n in _CONTAINERS.values() if n in names)
        ) as output:
            output.metadata.update(given.metadata)
            name, options, form = _encoder(track, output)
            for each in given.streams:
                if each is track:
                    new: Any = output.add_stream(
                        name, track.average_rate or track.guessed_rate or Fraction(25), options
                    )
                    continue
                try:
                    copies[each.index] = output.add_stream_from_template(each, opaque=True)
                    copies[each.index].metadata.update(each.metadata)
                except (ValueError, av.FFmpegError):
                    notes.append(f"its track {each.index} ({each.type}) cannot be copied, and is not kept")
            notes += ["only its first video track is denoised"] * (len(given.streams.video) > 1)
            new.width, new.height, new.pix_fmt = track.width, track.height, form
            new.time_base = new.codec_context.time_base = track.time_base
            new.metadata.update(track.metadata)
            for tag in _TAGS:
                if (value := getattr(track.codec_context, tag)) is not None:
                    setattr(new.codec_context, tag, value)
            if track.sample_aspect_ratio:
                new.codec_context.sample_aspect_ratio = track.sample_aspect_ratio
            if chapters := given.chapters():
                output.set_chapters(chapters)
            waiting: list[Any] = []  # until the first frame has told the header how it is turned

            def decoded() -> Iterator[Any]:
                for packet in given.demux():
                    if packet.stream is track:
                        yield from packet.decode()
                    elif packet.stream.index in copies and packet.size:
                        packet.stream = copies[packet.stream.index]
                        waiting.append(packet)

            frames = decoded()
            if (first := next(frames, None)) is None:
                raise EOFError("it has no frames")
            if first.rotation:
                new.set_display_rotation(first.rotation)
            for frame in _denoised(itertools.chain([first], frames), _planar(track.codec_context.format), denoise):
                output.mux([*new.encode(frame), *waiting])
                waiting.clear()
            output.mux([*new.encode(None), *waiting])
    return notes


VIDEO = Format(
    "video", tuple(_CONTAINERS), b"....(?:ftyp(?!M4[ABP]|crx)|moov|mdat|wide)|\x1a\x45\xdf\xa3|RIFF....AVI ", _measure,
    None, None, needs=("av", "video"), from_itself=True, stream=_stream,
)  # fmt: skip
