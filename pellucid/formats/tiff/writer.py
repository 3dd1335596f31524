"""Writing TIFF: always exact, and laid out as the input was."""

import io
import math
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffWriter

from pellucid.formats import ifd
from pellucid.formats.contents import Array, File
from pellucid.formats.ifd import Directory, Entry, Structure
from pellucid.formats.lazy import LazyImage
from pellucid.formats.pictures import indexed, outgrown_palette
from pellucid.formats.samples import colour_of, depth_of, length_of
from pellucid.formats.tiff.description import describe
from pellucid.formats.tiff.reader import with_chroma_sign_flipped
from pellucid.formats.tiff.tags import DESCRIPTION, tags_for
from pellucid.image import Image

# Any other scheme is lossy or cannot be written, and becomes Deflate.
_KEPT_COMPRESSIONS = (1, 5, 8, 32773, 32946, 34925, 50000)
_CLASSIC_BYTES = 2**32 - 2**26
_LARGEST_PAGE_BYTES, _TILE = 64 << 20, 256
_BASE_SAMPLES = {2: 3, 5: 4, 8: 3, 9: 3}
_MAX_SAMPLE_VALUE = 281


def write(image: Image, file: File) -> list[str]:
    return _write(image, file, None)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    return _write(lazy.image, file, lazy)


def _write(image: Image, file: File, lazy: LazyImage | None) -> list[str]:
    layout = image.metadata.get("tiff", {})
    if layout.get("form", ())[1:] != (image.data.dtype.name, sorted(image.data.shape)):
        layout = {}
    data, axes, options = _stored(image, layout)
    tags = tags_for(image)
    notes = describe(image, layout, data.shape, axes, tags, options)
    options |= _coding(image, layout, tags)
    order = layout.get("byteorder", "<")
    is_big = layout.get("bigtiff") or data.nbytes > _CLASSIC_BYTES
    if notes is not None and DESCRIPTION in tags:  # tifffile puts its notes in a second description.
        options["description"] = cast(Entry, tags.pop(DESCRIPTION)).data.rstrip(b"\0")
    with TiffWriter(
        cast(File, _Unnamed(file)), byteorder=order, bigtiff=is_big, ome=False, shaped=notes is not None
    ) as tiff:
        samples = data if lazy is None else _pieces(lazy, data, axes, options)
        tiff.write(samples, metadata=notes, software=False, extratags=_extra_tags(tags, order), **options)
        valid = image.metadata.get("valid")
        if valid is not None and layout:
            tiff.write(valid, photometric="mask", subfiletype=4, compression="zlib", metadata=None)
    _link_directories(file, tags)
    was_palette = layout.get("photometric") == PHOTOMETRIC.PALETTE
    return [outgrown_palette("TIFF")] if was_palette and "S" in axes else []


def _pieces(lazy: LazyImage, stored: Array, axes: str, options: dict[str, Any]) -> Iterator[Array]:
    """Pages, or tiles where a page is too large. `options` are completed to match."""
    order, page = axes.replace("S", "C"), stored.shape[axes.index("Y") - axes.endswith("SYX") :]
    if math.prod(page) * stored.itemsize > _LARGEST_PAGE_BYTES and not options.get("tile"):
        options["tile"] = (_TILE, _TILE)
    options |= {"shape": stored.shape, "dtype": stored.dtype, "buffersize": _LARGEST_PAGE_BYTES}
    if tile := options.get("tile"):
        bands = lazy.bands(order, rows=tile[0])
        return (band[:, left : left + tile[1]] for band in bands for left in range(0, band.shape[1], tile[1]))
    planes = lazy.bands(order, rows=stored.shape[axes.index("Y")])
    return map(np.stack, zip(*[planes] * page[0], strict=True)) if axes.endswith("SYX") else planes


class _Unnamed(io.RawIOBase):
    """Keeps tifffile from a file's name and descriptor, which spooled and temporary files lack."""

    def __init__(self, file: File) -> None:
        self._file = file

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)


