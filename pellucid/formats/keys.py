"""Every key of `Image.metadata`: what it is, and what becomes of it on the way to a file.

Stripping, erasing, regridding, maps, the warnings of what a format cannot hold, and docs/metadata.md all
follow from this table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from pellucid.erasure import Erased
from pellucid.formats import remapping
from pellucid.formats.privacy import clips, headers, previews
from pellucid.formats.privacy.profiles import harmless_profile
from pellucid.image import Image


def whole(value: Any, *_: Any) -> Any:
    return value


def nothing(*_: Any) -> None:
    return None


def _late(module: str, name: str) -> Callable[..., Any]:
    """A function of a format's own module, which is loaded only if a file has the key."""
    return lambda *given: getattr(import_module(f"pellucid.formats.{module}"), name)(*given)


def _anywhere(reduce: Callable[[Any], Any]) -> Callable[[Any, Erased], Any]:
    return lambda value, _: reduce(value)


@dataclass(frozen=True)
class Key:
    """Each function gives the very same object where all of the value is left, and None where nothing is."""

    #: In the user's words.
    what: str
    #: The part that cannot say who, when or where. A key is private unless it has one.
    stripped: Callable[[Any], Any] = nothing
    #: The part that cannot show what was erased.
    erased: Callable[[Any, Erased], Any] = whole
    #: What erasing takes, where that is not all.
    copies: str = ""
    #: What is true of the image on its new grid. A writer states the position in it anew.
    regridded: Callable[[Any, Image], Any] = whole
    #: What a new grid takes, where that is not all.
    stale: str = ""
    #: The part that is as true of a map, such as the certainty, as of the image.
    of_a_map: Callable[[Any], Any] = nothing
    #: Whether the first file of a zip speaks for the whole stack.
    is_shared: bool = False
    #: Whether it is a part of the file, whose loss is reported, and not Pellucid's note on how to write it.
    is_content: bool = True
    #: Whether it can change the file that is written.
    is_written: bool = True

    @property
    def title(self) -> str:
        return self.what if self.is_content else ""

    @property
    def is_of_the_grid(self) -> bool:
        return self.regridded is not whole or self.of_a_map is not nothing


def _note(what: str, **others: Any) -> Key:
    """Numbers and Pellucid's own words, which are harmless."""
    return replace(Key(what, whole, is_content=False), **others)


_TEXT = _anywhere(previews.without_encoded)
_IN_TEXT = "pictures and binary data in text fields"

