"""What a video holds: its tracks, tags, chapters and boxes, and whatever its first frame carries."""

import contextlib
import re
import struct
from collections import Counter
from typing import Any, BinaryIO

import numpy as np

from .. import boxes
from ..inventory import ASPECT, LOSSLESS, PROFILE, XMP, Inventory, name_of
from . import containers, tracks
from .encoding import FIELD_ORDERS, av1_chroma_siting
from .planes import has_alpha
from .source import Source, is_cover, side_data

_VIDEO, _TIMECODE, _TAGS = "video", "timecode track", "tags"
_OF_THE_WHOLE_FILE = ("timecode", "creation_time")  # which some containers repeat for each track
_SIDE_DATA_NAMES = {
    "A53_CC": "closed captions",
    "AFD": "active format",
    "AMBIENT_VIEWING_ENVIRONMENT": "ambient light",
    "CONTENT_LIGHT_LEVEL": "HDR light levels",
    "DOVI_METADATA": "Dolby Vision",
    "DOVI_RPU_BUFFER": "Dolby Vision",
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "DYNAMIC_HDR_VIVID": "HDR Vivid",
    "ICC_PROFILE": PROFILE,
    "MASTERING_DISPLAY_METADATA": "HDR mastering display",
    "S12M_TIMECODE": "timecodes of frames",
    "SEI_UNREGISTERED": "maker's data in frames",
    "SPHERICAL": "spherical projection",
    "STEREO3D": "stereoscopic layout",
}
_OF_THE_CODING = ("VIDEO_ENC_PARAMS", "GOP_TIMECODE", "PANSCAN", "DISPLAYMATRIX")  # the last is listed by its value
_ENCODERS_SIGNATURE = re.compile(rb"(?s).{16}(x26[45]|Lavc)")
_FFMPEGS_NAME = re.compile(r"Lav[fc]")
_UNSPECIFIED = {"color_range": 0, "color_primaries": 2, "color_trc": 2, "colorspace": 2}
_COLOUR_NAMES = {
    "color_range": "range",
    "color_primaries": "primaries",
    "color_trc": "transfer",
    "colorspace": "matrix",
}
_STEREO = 2  # channels
_ONLY_A_COUNT = re.compile(r"\d+ channels")  # FFmpeg's name for a layout that is not known
_UPRIGHT = [1, 0, 0, 1]
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_BOX_NAMES = {b"XMP_": XMP, b"clap": "crop", b"dvcC": "Dolby Vision", b"dvvC": "Dolby Vision", b"gama": "gamma"}
# Boxes that lay out a file, or that FFmpeg reads and that are listed as it tells them.
_UNLISTED_BOXES = re.compile(
    rb"(?s)ftyp|moov|mdat|moof|mfra|sidx|styp|ssix|free|skip|wide|\0\0\0\0|"
    rb"\xa9...|meta|chpl|loci|name|titl|auth|perf|gnre|dscp|albm|cprt|yrrc|keyw|"
    rb"avcC|hvcC|av1C|vpcC|esds|glbl|d263|btrt|pasp|colr|fiel|chrm|mdcv|clli|SmDm|CoLL|amve|st3d|sv3d"
)


def _list_tags(found: Inventory, part: str, tags: dict[str, str]) -> None:
    for key, value in tags.items():
        is_stale = tracks.OF_THE_OLD_FILE.fullmatch(key) or (part == _VIDEO and tracks.OF_THE_OLD_FRAMES.fullmatch(key))
        key = key.lower()
        is_made_up = key == "vendor_id" or (key in ("encoder", "software") and _FFMPEGS_NAME.match(value))
        if not value or is_stale or is_made_up or (key, value) == ("language", "und"):
            continue
        if key in _OF_THE_WHOLE_FILE:
            found.add(_TAGS, key, value.replace(".000000Z", "Z"))
        else:
            found.add(part, key, value)


def _list_flags(found: Inventory, part: str, track: Any) -> None:
    kind = sum(each.type == track.type and not is_cover(each) for each in track.container.streams)
    for flag in track.disposition:
        # Being the default means something only among several, or for subtitles, which may be off.
        if flag.name != "attached_pic" and (flag.name != "default" or kind > 1 or track.type == "subtitle"):
            found.add(part, f"{flag.name} flag")


def _list_side_data(found: Inventory, frame: Any) -> None:
    attached = side_data(frame)
    for kind, data in attached.items():
        if kind not in _OF_THE_CODING and not _ENCODERS_SIGNATURE.match(bytes(data)):
            found.add(_VIDEO, _SIDE_DATA_NAMES.get(kind, f"side data {kind}"))
    if "DISPLAYMATRIX" in attached:
        matrix = np.array(struct.unpack("9i", bytes(attached["DISPLAYMATRIX"])))[[0, 1, 3, 4]] / 2**16
        if matrix.tolist() != _UPRIGHT:
            mirrored = " and mirrored" if np.linalg.det(matrix.reshape(2, 2)) < 0 else ""
            found.add(_VIDEO, "rotation or mirror", f"{frame.rotation} degrees{mirrored}")