def _stored(image: Image, layout: Mapping[str, Any]) -> tuple[Array, str, dict[str, Any]]:
    """The samples in stored order, their axes in tifffile's letters, and what a pixel's samples are."""
    data, axes = image.data, str(image.axes)
    # A page is Y by X, with any samples after; other axes keep their order.
    is_pixel = "C" in axes and length_of(image, "C") > 1 and (axes[-1] == "C" or bool(image.alpha))
    wanted = [letter for letter in axes if letter not in ("YXC" if is_pixel else "YX")]
    wanted += "YXC" if is_pixel else "YX"
    if not axes.endswith("YXC"):
        data, axes = data.transpose([axes.index(letter) for letter in wanted]), "".join(wanted)
    was_palette = layout.get("photometric") == PHOTOMETRIC.PALETTE
    if was_palette and colour_of(image) == "rgb" and not image.alpha and (found := indexed(data)):
        table = np.pad(found[1].T * np.uint16(257), ((0, 0), (0, 256 - len(found[1]))))
        return found[0], axes[:-1], {"photometric": PHOTOMETRIC.PALETTE, "colormap": table}
    photometric = _photometric(image, layout, is_pixel)
    options: dict[str, Any] = {"photometric": photometric}
    if photometric == PHOTOMETRIC.PALETTE:
        options["colormap"] = image.metadata["lut"]
    if not is_pixel:
        return data, axes, options
    if photometric == PHOTOMETRIC.CIELAB:
        data = with_chroma_sign_flipped(data)
    axes = axes.replace("C", "S")
    if 1 < layout.get("samples", 1) < data.shape[-1]:  # Channels that are each in colour.
        data = np.moveaxis(data.reshape(*data.shape[:-1], -1, layout["samples"]), -2, -4)
        axes = axes.replace("YX", "CYX")
    extras = [0] * (data.shape[-1] - _BASE_SAMPLES.get(photometric, 1))
    if image.alpha:
        place = layout.get("alpha_place", -1)
        extras[place] = 1 if image.alpha == "premultiplied" else 2
        if place != -1:
            data = np.insert(data[..., :-1], place + 1, data[..., -1], axis=-1)
    if layout.get("planar"):
        data, axes = np.moveaxis(data, -1, -3), axes.replace("YXS", "SYX")
    options |= {"extrasamples": extras, "planarconfig": "separate" if layout.get("planar") else "contig"}
    return data, axes, options


def _photometric(image: Image, layout: Mapping[str, Any], is_pixel: bool) -> int:
    colour, before = colour_of(image) if is_pixel else "grey", layout.get("photometric")
    if "lut" in image.metadata and layout and not is_pixel:
        return PHOTOMETRIC.PALETTE
    if is_pixel and before in _BASE_SAMPLES and layout["samples"] > 1:
        return int(before)
    if colour in ("grey", "bands"):
        return PHOTOMETRIC.MINISWHITE if image.metadata.get("inverted") else PHOTOMETRIC.MINISBLACK
    return {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED, "lab": PHOTOMETRIC.ICCLAB}[colour]


def _coding(image: Image, layout: Mapping[str, Any], tags: dict[int, Any]) -> dict[str, Any]:
    if image.value_range and image.data.dtype.kind == "u":
        if image.value_range[1] == 2 ** depth_of(image) - 1 and (layout or depth_of(image) in (2, 4)):
            return {"bitspersample": depth_of(image)}
        if image.value_range[1] < 2**16:
            tags[_MAX_SAMPLE_VALUE] = Entry(ifd.SHORT, int(image.value_range[1]).to_bytes(2, "little"))
    compression = layout.get("compression", 1)
    has_predictor = layout.get("predictor") and compression != 1 and image.data.dtype.itemsize < 8
    tile = layout.get("tile")
    return {
        "compression": compression if compression in _KEPT_COMPRESSIONS else COMPRESSION.ADOBE_DEFLATE,
        "predictor": bool(has_predictor and compression != COMPRESSION.PACKBITS),
        "tile": tile if tile and math.gcd(*tile) % 16 == 0 and image.data.dtype != bool else None,
    }


def _extra_tags(tags: Directory, order: str) -> list[Any]:
    """tifffile writes no links to directories, so the code before each link's holds its place."""
    return [
        (code, entry.type, entry.length, entry.in_order(order), True)
        if isinstance(entry, Entry)
        else (code - 1, ifd.LONG, 1, 0, True)
        for code, entry in tags.items()
        if not isinstance(entry, Entry) or entry.length
    ]


def _link_directories(file: File, tags: Directory) -> None:
    for code, directory in tags.items():
        if not isinstance(directory, Entry):
            structure = Structure.of(file)
            place = structure.codes(structure.first)[code - 1]
            offset = structure.append(directory)
            structure.put(place, code, 2)
            structure.put(place + 4 + structure.word, offset, 4)
    file.seek(0, io.SEEK_END)
