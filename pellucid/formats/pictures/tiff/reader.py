"""Reading TIFF."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.bitstreams.ifd import Directory, Entry, Structure
from pellucid.formats.contents import Array, Contents, File, Inventory, Reading, describe_shape, present
from pellucid.formats.lazy import LazyImage, blank
from pellucid.formats.pictures.tiff import page_tags, tags
from pellucid.formats.pictures.tiff.cloud import is_cloud_optimised
from pellucid.formats.pictures.tiff.dialects import read_calibration
from pellucid.formats.pictures.tiff.pages import choose, find_images, is_plain, lesser_pictures, mask_page
from pellucid.formats.pictures.tiff.regions import region_reader
from pellucid.formats.pictures.tiff.samples import is_lossy
from pellucid.formats.pictures.tiff.stack import Stack, within
from pellucid.formats.pictures.traits import ORIENTATION, TURNS, is_grey, turned, upright
from pellucid.formats.samples import range_of_depth
from pellucid.formats.streams import lent
from pellucid.image import Image

_COLOURS = {2: "rgb", 3: "rgb", 5: "cmyk", 6: "rgb", 8: "lab", 9: "lab"}
_ALPHAS: dict[int, Literal["straight", "premultiplied"]] = {
    EXTRASAMPLE.ASSOCALPHA: "premultiplied",
    EXTRASAMPLE.UNASSALPHA: "straight",
}

# tifffile objects to nodata values that GDAL writes every day. The tag is parsed in `tags` instead.
logging.getLogger("tifffile").addFilter(lambda record: "GDAL_NODATA" not in record.getMessage())


@dataclass(frozen=True)
class _Arrangement:
    """How the stored axes become Pellucid's: channels in one axis, last if they are samples of a pixel."""

    order: list[int]
    shape: tuple[int, ...]
    axes: str


def inspect(file: File, reading: Reading) -> Contents:
    images = find_images(file, reading)
    tiff, stack = images.tiff, choose(images, reading)
    directory = Structure.of(lent(stack.first.parent.filehandle)).directory(stack.first.offset)  # type: ignore[arg-type]
    palette = _palette(tiff, stack, nodata := tags.read_nodata(directory))
    _fill_absent_tiles(stack, nodata)
    plan = _arrange(stack, palette)
    orientation = 1 if stack.first.is_geotiff else stack.first.tags.valueof(ORIENTATION, 1)
    orientation = int(orientation) if orientation in TURNS else 1
    shape = turned(np.broadcast_to(False, plan.shape), plan.axes, orientation).shape
    mask = mask_page(tiff, stack)

    def load() -> Image:
        samples = stack.decode().reshape(stack.shape)
        if palette is not None:
            samples = palette[samples.view(np.uint8) if samples.dtype == bool else samples]
        image = Image(samples.transpose(plan.order).reshape(plan.shape), plan.axes)
        image = _described(image, tiff, stack, directory)
        image = (
            _as_stored(image, stack.first) if palette is None else _as_expanded(image, palette, stack.first)
        )
        return _masked(upright(image, orientation), mask, orientation)

    is_as_stored = palette is None and orientation == 1 and mask is None and _keeps_samples(stack.first)
    read = region_reader(file, tiff, stack, plan.order, plan.shape) if is_as_stored else None

    def lazily() -> LazyImage:
        assert read is not None
        image = _described(Image(blank(shape, dtype), plan.axes), tiff, stack, directory)
        return LazyImage(_as_stored(image, stack.first), read)

    dtype = np.dtype(stack.first.dtype) if palette is None else palette.dtype
    inventory = partial(_inventory, tiff, stack, directory)
    return Contents(shape, dtype, plan.axes, load, lazily if read else None, inventory)


def _keeps_samples(page: TiffPage) -> bool:
    """Whether `_as_stored` leaves them as they are."""
    return page.photometric != PHOTOMETRIC.CIELAB and not set(page.extrasamples[:-1]) & set(_ALPHAS)


def _fill_absent_tiles(stack: Stack, nodata: float | None) -> None:
    """tifffile takes 0 for a value that it finds inexact, such as the least float as GDAL prints it."""
    dtype = np.dtype(stack.first.dtype)
    if nodata is not None and dtype.kind == "f":
        with np.errstate(over="ignore"):
            for key in {page.keyframe for page in stack.pages} if stack.offset is None else ():
                key.nodata = dtype.type(nodata)


