"""The makers' raw files, through LibRaw."""

import io
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import rawpy

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry, Structure
from pellucid.formats.contents import Array, Contents, File, Reading, check_size, read_all
from pellucid.formats.pictures.jpeg_segments import Segments
from pellucid.formats.pictures.tiff.tags import text_entry
from pellucid.formats.raw import codes, dng, frame, libraw
from pellucid.formats.raw.frame import inventory_of, ratios, raw_image, shorts
from pellucid.image import Image

_LIBRAW: Any = rawpy
# EXIF's orientation for each of LibRaw's.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
_MAKE, _MODEL, _LONGEST_PERIOD = 271, 272, 16


def inspect(file: File, reading: Reading) -> Contents:
    raw, data = _LIBRAW.RawPy(), read_all(file)
    try:
        raw.open_buffer(io.BytesIO(data))
    except _LIBRAW.LibRawFileUnsupportedError:
        if file.seek(0) or file.read(4) not in (b"II*\0", b"MM\0*"):
            raise UnsupportedFormatError(
                "LibRaw does not know this camera's raw file. Convert it to DNG."
            ) from None
        return dng.inspect(file, reading)
    check_size((raw.sizes.height, raw.sizes.width), reading.max_samples)
    check_size((raw.sizes.raw_height, raw.sizes.raw_width), 2 * reading.max_samples)
    camera = libraw.identify(data)
    has_filters = camera.has_filters if camera else raw.raw_type == _LIBRAW.RawType.Flat
    is_full_colour = raw.num_colors > 1 and not has_filters
    shape = (raw.sizes.height, raw.sizes.width, *([3] if is_full_colour else []))
    check_size(shape, reading.max_samples)
    described, warnings = _described(file, raw), []
    if camera and not described and libraw.identify_by(b"", len(data)):
        warnings.append(
            f"The file has no header. By its size it is a raw frame of a {camera.make} {camera.model}."
        )

    def load() -> Image:
        samples = _full_colours(raw) if is_full_colour else raw.raw_image_visible.copy()
        image = raw_image(samples, _tags(raw, described, camera), described)
        return replace(image, metadata={**image.metadata, "is_packed": True, "warnings": warnings})

    return Contents(
        shape,
        np.uint16,
        "YXC"[: len(shape)],
        load,
        inventory=lambda: inventory_of(described) | {"the previews": ""},
    )


def _full_colours(raw: Any) -> Array:
    """A frame that was merged from shifted exposures has two greens."""
    if raw.color_desc != b"RGBG":
        raise UnsupportedFormatError(
            f"The raw file has the colours {raw.color_desc.decode()}. Convert it to DNG."
        )
    planes = raw.raw_image_visible
    samples: Array = planes[..., :3].copy()
    if planes.shape[-1] > 3 and planes[..., 3].any():
        samples[..., 1] = np.rint(planes[..., 1::2].mean(axis=-1, dtype=np.float32))
    return samples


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


def _tags(raw: Any, described: Directory, camera: libraw.Camera | None) -> dict[int, Any]:
    entries = (described.get(code) for code in (_MAKE, _MODEL))
    names = [name.data.strip(b"\0 ").decode(errors="replace") for name in entries if isinstance(name, Entry)]
    names = names or ([camera.make, camera.model] if camera else [])
    found = {
        codes.CAMERA: text_entry(" ".join(names) or "Unknown camera"),
        codes.ORIENTATION: shorts(_ORIENTATIONS[raw.sizes.flip % 8]),
        codes.WHITE: shorts(raw.white_level),
    }
    if (aspect := raw.sizes.pixel_aspect) != 1:
        found[codes.SCALE] = ratios([max(aspect, 1), max(1 / aspect, 1)])
    if raw.num_colors == 1:
        return found | {codes.BLACK: shorts(raw.black_level_per_channel[0])}
    letters = raw.color_desc.decode().replace("E", "C")  # DNG counts Sony's emerald as cyan.
    planes = "".join(dict.fromkeys(letters))
    if set(planes) - set(frame.FILTERS):
        raise UnsupportedFormatError(f"The raw file has the colour filters {letters}. Convert it to DNG.")
    if raw.raw_type == _LIBRAW.RawType.Flat:
        period = _period(raw.raw_colors_visible)
        found |= dict.fromkeys((codes.PATTERN_SIZE, codes.BLACK_SIZE), shorts(*period.shape))
        found[codes.PATTERN] = _filters("".join(letters[colour] for colour in period.ravel()))
        found[codes.PLANE_COLOURS] = _filters(planes)
        found[codes.BLACK] = shorts(*(raw.black_level_per_channel[colour] for colour in period.ravel()))
    else:
        found[codes.BLACK] = shorts(*raw.black_level_per_channel[:3])
    return found | _colour_tags(raw, len(planes), camera)


def _filters(letters: str) -> Entry:
    return Entry(ifd.BYTE, bytes(map(frame.FILTERS.index, letters)))


def _period(colours: Array) -> Array:
    """The least block of filters that repeats."""

    def length(rows: Array) -> int:
        steps = range(2, _LONGEST_PERIOD)
        return next((step for step in steps if np.array_equal(rows[step:], rows[:-step])), _LONGEST_PERIOD)

    corner = colours[: 2 * _LONGEST_PERIOD, : 2 * _LONGEST_PERIOD]
    return corner[: length(corner), : length(corner.T)]


def _colour_tags(raw: Any, count: int, camera: libraw.Camera | None) -> dict[int, Entry]:
    daylight, matrix = np.array(raw.daylight_whitebalance[:count]), raw.rgb_xyz_matrix[:count]
    if not matrix.any():  # Of some cameras LibRaw knows only the way to sRGB, or finds that in the file.
        to_srgb = camera.to_srgb if camera else raw.color_matrix if raw.color_matrix.any() else np.eye(3, 4)
        inverse = np.linalg.pinv(to_srgb[:, :count])
        # Four filters have many inverses. This one keeps white where the balance puts it.
        inverse += (1 - inverse @ to_srgb[:, :count].sum(axis=1))[:, None] / 3
        balanced = inverse @ frame.XYZ_TO_SRGB
        matrix = balanced / daylight[:, None] if daylight.min() > 0 else balanced
    found = {codes.MATRIX: ratios(matrix.ravel(), signed=True), codes.ILLUMINANT: shorts(frame.D65)}
    if min(gains := raw.camera_whitebalance[:count]) > 0:
        found[codes.NEUTRAL] = ratios(gains[1] / gain for gain in gains)
    return found
