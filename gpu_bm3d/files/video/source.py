"""The frames of a file's main video track, in order and with their times, and the packets of its other tracks."""

import re
import struct
from collections import deque
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any, BinaryIO

from .. import av1, failures
from ..errors import DamageError, FileError, NoImageError
from ..file_format import Size
from . import containers, mp4
from .pixel_formats import planar_format

# An allowance for the memory that a video takes while it streams.
_FRAMES_IN_MEMORY = 80
_BYTES_PER_PIXEL = 6  # three components of 16 bits

_DEFAULT_RATE = Fraction(25)  # frames a second, as FFmpeg assumes
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own decoders for these codecs pass over alpha
_CHAPTER_TRACK_CODES = (b"text", b"tx3g")
_X265_LOSSLESS_LEVEL = 255  # level 8.5, which has no limits
_PACKED_B_FRAMES = re.compile(rb"\0\0\x01\xb2DivX\d+(?:b|Build)\d+p")  # as DivX and Xvid announce them
_X264_SETTINGS = re.compile(rb"x264 - core .* options: .* rc=(\w+)(?:.* qp=(\d+))?")  # the rate control, the quantiser
_X264_LOSSLESS_SETTINGS = (b"cqp", b"0")

TOP_FIELD_FIRST = "top field first"
BOTTOM_FIELD_FIRST = "bottom field first"
_FIELD_ORDERS = {2: TOP_FIELD_FIRST, 3: BOTTOM_FIELD_FIRST, 4: TOP_FIELD_FIRST, 5: BOTTOM_FIELD_FIRST}  # AVFieldOrder

# Where AV1's configuration gives chroma_sample_position, and FFmpeg's names for its values.
_AV1_SITING_BYTE = slice(2, 3)
_AV1_SITING_MASK = 0b11
_AV1_SITINGS = {1: "left", 2: "topleft"}


def is_cover(track: Any) -> bool:
    """Whether a video track is only a picture that is attached to the file."""
    return bool(track.disposition & type(track.disposition).attached_pic)


def moving_tracks(container: Any) -> list[Any]:
    """Return a container's video tracks, other than covers."""
    return [track for track in container.streams.video if not is_cover(track)]


def _main_track(container: Any) -> Any:
    """Return the track that is denoised."""
    tracks = moving_tracks(container)
    if not tracks:
        raise NoImageError("it has no video track; leave it out")
    if tracks[0].codec_context is None:
        raise FileError("its video is in a codec that has no decoder here; convert it with the program that made it")
    return tracks[0]


def measure(file: BinaryIO) -> Size:
    """Return the pixels of one frame, and the memory for the frames that are held at once."""
    containers.check_complete(file)
    with containers.open_input(file) as container:
        track = _main_track(container)
        pixels = track.width * track.height
    return Size(pixels=pixels, bytes=_FRAMES_IN_MEMORY * _BYTES_PER_PIXEL * pixels)


def side_data(frame: Any) -> dict[str, Any]:
    """Return the metadata that a frame carries, or that its track does for it, by FFmpeg's names."""
    return {kind.name: data for kind, data in frame.side_data.items()}


def display_matrix(frame: Any) -> tuple[int, ...] | None:
    """Return the 3x3 matrix, in fixed point and row by row, by which a viewer turns or mirrors a frame."""
    data = side_data(frame).get("DISPLAYMATRIX")
    return None if data is None else struct.unpack("9i", bytes(data))


