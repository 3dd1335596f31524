"""Writing TIFF: laid out and compressed as the input was."""

import io
import math
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from tifffile import PHOTOMETRIC, TiffWriter

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry, Structure
from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import LazyImage, blank, everything
from pellucid.formats.pictures import georeferencing
from pellucid.formats.pictures.tiff import page_tags
from pellucid.formats.pictures.tiff.cloud import copy_in_order
from pellucid.formats.pictures.tiff.coding import choose_coding
from pellucid.formats.pictures.tiff.description import describe
from pellucid.formats.pictures.tiff.overviews import levels
from pellucid.formats.pictures.tiff.reader import with_chroma_sign_flipped
from pellucid.formats.pictures.tiff.tags import DESCRIPTION, nodata_tag, tags_for
from pellucid.formats.pictures.traits import indexed, indices_in, outgrown_palette
from pellucid.formats.pyramids import shrunk
from pellucid.formats.samples import colour_of, is_moved, length_of
from pellucid.formats.streams import lent
from pellucid.image import Image

CLASSIC_BYTES = 2**32 - 2**26
_LARGEST_PAGE_BYTES, _TILE = 64 << 20, 256
_BASE_SAMPLES = {2: 3, 5: 4, 8: 3, 9: 3}


def write(image: Image, file: File) -> list[str]:
    return _write(image, file, None)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    return _write(lazy.image, file, lazy)


def _write(image: Image, file: File, lazy: LazyImage | None) -> list[str]:
    image = _on_the_map(image)
    if not image.metadata.get("tiff", {}).get("is_cloud_optimised") or set(str(image.axes)) - set("YXC"):
        return _write_pages(image, file, lazy)
    with tempfile.TemporaryFile() as plain:
        warnings = _write_pages(image, plain, lazy)
        copy_in_order(plain, file)
    return warnings


def _on_the_map(image: Image) -> Image:
    """A GeoTIFF can also say for itself what a world file did."""
    tags = image.metadata.get("geotiff", {})
    if (tags and is_moved(image)) or (image.geometry.space == "map" and not georeferencing.is_placed(tags)):
        return replace(
            image, metadata={**image.metadata, "geotiff": georeferencing.placed(tags, image.geometry)}
        )
    return image


def _write_pages(image: Image, file: File, lazy: LazyImage | None) -> list[str]:
    given = image.metadata.get("tiff", {})
    is_sized = given.get("form", [0] * 3)[2] == sorted(image.data.shape)
    layout = given if is_sized and given["form"][1] == image.data.dtype.name else {}
    data, axes, options = _stored(image, layout)
    if "colormap" in options and "palette" in layout:
        image = replace(image, nodata=layout["palette"][2])
    was_palette, tags = layout.get("photometric") == PHOTOMETRIC.PALETTE, tags_for(image)
    warnings = [outgrown_palette("TIFF")] * (was_palette and "S" in axes)
    notes = describe(image, layout, data.shape, axes, tags, options)
    options |= choose_coding(image, layout, options, tags, warnings)
    order, is_big = layout.get("byteorder", "<"), layout.get("bigtiff") or data.nbytes > CLASSIC_BYTES
    first: dict[str, Any] = {"metadata": notes}
    if notes is not None and DESCRIPTION in tags:  # tifffile puts its notes in a second description.
        first["description"] = cast(Entry, tags.pop(DESCRIPTION)).data.rstrip(b"\0")
    sizes = given["overviews"] if is_sized else []
    # A stack's and an OME-TIFF's overviews hang from each page, and a map's follow it.
    if sizes and (
        set(axes) - set("YXS") or cast(Entry, tags.get(DESCRIPTION, Entry(0, b""))).data.endswith(b"OME>\0")
    ):
        first["subifds"] = len(sizes)
    first["extratags"] = extra_tags(tags, order)
    later = {"subfiletype": 1, "metadata": None, "extratags": extra_tags(nodata_tag(image), order)}
    stored = lazy or LazyImage.of(Image(data, axes, nodata=image.nodata))
    valid = image.metadata.get("valid") if is_sized else None
    with TiffWriter(lent(file), byteorder=order, bigtiff=is_big, ome=False, shaped=notes is not None) as tiff:
        for number, level in enumerate(levels(stored, sizes, picks="colormap" in options)):
            own, sides = dict(options), [level.shape[str(level.image.axes).index(letter)] for letter in "YX"]
            shape = [
                dict(zip("YX", sides, strict=True)).get(*each) for each in zip(axes, data.shape, strict=True)
            ]
            samples = level.whole() if lazy is None else _pieces(level, blank(shape, data.dtype), axes, own)
            tiff.write(samples, software=False, **own, **(later if number else first))
            if valid is not None and not (number and "subifds" in first):
                mask = shrunk(valid, sides, None, picks=True)(everything(sides))
                kind: dict[str, Any] = {
                    "subfiletype": 5 if number else 4,
                    "tile": own.get("tile"),
                    "metadata": None,
                }
                tiff.write(mask, photometric="mask", compression="zlib", **kind)
    link_directories(file, tags)
    if is_sized:
        warnings += page_tags.write(file, image.metadata.get("page_tags", ()), given.get("shown_tags", ()))
    return warnings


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
    # In a map the indices are classes, so each colour gets its own again where it can.
    colours, table, _ = layout.get("palette", (None,) * 3)
    if (
        colours is not None
        and is_pixel
        and len(colours) == 256
        and (own := indices_in(colours, data)) is not None
    ):
        return own.astype(np.uint8), axes[:-1], {"photometric": PHOTOMETRIC.PALETTE, "colormap": table}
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


def extra_tags(tags: Directory, order: str) -> list[Any]:
    """tifffile writes no links to directories, so the code before each link's holds its place."""
    return [
        (
            code,
            entry.type,
            entry.length,
            entry.numbers if entry.type in ifd.RATIONALS else entry.in_order(order),
            True,
        )
        if isinstance(entry, Entry)
        else (code - 1, ifd.LONG, 1, 0, True)
        for code, entry in tags.items()
        if not isinstance(entry, Entry) or entry.length
    ]


def link_directories(file: File, tags: Directory) -> None:
    for code, directory in tags.items():
        if not isinstance(directory, Entry):
            structure = Structure.of(file)
            place = structure.codes(structure.first)[code - 1]
            offset = structure.append(directory)
            structure.put(place, code, 2)
            structure.put(place + 4 + structure.word, offset, 4)
    file.seek(0, io.SEEK_END)
