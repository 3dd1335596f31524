"""The makers' raw files, through LibRaw."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import rawpy

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry, Structure
from pellucid.formats.contents import Contents, File, Reading, check_size
from pellucid.formats.pictures.jpeg_segments import Segments
from pellucid.formats.pictures.tiff.tags import text_entry
from pellucid.formats.raw import dng, frame
from pellucid.formats.raw.frame import inventory_of, ratios, raw_image, shorts
from pellucid.formats.streams import lent
from pellucid.image import Image

_LIBRAW: Any = rawpy
# EXIF's orientation for each of LibRaw's.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
_MAKE, _MODEL, _D65 = 271, 272, 21


def inspect(file: File, reading: Reading) -> Contents:
    raw = _LIBRAW.RawPy()
    try:
        raw.open_buffer(lent(file))
    except _LIBRAW.LibRawFileUnsupportedError:
        if file.seek(0) or file.read(4) not in (b"II*\0", b"MM\0*"):
            raise UnsupportedFormatError(
                "LibRaw does not know this camera's raw file. Convert it to DNG."
            ) from None
        return dng.inspect(file, reading)
    shape = (raw.sizes.height, raw.sizes.width)
    check_size(shape, reading.max_samples)
    check_size((raw.sizes.raw_height, raw.sizes.raw_width), 2 * reading.max_samples)
    described = _described(file, raw)

    def load() -> Image:
        if raw.raw_type != _LIBRAW.RawType.Flat:
            raise UnsupportedFormatError("The raw file holds no mosaic, but full colours. Convert it to DNG.")
        image = raw_image(raw.raw_image_visible.copy(), _tags(raw, described), described)
        return replace(image, metadata={**image.metadata, "is_packed": True})

    return Contents(
        shape, np.uint16, "YX", load, inventory=lambda: inventory_of(described) | {"the previews": ""}
    )


def _described(file: File, raw: Any) -> Directory:
    """The file's own first directory, or else the EXIF of its preview."""
    with suppress(EOFError, ValueError):
        structure = Structure.of(file)
        if _MAKE in (found := structure.directory(structure.first)):
            return found
    with suppress(_LIBRAW.LibRawError, EOFError):
        if (preview := raw.extract_thumb()).format == _LIBRAW.ThumbFormat.JPEG:
            return ifd.exif_directory(Segments.parse(preview.data).metadata()["exif"] or b"")
    return {}


def _tags(raw: Any, described: Directory) -> dict[int, Any]:
    names = (described.get(code) for code in (_MAKE, _MODEL))
    camera = " ".join(
        name.data.strip(b"\0 ").decode(errors="replace") for name in names if isinstance(name, Entry)
    )
    found = {
        frame.CAMERA: text_entry(camera or "Unknown camera"),
        frame.ORIENTATION: shorts(_ORIENTATIONS[raw.sizes.flip % 8]),
        frame.WHITE: shorts(raw.white_level),
    }
    if raw.raw_pattern is None or raw.num_colors == 1:
        return found | {frame.BLACK: shorts(raw.black_level_per_channel[0])}
    side, letters = len(raw.raw_pattern), raw.color_desc.decode()
    colours = raw.raw_colors_visible[:side, :side].ravel()
    if set(letters) - set("RGB"):
        raise UnsupportedFormatError(f"The raw file has the colour filters {letters}. Convert it to DNG.")
    found |= dict.fromkeys((frame.PATTERN_SIZE, frame.BLACK_SIZE), shorts(side, side))
    found[frame.PATTERN] = Entry(ifd.BYTE, bytes(frame.FILTERS.index(letters[colour]) for colour in colours))
    found[frame.BLACK] = shorts(*(raw.black_level_per_channel[colour] for colour in colours))
    if raw.rgb_xyz_matrix.any():
        found |= {
            frame.MATRIX: ratios(raw.rgb_xyz_matrix[:3].ravel(), signed=True),
            frame.ILLUMINANT: shorts(_D65),
        }
    if min(gains := raw.camera_whitebalance[:3]) > 0:
        found[frame.NEUTRAL] = ratios(gains[1] / gain for gain in gains)
    return found