class Source:
    """An open video, of which the first frame has been decoded.

    Attributes
    ----------
    muxer
        The name of the muxer that writes such a file.
    layout
        What `mp4.layout_of` says of it, or None for other containers.
    container, track
        PyAV's objects for the file, and for the track that is denoised.
    codec, rate
        FFmpeg's name for that track's codec, and its frames a second.
    first_frame
        As it was decoded.
    planar_format
        The name of the pixel format in which `frames` yields them.
    is_lossless
        Whether the track is coded without loss.
    other_packets
        Those of the other tracks that have been read so far, for a writer to take.
    notes
        For the user. They are complete once `frames` has ended.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.muxer = containers.muxer_of(file)
        self.layout: str | None = None
        descriptions = []
        if self.muxer in containers.MP4_FAMILY:  # read these now, since FFmpeg will rely on the file's position
            self.layout = mp4.layout_of(file)
            descriptions = mp4.descriptions(file)

        self.container = containers.open_input(file)
        self.track = _main_track(self.container)
        described_indices = [track.index for track in self.container.streams if not is_cover(track)]
        self._descriptions = dict(zip(described_indices, descriptions, strict=False))
        for track in self.container.streams.data:  # some of which FFmpeg passes over unless it is asked
            track.discard = type(track.discard).default
        self.codec: str = self.track.codec_context.codec.canonical_name
        self.rate: Fraction = self.track.guessed_rate or self.track.average_rate or _DEFAULT_RATE

        self.other_packets: deque[Any] = deque()
        self.notes: list[str] = []
        self._undecodable_frames = 0
        self._hidden_frames = 0
        self._first_bytes = b""  # of the track's first packet
        self._decoded = self._with_rising_times(self._decode())
        self.first_frame = next(self._decoded)
        self.planar_format = planar_format(self.first_frame)
        self.is_lossless = self._detect_lossless()

    def close(self) -> None:
        """Free the decoder. The file stays open."""
        self._decoded.close()
        self.container.close()

    @property
    def field_order(self) -> str | None:
        """`TOP_FIELD_FIRST` or `BOTTOM_FIELD_FIRST`, if the track says that it is interlaced."""
        return _FIELD_ORDERS.get(self.track.codec_context.field_order)

    @property
    def av1_chroma_siting(self) -> str | None:
        """Where the chroma samples lie, if the track is AV1 and says so. PyAV does not tell."""
        if self.codec != "av1":
            return None
        configuration = self.track.codec_context.extradata or b""
        return _AV1_SITINGS.get(int.from_bytes(configuration[_AV1_SITING_BYTE]) & _AV1_SITING_MASK)

    @property
    def has_packed_b_frames(self) -> bool:
        """Whether B-frames share packets with other frames, as DivX and Xvid store them in an AVI."""
        return self.codec == "mpeg4" and bool(_PACKED_B_FRAMES.search(self._first_bytes))

    def description(self, track: Any) -> mp4.SampleDescription:
        """Return what MP4 or QuickTime says of a track's contents. For other containers, that is empty."""
        return self._descriptions.get(track.index, mp4.SampleDescription())

    def is_chapter_list(self, track: Any) -> bool:
        """Whether a track is QuickTime's text for the chapters, which FFmpeg reads itself and writes again."""
        return track.type == "data" and self.description(track).code in _CHAPTER_TRACK_CODES

    def _decoder(self) -> Any:
        import av

        tags = {key.lower(): value for key, value in self.track.metadata.items()}
        alpha_decoder = _ALPHA_DECODERS.get(self.codec)
        if tags.get("alpha_mode") == "1" and alpha_decoder in av.codecs_available:
            return av.CodecContext.create(alpha_decoder, "r")
        decoder = self.track.codec_context
        if self.codec == "vp9":
            decoder.options = {"export_side_data": "venc_params"}  # for the quantiser
        return decoder

    def _video_packets(self) -> Iterator[Any]:
        """Yield the packets of the main track, and put those of the others in `other_packets`."""
        for packet in self.container.demux():
            if packet.stream is self.track:
                yield packet
            elif packet.size:
                self.other_packets.append(packet)

    def _decode(self) -> Iterator[Any]:
        """Yield every frame that decodes. A clip that was cut from another often starts with some that do not."""
        import av

        decoder = self._decoder()
        has_frames = False
        failure: Exception = DamageError("it has no frames")
        for packet in self._video_packets():
            if not self._first_bytes:
                self._first_bytes = bytes(packet)[: av1.MAX_HEADER_BYTES]
            if packet.is_discard:
                self._hidden_frames += 1
            try:
                frames = decoder.decode(packet)
            except av.InvalidDataError as error:
                failure = error
                self._undecodable_frames += 1
                continue
            for frame in frames:
                has_frames = True
                yield frame
        if not has_frames:
            raise failure

    def _with_rising_times(self, frames: Iterator[Any]) -> Generator[Any, None, None]:
        """Put a frame that has no time one period after the last, and a frame that is out of order one tick after."""
        ticks_per_frame = max(1, round(1 / (self.rate * self.track.time_base)))
        last_time = None
        for frame in frames:
            if self.muxer == "avi":  # which stores no times: a frame is due when the decoder gives it
                frame.pts = frame.dts
            if frame.pts is None:
                frame.pts = 0 if last_time is None else last_time + ticks_per_frame
            elif last_time is not None and frame.pts <= last_time:
                frame.pts = last_time + 1
            frame.time_base = self.track.time_base
            last_time = frame.pts
            yield frame

    def _detect_lossless(self) -> bool:
        """Whether the track is coded without loss. One that may be so, and gives no sign, is taken to be."""
        context = self.track.codec_context
        attached = side_data(self.first_frame)
        if self.codec == "h264":
            profile_allows_it = "4:4:4" in (context.profile or "")
            settings = _X264_SETTINGS.search(bytes(attached.get("SEI_UNREGISTERED", b"")))
            return profile_allows_it and (settings is None or settings.groups() == _X264_LOSSLESS_SETTINGS)
        if self.codec == "hevc":
            return context.level == _X265_LOSSLESS_LEVEL
        if self.codec == "vp9":
            return "VIDEO_ENC_PARAMS" in attached and attached["VIDEO_ENC_PARAMS"].qp == 0
        if self.codec == "av1":
            return av1.is_lossless(self._first_bytes)
        return context.codec.lossless

    def frames(self) -> Iterator[Any]:
        """Yield every frame, in the `planar_format` and at the size of the first."""
        width = self.first_frame.width
        height = self.first_frame.height
        frames_vary = False
        frame: Any = self.first_frame
        while frame is not None:
            with failures.reading("video"):
                if (planar_format(frame), frame.width, frame.height) != (self.planar_format, width, height):
                    frames_vary = True
                planar_frame = frame.reformat(width, height, self.planar_format)
                frame = next(self._decoded, None)
            yield planar_frame

        if frames_vary:
            self.notes.append("its frames change in size or pixel format, and are all made like the first")
        if self._hidden_frames:
            self.notes.append(f"{self._hidden_frames} frames that its edit list hides are left out")
        if self._undecodable_frames:
            self.notes.append(f"{self._undecodable_frames} of its frames do not decode, and are left out")