def _palette(tiff: TiffFile, stack: Stack, nodata: float | None) -> Array | None:
    """The colours that the samples stand for. In a microscope's stack a table is only a way to show them."""
    table = stack.first.colormap
    if stack.first.photometric != PHOTOMETRIC.PALETTE or table is None:
        return None
    if tiff.is_imagej or stack.ome or tiff.is_lsm or "S" in stack.axes:
        return None
    colours = (table.T >> 8 if table.max() > 255 else table.T).astype(np.uint8)
    colours = colours[:, :1] if is_grey(colours) else colours
    if nodata is None:
        return colours
    return np.column_stack([colours, (np.arange(len(colours)) != nodata) * np.uint8(255)])


def _arrange(stack: Stack, palette: Array | None) -> _Arrangement:
    letters, sizes = list(stack.axes), list(stack.shape)
    if palette is not None:
        letters, sizes = [*letters, "S"], [*sizes, palette.shape[1]]
    if "Y" not in letters or "X" not in letters:  # tifffile's notes name axes as their author pleased.
        page_axes = stack.first.axes + "S" * (palette is not None)
        letters = list(page_axes.rjust(len(sizes), "Q"))[-len(sizes) :]
    is_channel = [letter in "CS" for letter in letters]
    order = list(range(len(letters)))
    if "S" in letters:
        order.sort(key=is_channel.__getitem__)
    found = [(letters[axis], sizes[axis]) for axis in order if not ("S" in letters and is_channel[axis])]
    channels = math.prod(size for size, flag in zip(sizes, is_channel, strict=True) if flag)
    if "S" in letters and channels > 1:
        found.append(("C", channels))
    found = [(letter, size) for letter, size in found if letter in "TZYXC" or size > 1]
    return _Arrangement(order, tuple(size for _, size in found), _named(found))


def _named(found: list[tuple[str, int]]) -> str:
    """Give each axis that the file does not name a free letter."""
    axes = "".join(letter for letter, _ in found)
    unnamed = sum(letter not in "TZYXC" for letter in axes)
    free = [letter for letter in "ZTC" if letter not in axes][:unnamed]
    if len(free) < unnamed or not {"Y", "X"} <= set(axes):
        raise UnsupportedFormatError(
            f"The TIFF has the axes {axes[:20]} ({describe_shape([size for _, size in found])}), but only "
            "T, Z, Y, X and C can be restored. Export each position or tile as a file."
        )
    letters = iter(sorted(free, key="TZC".index))
    return "".join(letter if letter in "TZYXC" else next(letters) for letter in axes)


def _described(image: Image, tiff: TiffFile, stack: Stack, directory: Directory) -> Image:
    page = stack.first
    description = _own_description(tiff, page, directory)
    stated = {**directory, tags.DESCRIPTION: description} if description else directory
    metadata = tags.read_metadata(stated, describes_layout=description is None)
    notes = page_tags.notes_of(page) if _is_shaped(tiff) else {}
    own_tags, shown_tags = page_tags.read(stack)
    metadata["notes"] = {
        key: value for key, value in notes.items() if key not in ("shape", "axes", "truncated")
    }
    calibration = read_calibration(tiff, stack, metadata)
    metadata |= {
        "warnings": [*stack.warnings, *metadata.get("warnings", ())],
        "colour": _COLOURS.get(page.photometric, "bands"),
        "inverted": (page.photometric == PHOTOMETRIC.MINISWHITE and 262 in directory) or None,
        "lossy": is_lossy(page) or None,
        "tiff": _layout(tiff, stack, image) | {"shown_tags": shown_tags},
        "page_tags": own_tags,
        "ome": stack.ome,
        "suffix": ".ome.tif" if stack.ome else None,
    }
    if tiff.is_imagej and not tiff.pages.first.is_ome and tags.DESCRIPTION in directory:
        metadata["imagej"] = {tags.DESCRIPTION: directory[tags.DESCRIPTION], **tags.imagej_tags(directory)}
    return calibration.describe(
        replace(image, metadata=present(**metadata), nodata=tags.read_nodata(directory))
    )