_CONTENT = {
    "icc": Key("the ICC profile", harmless_profile, is_shared=True),
    "cicp": Key("the colour space (CICP)", whole, is_shared=True),
    "exif": Key(
        "EXIF", erased=_anywhere(previews.exif), copies="the EXIF thumbnail and maker's notes", is_shared=True
    ),
    "xmp": Key(
        "XMP", erased=_anywhere(previews.xmp), copies="pictures and binary data in the XMP", is_shared=True
    ),
    "iptc": Key("IPTC", erased=_anywhere(previews.iptc), copies="the IPTC preview"),
    "photoshop": Key(
        "IPTC and other Photoshop resources",
        erased=_anywhere(previews.photoshop),
        copies="Photoshop's thumbnail and binary data",
    ),
    "gdal": Key("GDAL's metadata", erased=_TEXT, copies=_IN_TEXT),
    "valid": Key("the validity mask", whole, regridded=nothing),
    "notes": Key("the TIFF description", erased=_TEXT, copies=_IN_TEXT),
    "tiff_tags": Key("other TIFF tags", erased=_anywhere(previews.tags), copies="binary TIFF tags"),
    "page_tags": Key(
        "each page's own description and tags",
        erased=_anywhere(previews.page_tags),
        copies="binary TIFF tags",
        regridded=_late("pictures.tiff.page_tags", "regridded"),
        stale="each page's own georeferencing",
    ),
    "text": Key("the text fields", erased=_anywhere(previews.fields), copies=_IN_TEXT, is_shared=True),
    "comment": Key("the comment", erased=_anywhere(previews.unless_opaque)),
    "resolution": Key(
        "the resolution", whole, regridded=remapping.resolution, of_a_map=whole, is_shared=True
    ),
    "durations": Key("frame timing", whole, regridded=remapping.durations, of_a_map=whole),
    "png": Key(
        "gamma and other PNG chunks", headers.png, regridded=remapping.png, stale="the PNG's offset and scale"
    ),
    "jpeg2000": Key(
        "the JPEG 2000 boxes",
        erased=_anywhere(previews.boxes),
        copies="binary JPEG 2000 boxes",
        of_a_map=_late("pictures.geojp2", "of_a_map"),
    ),
    "chunks": Key("private PNG chunks", erased=_anywhere(previews.boxes)),
    "lut": Key("the look-up table", whole),
    "geotiff": Key("georeferencing", of_a_map=whole, is_shared=True),
    "sidecars": Key(
        "the files that place the map",
        regridded=_late("sidecars", "regridded"),
        stale="the mask, control points and RPC files beside the map",
        of_a_map=whole,
    ),
    "imagej": Key(
        "ImageJ metadata",
        headers.imagej,
        _anywhere(previews.imagej),
        "ImageJ's overlays",
        remapping.imagej,
        "ImageJ's overlays, with its labels and colours",
    ),
    "ome": Key("OME metadata", erased=_TEXT, copies=_IN_TEXT, regridded=remapping.ome, stale="OME's regions"),
    "nifti": Key(
        "the NIfTI header",
        headers.nifti,
        _anywhere(previews.nifti),
        "binary NIfTI extensions",
        of_a_map=whole,
    ),
    "fits": Key(
        "the FITS header and extensions",
        _late("privacy.fits", "stripped"),
        _late("privacy.fits", "erased"),
        "that part of the FITS file's other images",
        _late("science.fits", "regridded"),
        "the FITS file's other images, and its cards that name pixels",
        _late("science.fits", "of_a_map"),
    ),
    "nrrd": Key("the NRRD header", headers.nrrd, _TEXT, _IN_TEXT, of_a_map=_late("medical.nrrd", "of_a_map")),
    "mgh": Key("the MGH header", headers.mgh, of_a_map=headers.mgh),
    "exr": Key(
        "OpenEXR's attributes and other channels",
        _late("privacy.exr", "stripped"),
        _late("privacy.exr", "erased"),
        "OpenEXR's preview and that part of its other channels",
        nothing,
        of_a_map=_late("pictures.exr", "of_a_map"),
    ),
    "radiance": Key("the Radiance header", headers.radiance),
    "dpx": Key("the DPX header", headers.dpx, _anywhere(previews.dpx), "the DPX user data"),
    "dng": Key(
        "the camera's levels and colour data",
        headers.dng,
        _anywhere(previews.dng),
        "the DNG's local tone map and binary tags",
        nothing,
    ),
    "instrument": Key("the instrument's settings", erased=_TEXT, copies=_IN_TEXT),
    "attached": Key(
        "the gain map or other attached pictures", headers.attached, previews.attached, regridded=nothing
    ),
    "motion": Key("the motion photo's clip", erased=nothing),
    "heic_clip": Key("the HEIC's clip", erased=nothing),
    "mrc": Key(
        "the MRC header",
        headers.mrc,
        regridded=remapping.mrc,
        stale="the MRC header's extension",
        of_a_map=headers.mrc,
    ),
    "zarr": Key(
        "OME-Zarr's attributes and pyramid",
        _late("privacy.zarr", "stripped"),
        _late("privacy.zarr", "erased"),
        _IN_TEXT,
        of_a_map=_late("science.ome_zarr.pyramid", "of_a_map"),
    ),
    "zarr_groups": Key("the OME-Zarr's labels and tables", erased=nothing, regridded=nothing),
    "channel_names": Key("the channels' names"),
    "dicom": Key(
        "the DICOM attributes",
        _late("privacy.dicom", "stripped"),
        _late("privacy.dicom", "erased"),
        "DICOM's icons, overlays and binary attributes",
        _late("medical.dicom.placing", "regridded"),
        "DICOM's overlays, shutters and regions",
        is_shared=True,
    ),
    "other_files": Key("the zip's files that are not images", erased=nothing),
    "sound": Key("the sound", whole),
}

