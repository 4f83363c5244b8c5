"""The frames of a file's main video track, in order and with their times, and the packets of its other tracks."""

import re
from collections import deque
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any, BinaryIO

from .. import av1, failures
from ..errors import FileError, NoImageError
from ..file_format import Size
from . import containers
from .planes import planar_format

FRAMES_HELD = 80
_USUAL_RATE = Fraction(25)
_WITH_ALPHA = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own decoders for these pass over alpha
_X265_LOSSLESS_LEVEL = 255
_PACKED_B_FRAMES = re.compile(rb"\0\0\x01\xb2DivX\d+(?:b|Build)\d+p")  # as DivX and Xvid announce them
_X264_SETTINGS = re.compile(rb"x264 - core .* options: .* rc=(\w+)(?:.* qp=(\d+))?")


def is_cover(track: Any) -> bool:
    """Whether a video track is only a picture that is attached to the file."""
    return bool(track.disposition & type(track.disposition).attached_pic)


def main_track(container: Any) -> Any:
    """Return the track that is denoised."""
    track = next((each for each in container.streams.video if not is_cover(each)), None)
    if track is None:
        raise NoImageError("it has no video track; leave it out")
    if track.codec_context is None:
        raise FileError("its video is in a codec that has no decoder here; convert it with the program that made it")
    return track


def measure(file: BinaryIO) -> Size:
    """Return the size of one frame, and the memory for those that are held at once."""
    containers.check_whole(file)
    with containers.open_input(file) as container:
        track = main_track(container)
        pixels = track.width * track.height
    return Size(pixels, 6 * FRAMES_HELD * pixels)


def side_data(frame: Any) -> dict[str, Any]:
    """Return what a frame carries, or its track does for it, by FFmpeg's names."""
    return {kind.name: data for kind, data in frame.side_data.items()}


class Source:
    """An open video, of which the first frame has been decoded."""

    def __init__(self, file: BinaryIO) -> None:
        self.muxer = containers.muxer_of(file)
        has_boxes = self.muxer in containers.OF_BOXES
        described = containers.descriptions(file) if has_boxes else []  # before FFmpeg relies on the file's position
        self.layout = containers.layout_of(file) if has_boxes else None
        self.container = containers.open_input(file)
        self.track = main_track(self.container)
        indices = (track.index for track in self.container.streams if not is_cover(track))
        self._descriptions = dict(zip(indices, described, strict=False))
        for track in self.container.streams.data:  # some of which FFmpeg passes over unless it is asked
            track.discard = type(track.discard).default
        self.codec: str = self.track.codec_context.codec.canonical_name
        self.rate: Fraction = self.track.guessed_rate or self.track.average_rate or _USUAL_RATE
        self.other_packets: deque[Any] = deque()  # that have been read on the way
        self.notes: list[str] = []
        self._undecoded = 0
        self._hidden = 0
        self._start = b""  # of the first packet
        self._decoded = self._timed(self._decode())
        self.first = next(self._decoded)
        self.planar = planar_format(self.first)
        self.lossless = self._is_lossless()
        self.packs_b_frames = self.codec == "mpeg4" and bool(_PACKED_B_FRAMES.search(self._start))

    def close(self) -> None:
        """Free the decoder. The file stays open."""
        self._decoded.close()
        self.container.close()

    def description(self, track: Any) -> containers.Description:
        """Return what MP4 or QuickTime says of a track's samples."""
        return self._descriptions.get(track.index, containers.Description())

    def is_chapter_list(self, track: Any) -> bool:
        """Whether a track is QuickTime's text for the chapters, which FFmpeg reads itself and writes again."""
        return track.type == "data" and self.description(track).code in (b"text", b"tx3g")

    def _decoder(self) -> Any:
        import av

        decoder = self.track.codec_context
        has_alpha = {key.lower(): value for key, value in self.track.metadata.items()}.get("alpha_mode") == "1"
        if has_alpha and _WITH_ALPHA.get(self.codec) in av.codecs_available:
            return av.CodecContext.create(_WITH_ALPHA[self.codec], "r")
        if self.codec == "vp9":
            decoder.options = {"export_side_data": "venc_params"}  # for the quantiser
        return decoder

    def _decode(self) -> Iterator[Any]:
        """Yield every frame that decodes. A clip that was cut from another often starts with some that do not."""
        import av

        decoder = self._decoder()
        failure: Exception | None = failures.DamageError("it has no frames")
        for packet in self.container.demux():
            if packet.stream is not self.track:
                if packet.size:
                    self.other_packets.append(packet)
                continue
            self._start = self._start or bytes(packet)[: av1.MAX_HEADER_BYTES]
            self._hidden += packet.is_discard
            try:
                frames = decoder.decode(packet)
            except av.InvalidDataError as error:
                failure = failure and error
                self._undecoded += 1
                continue
            if frames:
                failure = None
            yield from frames
        if failure:
            raise failure

    def _timed(self, frames: Iterator[Any]) -> Generator[Any, None, None]:
        """Give a frame that has no time the next place at the track's rate, and one out of order the next tick."""
        step = max(1, round(1 / (self.rate * self.track.time_base)))
        last = None
        for frame in frames:
            if self.muxer == "avi":  # which has no times: a frame is due when the decoder gives it
                frame.pts = frame.dts
            if frame.pts is None:
                frame.pts = 0 if last is None else last + step
            elif last is not None and frame.pts <= last:
                frame.pts = last + 1
            frame.time_base = self.track.time_base
            last = frame.pts
            yield frame

    def _is_lossless(self) -> bool:
        """Whether the track is coded without loss. One that may be so, and gives no sign, is taken to be."""
        context = self.track.codec_context
        attached = side_data(self.first)
        if self.codec == "h264":
            settings = _X264_SETTINGS.search(bytes(attached.get("SEI_UNREGISTERED", b"")))
            is_lossy = settings and settings.groups() != (b"cqp", b"0")
            return "4:4:4" in (context.profile or "") and not is_lossy
        if self.codec == "hevc":
            return context.level == _X265_LOSSLESS_LEVEL
        if self.codec == "vp9":
            return "VIDEO_ENC_PARAMS" in attached and attached["VIDEO_ENC_PARAMS"].qp == 0
        if self.codec == "av1":
            return av1.is_lossless(self._start)
        return context.codec.lossless

    def frames(self) -> Iterator[Any]:
        """Yield every frame, in the planar format and at the size of the first."""
        frame: Any = self.first
        shape = self.planar, frame.width, frame.height
        varies = False
        while frame is not None:
            with failures.reading("video"):
                varies |= (planar_format(frame), frame.width, frame.height) != shape
                planar = frame.reformat(self.first.width, self.first.height, self.planar)
                frame = next(self._decoded, None)
            yield planar
        if varies:
            self.notes.append("its frames change in size or pixel format, and are all made like the first")
        if self._hidden:
            self.notes.append(f"{self._hidden} frames that its edit list hides are left out")
        if self._undecoded:
            self.notes.append(f"{self._undecoded} of its frames do not decode, and are left out")
