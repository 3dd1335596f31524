"""Reading TIFF."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import Array, Contents, File, describe_shape, present
from pellucid.formats.ifd import Directory, Entry, Structure
from pellucid.formats.lazy import LazyImage, blank
from pellucid.formats.pictures import ORIENTATION, TURNS, is_grey, turned, upright
from pellucid.formats.samples import named_spacing, range_of_depth
from pellucid.formats.tiff import ome, tags
from pellucid.formats.tiff.pages import Stack, choose, mask_page
from pellucid.formats.tiff.regions import region_reader
from pellucid.image import Image

_COLOURS = {2: "rgb", 3: "rgb", 5: "cmyk", 6: "rgb", 8: "lab", 9: "lab"}
_ALPHAS: dict[int, Literal["straight", "premultiplied"]] = {
    EXTRASAMPLE.ASSOCALPHA: "premultiplied",
    EXTRASAMPLE.UNASSALPHA: "straight",
}
_DNG_VERSION = 50706

# tifffile objects to nodata values that GDAL writes every day. The tag is parsed in `tags` instead.
logging.getLogger("tifffile").addFilter(lambda record: "GDAL_NODATA" not in record.getMessage())


@dataclass(frozen=True)
class _Arrangement:
    """How the stored axes become Pellucid's: channels in one axis, last if they are samples of a pixel."""

    order: list[int]
    shape: tuple[int, ...]
    axes: str


def inspect(file: File, max_samples: int) -> Contents:
    structure = Structure.of(file)
    _check_chain(structure)
    file.seek(0)
    # The flags keep tifffile from opening other files that this one names.
    tiff = TiffFile(file, name="image.tif", _multifile=False, is_mmstack=False, is_ndtiff=False)
    if tiff.is_ome:
        ome.check_declared(tiff.pages.first.description, max_samples)
    stack = choose(tiff, max_samples)
    directory = structure.directory(stack.first.offset)
    if _DNG_VERSION in tiff.pages.first.tags or stack.first.photometric == PHOTOMETRIC.CFA:
        raise UnsupportedFormatError("The file is a camera's raw file. Develop it into a 16-bit TIFF first.")
    palette = _palette(tiff, stack, tags.read_nodata(directory))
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
        image = _as_stored(image, stack.first) if palette is None else _as_expanded(image, palette)
        return _masked(upright(image, orientation), mask, orientation)

    is_as_stored = palette is None and orientation == 1 and mask is None and _keeps_samples(stack.first)
    read = region_reader(file, tiff, stack, plan.order, plan.shape) if is_as_stored else None

    def lazily() -> LazyImage:
        assert read is not None
        image = _described(Image(blank(shape, dtype), plan.axes), tiff, stack, directory)
        return LazyImage(_as_stored(image, stack.first), read)

    dtype = np.dtype(stack.first.dtype) if palette is None else palette.dtype
    return Contents(shape, dtype, plan.axes, load, lazily if read else None)


def _keeps_samples(page: TiffPage) -> bool:
    """Whether `_as_stored` leaves them as they are."""
    return page.photometric != PHOTOMETRIC.CIELAB and not set(page.extrasamples[:-1]) & set(_ALPHAS)


def _check_chain(structure: Structure) -> None:
    """tifffile would quietly give the pages that come before a cut."""
    if not list(structure.chain()):
        raise EOFError


def _palette(tiff: TiffFile, stack: Stack, nodata: float | None) -> Array | None:
    """The colours that the samples stand for. In a microscope's stack a table is only a way to show them."""
    table = stack.first.colormap
    if stack.first.photometric != PHOTOMETRIC.PALETTE or table is None:
        return None
    if tiff.is_imagej or tiff.is_ome or tiff.is_lsm or "S" in stack.axes:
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
    metadata = tags.read_metadata(directory, describes_layout=tiff.is_imagej or tiff.is_ome or tiff.is_shaped)
    notes = dict((tiff.shaped_metadata or [{}])[0]) if tiff.is_shaped else {}
    spacing, unit = _spacing(tiff, metadata, notes)
    metadata |= present(
        warnings=[*stack.warnings, *metadata.get("warnings", ())],
        colour=_COLOURS.get(page.photometric, "bands"),
        inverted=(page.photometric == PHOTOMETRIC.MINISWHITE and 262 in directory) or None,
        lossy=page.compression in (6, 7) or None,
        unit=unit,
        tiff=_layout(tiff, stack, image),
        notes={key: value for key, value in notes.items() if key not in ("shape", "axes", "truncated")},
        ome=page.description if tiff.is_ome else None,
        suffix=".ome.tif" if tiff.is_ome else None,
    )
    if tiff.is_imagej and not tiff.is_ome:
        metadata["imagej"] = {tags.DESCRIPTION: directory[tags.DESCRIPTION], **tags.imagej_tags(directory)}
    spacing_in_order = named_spacing(str(image.axes), spacing)
    return replace(image, spacing=spacing_in_order, metadata=metadata, nodata=tags.read_nodata(directory))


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
        "shaped": tiff.is_shaped,
    }


def _spacing(
    tiff: TiffFile, metadata: dict[str, Any], notes: dict[str, Any]
) -> tuple[dict[str, Any], str | None]:
    if tiff.is_ome:
        return ome.read_spacing(tiff.pages.first.description), "um"
    if isinstance(notes.get("sample_spacing"), dict):
        return notes.pop("sample_spacing"), notes.pop("unit", None)
    if tiff.is_imagej:
        stated = tiff.imagej_metadata or {}
        x, y = tiff.pages.first.resolution
        sides = (
            {"Y": 1 / y, "X": 1 / x} if min(x, y) > 0 and ("unit" in stated or "spacing" in stated) else {}
        )
        return {"T": stated.get("finterval"), "Z": stated.get("spacing"), **sides}, stated.get("unit")
    geotiff: dict[int, Entry] = metadata.get("geotiff", {})
    if 33550 in geotiff:
        return dict(zip("XY", map(abs, geotiff[33550].numbers), strict=False)), None
    density = metadata.get("resolution")
    return {"Y": density.x / density.y, "X": 1.0} if density and density.x != density.y else {}, None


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


def _as_expanded(image: Image, palette: Array) -> Image:
    return replace(image, nodata=None, alpha="straight" if palette.shape[1] in (2, 4) else None)


def _masked(image: Image, mask: TiffPage | None, orientation: int) -> Image:
    if mask is None:
        return image
    valid = turned(mask.asarray() != 0, "YX", orientation)
    return replace(image, certainty=valid.astype(np.float32), metadata={**image.metadata, "valid": valid})