_NOTES = {
    # What the file was.
    "format": _note("the format's name"),
    "dtype": _note("the dtype that was read"),
    "suffix": _note("the ending of the name, where it chooses a layout", is_written=False),
    "geometry": _note("the geometry that the headers state", stripped=headers.geometry, of_a_map=whole),
    "lossy": _note("that the samples were coded with loss"),
    "colour": _note("what the channels are", is_shared=True),
    "inverted": _note("that low values are white", is_shared=True),
    "loop": _note("how often an animation plays", of_a_map=whole),
    "shown": _note("the window that a viewer shows", regridded=nothing),
    "warnings": _note("what could not be read", is_written=False),
    "axis_warnings": _note("which axes were guessed", is_written=False),
    "hints": _note("what the coding has done to the samples", is_written=False),
    "inventory": _note("all that the file held"),
    "access": _note("who may read the file", is_written=False),
    "erasure": _note("what was erased since reading", is_written=False),
    "verbatim": _note("the file's own bytes"),
    # How one format stored it.
    "pil_mode": _note("the Pillow picture's mode"),
    "wants_ome": _note("that a TIFF of it is OME-TIFF"),
    "is_packed": _note("that a raw frame's samples were packed"),
    "png_layout": _note("the PNG's colour type and interlacing"),
    "png_srgb": _note("the PNG's sRGB chunks", stripped=headers.png),
    "bmp_palette": _note("that the BMP had a palette"),
    "jpeg2000_palette": _note("that the JPEG 2000 file had a palette"),
    "pnm_plain": _note("that the PNM was text"),
    "pfm_scale": _note("the PFM's scale"),
    "heic": _note("the HEIC's chroma and HDR data"),
    "avif_properties": _note("the AVIF's other properties"),
    "original": _note("the clip's file, for its other streams"),
    "tiff": _note("the TIFF's layout and compression", stripped=headers.tiff, regridded=remapping.tiff),
    "members": _note("a zip's files", stripped=headers.members),
    "video": _note(
        "a clip's coding, timing and other streams",
        stripped=clips.stripped,
        erased=_anywhere(clips.erased),
        copies=_IN_TEXT,
        regridded=remapping.clip,
    ),
    "dicom_order": _note("the stored order of DICOM's frames", regridded=remapping.with_same_frames),
    "dicom_shape": _note("the shape that those frames make", regridded=remapping.dicom_shape),
    "frame_of_reference": _note("the UID of DICOM's world", stripped=nothing, of_a_map=whole, is_shared=True),
    "padding": _note("DICOM's stored padding", regridded=nothing),
    "padding_value": _note("the value that DICOM's padding became"),
    "digest": _note("a digest of DICOM's samples"),
    # What is being written.
    "target": _note("the format to write"),
    "quality": _note("the quality that was asked for"),
    "stripped": _note("that the metadata was stripped"),
    "moved": _note("that the geometry is not the headers'"),
    "methods": _note("the methods that made the result"),
    "settings": _note("their parameters"),
    "history": _note("the line on what was done", stripped=nothing, is_written=False),
    "stack_digest": _note("a digest of a restored series"),
    "before": _note("the samples that the result was made from"),
    "map": _note("which map it is"),
    "kind": _note("a table's kind"),
    "shape": _note("a table's or a tensor's shape"),
    "columns": _note("a table's columns"),
}

#: Stripping drops a key that is not here.
KEYS: Mapping[str, Key] = _CONTENT | _NOTES