def _list_video(found: Inventory, source: Source) -> None:
    import av

    frame = source.first
    context = source.track.codec_context
    found.add(_VIDEO, "codec", source.codec)
    found.add(_VIDEO, "frame rate", f"{float(source.rate):.4g}")
    found.add(_VIDEO, "pixel format", source.planar.replace("j", ""))
    found.coding[f"{source.codec} profile"] = context.profile or "none"
    found.coding[f"code for {source.codec} in {source.muxer}"] = context.codec_tag.strip("\0") or "none"
    found.coding[f"pixel format in {source.codec}"] = frame.format.name
    if source.lossless:
        found.add(_VIDEO, LOSSLESS)
    if source.packs_b_frames:
        found.add(_VIDEO, "packing of B-frames")
    if has_alpha(av.VideoFormat(source.planar)):
        found.add(_VIDEO, "alpha")
    if frame.interlaced_frame or context.field_order in FIELD_ORDERS:
        found.add(_VIDEO, "interlacing")
    if context.field_order in FIELD_ORDERS:
        found.add(_VIDEO, "field order", FIELD_ORDERS[context.field_order])
    if (siting := av1_chroma_siting(source)) != "unspecified":
        found.coding["siting of chroma"] = siting
    if source.track.sample_aspect_ratio:
        found.add(_VIDEO, ASPECT, f"{float(source.track.sample_aspect_ratio):.3g}")
    is_rgb = av.VideoFormat(source.planar).is_rgb  # whose range and matrix go without saying
    for tag, unspecified in _UNSPECIFIED.items():
        if getattr(frame, tag) != unspecified and not (is_rgb and tag in ("color_range", "colorspace")):
            found.add(_VIDEO, f"colour {_COLOUR_NAMES[tag]}", f"code {getattr(frame, tag)}")
    _list_side_data(found, frame)


def _list_speakers(found: Inventory, part: str, track: Any) -> None:
    """List which speaker each channel is for. For one or two, that goes without saying."""
    if track.type != "audio" or track.codec_context is None:
        return
    layout = track.codec_context.layout
    if layout.nb_channels > _STEREO and not _ONLY_A_COUNT.fullmatch(layout.name):
        found.add(part, "channel layout", layout.name)


def _track_name(track: Any, code: bytes) -> str:
    """Return a name by which the track's copy goes too, even if others are left out."""
    if is_cover(track):
        return "cover picture"
    if track.type == "attachment":
        return f"attachment {track.name}"
    if track.type == "data":
        return _TIMECODE if code == b"tmcd" else f"{name_of(code) or track.name or 'unknown'} data track"
    codec = track.codec_context.codec.canonical_name if track.codec_context else "unknown"
    return f"{codec} {track.type} track"


def _crops_nothing(box: boxes.Box, file: BinaryIO, frame: Any) -> bool:
    """Whether a box is a clean aperture of the whole frame, as uncompressed QuickTime must have."""
    return box.kind == b"clap" and box.read(file).startswith(struct.pack(">4I", frame.width, 1, frame.height, 1))


def _list_boxes(found: Inventory, file: BinaryIO, source: Source) -> None:
    outer = containers.outer_boxes(file)
    for box in (*outer, *containers.boxes_in(file, outer, b"moov", b"udta")):
        if box.kind == b"uuid" and box.read(file, len(_XMP_UUID)) == _XMP_UUID:
            found.add(XMP)
        elif not _UNLISTED_BOXES.fullmatch(box.kind):
            found.add(_BOX_NAMES.get(box.kind, f"{name_of(box.kind)} box"))
    for box in source.description(source.track).parts:
        if not _UNLISTED_BOXES.fullmatch(box.kind) and not _crops_nothing(box, file, source.first):
            found.add(_VIDEO, _BOX_NAMES.get(box.kind, f"{name_of(box.kind)} box"))


def _list_tracks(found: Inventory, source: Source) -> None:
    seen: Counter[str] = Counter()
    for track in source.container.streams:
        if source.is_chapter_list(track):
            continue
        name = _VIDEO if track is source.track else _track_name(track, source.description(track).code)
        seen[name] += 1
        part = f"{name} no. {seen[name]}" if seen[name] > 1 else name
        found.add(part)
        if name != _TIMECODE:
            _list_tags(found, part, tracks.tags_of_track(track))
            _list_flags(found, part, track)
            _list_speakers(found, part, track)
        else:  # which a muxer makes anew, with the video's other tags
            _list_tags(found, part, {key: track.metadata.get(key, "") for key in tracks.OF_THE_TIMECODE})


def _list_chapters(found: Inventory, container: Any) -> None:
    for number, chapter in enumerate(container.chapters(), 1):
        for edge in ("start", "end"):
            seconds = float(chapter[edge] * chapter["time_base"])
            found.add("chapters", f"{edge} {number}", f"{seconds:.2f} s")
        for key, value in chapter["metadata"].items():
            found.add("chapters", f"{key.lower()} {number}", value)


def inventory(file: BinaryIO) -> Inventory:
    """List a video's headers. Its first frame is decoded, since only that shows what its codec's own headers say."""
    found = Inventory()
    containers.check_whole(file)
    with contextlib.closing(Source(file)) as source:
        _list_video(found, source)
        _list_tracks(found, source)
        found.add(_TAGS)  # so that a note spells them out, even if none is kept
        _list_tags(found, _TAGS, source.container.metadata)
        _list_chapters(found, source.container)
        if source.layout:
            found.coding["layout"] = source.layout
            _list_boxes(found, file, source)
    return found