def _own_description(tiff: TiffFile, page: TiffPage, directory: Directory) -> Entry | None:
    """The user's, and not the one in which ImageJ, OME or tifffile tell the layout."""
    if tiff.is_imagej or tiff.pages.first.is_ome or tiff.is_qpi or tags.DESCRIPTION not in directory:
        return None
    every = page_tags.descriptions(Structure.of(lent(page.parent.filehandle)), page.offset)  # type: ignore[arg-type]
    return next((entry for entry in every if not page_tags.tells_shape(entry)), None)


def _is_shaped(tiff: TiffFile) -> bool:
    """Whether tifffile's notes are of whole images. Those of a stack's single pages stay with the pages."""
    return bool(tiff.is_shaped and not (tiff.pages.is_multipage and is_plain(tiff)))


def _inventory(tiff: TiffFile, stack: Stack, directory: Directory) -> Inventory:
    found = tags.inventory(directory) | {f"the slide's {name} picture": "" for name in lesser_pictures(tiff)}
    second: list[Any] = [tiff.pages.get(1, aspage=True)] if tiff.pages.is_multipage else []
    if stack.overviews:
        found["the overviews"] = ""
    elif any(
        page.is_reduced
        for page in (tiff.pages.first, *second, *within(stack.first))
        if page is not stack.first
    ):
        found["the thumbnail"] = ""
    return found


def _layout(tiff: TiffFile, stack: Stack, image: Image) -> dict[str, Any]:
    """What the writer needs to store the same kind of file."""
    page = stack.first
    return {
        "form": (image.axes, image.data.dtype.name, sorted(image.data.shape)),
        "stored_axes": stack.axes,
        "samples": page.samplesperpixel,
        "photometric": int(page.photometric),
        "planar": page.planarconfig == 2 and page.samplesperpixel > 1,
        "compression": int(page.compression),
        "predictor": page.predictor != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "byteorder": tiff.byteorder,
        "bigtiff": tiff.is_bigtiff,
        "shaped": _is_shaped(tiff),
        "subsampling": page.subsampling,
        "lerc_packing": page.tags.valueof("LercParameters", (0, 0))[1],
        "overviews": stack.overviews,
        "is_cloud_optimised": is_cloud_optimised(tiff),
    }


def _as_stored(image: Image, page: TiffPage) -> Image:
    """Tell the samples' depth and alpha, which must come last."""
    data, metadata = image.data, dict(image.metadata)
    if page.photometric == PHOTOMETRIC.PALETTE:
        metadata |= present(colour="bands", lut=page.colormap)
    if page.photometric == PHOTOMETRIC.CIELAB:
        data = with_chroma_sign_flipped(data)
    extras = list(page.extrasamples) if data.shape[-1] == page.samplesperpixel > 1 else []
    extra = next((index for index, kind in enumerate(extras) if kind in _ALPHAS), None)
    if extra is not None and extra < len(extras) - 1:
        place = metadata["tiff"]["alpha_place"] = extra - len(extras)
        data = np.concatenate([np.delete(data, place, axis=-1), data[..., [place]]], axis=-1)
    is_packed = data.dtype.kind == "u" and isinstance(page.bitspersample, int)
    return replace(
        image,
        data=data,
        metadata=metadata,
        alpha=None if extra is None else _ALPHAS[extras[extra]],
        value_range=range_of_depth(page.bitspersample) if is_packed else None,
    )


def with_chroma_sign_flipped(data: Array) -> Array:
    """CIELAB's a and b are signed among unsigned samples. This turns them into offsets, or back."""
    flipped = data.copy()
    flipped[..., 1:3] ^= data.dtype.type(1 << (8 * data.dtype.itemsize - 1))
    return flipped


def _as_expanded(image: Image, palette: Array, page: TiffPage) -> Image:
    image.metadata["tiff"]["palette"] = (palette, page.colormap, image.nodata)
    return replace(image, nodata=None, alpha="straight" if palette.shape[1] in (2, 4) else None)


def _masked(image: Image, mask: TiffPage | None, orientation: int) -> Image:
    if mask is None:
        return image
    valid = turned(mask.asarray() != 0, "YX", orientation)
    return replace(image, certainty=valid.astype(np.float32), metadata={**image.metadata, "valid": valid})
