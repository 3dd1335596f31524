"""Every key of `Image.metadata`: what it is, and what stripping and erasing leave of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pellucid.erasure import Erased
from pellucid.formats.privacy import clips, headers, previews
from pellucid.formats.privacy.profiles import harmless_profile


def _all(value: Any, *_: Erased) -> Any:
    return value


def _nothing(*_: Any) -> None:
    return None


def _late(module: str, name: str) -> Callable[..., Any]:
    """A function whose module needs an extra, which is installed if the key is there."""
    return lambda *given: getattr(import_module(f"pellucid.formats.privacy.{module}"), name)(*given)


def _anywhere(reduce: Callable[[Any], Any]) -> Callable[[Any, Erased], Any]:
    return lambda value, _: reduce(value)


@dataclass(frozen=True)
class Key:
    """The two functions give None where nothing is left."""

    #: In the user's words. A key that has one is reported when the target cannot hold it.
    title: str = ""
    #: The part that cannot say who, when or where.
    stripped: Callable[[Any], Any] = _nothing
    #: The part that cannot show what was erased. It is the very same object if that is all of it.
    erased: Callable[[Any, Erased], Any] = _all
    #: What erasing takes, where that is not all that the title names.
    copies: str = ""


_TEXT = _anywhere(previews.without_encoded)
_IN_TEXT = "pictures and binary data in text fields"

# Numbers and Pellucid's own words, and what is never written to a file.
_HARMLESS = """
format dtype suffix target quality lossy colour inverted loop pil_mode wants_ome is_packed png_layout
bmp_palette pnm_plain pfm_scale shown heic avif_properties dicom_order dicom_shape padding padding_value map
kind shape columns methods settings digest stack_digest original warnings axis_warnings hints inventory
access erasure before verbatim stripped jpeg2000_palette
"""

#: Stripping drops a key that is not here.
KEYS: Mapping[str, Key] = dict.fromkeys(_HARMLESS.split(), Key(stripped=_all)) | {
    "icc": Key("the ICC profile", harmless_profile),
    "cicp": Key("the colour space (CICP)", _all),
    "exif": Key("EXIF", erased=_anywhere(previews.exif), copies="the EXIF thumbnail and maker's notes"),
    "xmp": Key("XMP", erased=_anywhere(previews.xmp), copies="pictures and binary data in the XMP"),
    "iptc": Key("IPTC", erased=_anywhere(previews.iptc), copies="the IPTC preview"),
    "photoshop": Key(
        "IPTC and other Photoshop resources",
        erased=_anywhere(previews.photoshop),
        copies="Photoshop's thumbnail and binary data",
    ),
    "gdal": Key("GDAL's metadata", erased=_TEXT, copies=_IN_TEXT),
    "valid": Key("the validity mask", _all),
    "notes": Key("the TIFF description", erased=_TEXT, copies=_IN_TEXT),
    "tiff_tags": Key("other TIFF tags", erased=_anywhere(previews.tags), copies="binary TIFF tags"),
    "page_tags": Key(
        "each page's own description and tags",
        erased=_anywhere(previews.page_tags),
        copies="binary TIFF tags",
    ),
    "text": Key("the text fields", erased=_anywhere(previews.fields), copies=_IN_TEXT),
    "comment": Key("the comment", erased=_anywhere(previews.unless_opaque)),
    "resolution": Key("the resolution", _all),
    "durations": Key("frame timing", _all),
    "png": Key("gamma and other PNG chunks", headers.png),
    "png_srgb": Key(stripped=headers.png),
    "jpeg2000": Key("the JPEG 2000 boxes", erased=_anywhere(previews.boxes), copies="binary JPEG 2000 boxes"),
    "chunks": Key("private PNG chunks", erased=_anywhere(previews.boxes)),
    "lut": Key("the look-up table", _all),
    "geotiff": Key("georeferencing"),
    "sidecars": Key("the files that place the map"),
    "tiff": Key(stripped=headers.tiff),
    "imagej": Key("ImageJ metadata", headers.imagej, _anywhere(previews.imagej), "ImageJ's overlays"),
    "ome": Key("OME metadata", erased=_TEXT, copies=_IN_TEXT),
    "nifti": Key("the NIfTI header", headers.nifti, _anywhere(previews.nifti), "binary NIfTI extensions"),
    "affine": Key("the affine", _all),
    "unit": Key(stripped=headers.unit),
    "fits": Key(
        "the FITS header and extensions",
        _late("fits", "stripped"),
        _late("fits", "erased"),
        "that part of the FITS file's other images",
    ),
    "nrrd": Key("the NRRD header", headers.nrrd, _TEXT, _IN_TEXT),
    "mgh": Key("the MGH header", headers.mgh),
    "exr": Key(
        "OpenEXR's attributes and other channels",
        _late("exr", "stripped"),
        _late("exr", "erased"),
        "OpenEXR's preview and that part of its other channels",
    ),
    "radiance": Key("the Radiance header", headers.radiance),
    "dpx": Key("the DPX header", headers.dpx, _anywhere(previews.dpx), "the DPX user data"),
    "dng": Key(
        "the camera's levels and colour data",
        headers.dng,
        _anywhere(previews.dng),
        "the DNG's local tone map and binary tags",
    ),
    "instrument": Key("the instrument's settings", erased=_TEXT, copies=_IN_TEXT),
    "attached": Key("the gain map or other attached pictures", headers.attached, previews.attached),
    "motion": Key("the motion photo's clip", erased=_nothing),
    "heic_clip": Key("the HEIC's clip", erased=_nothing),
    "mrc": Key("the MRC header", headers.mrc),
    "zarr": Key(
        "OME-Zarr's attributes and pyramid", _late("zarr", "stripped"), _late("zarr", "erased"), _IN_TEXT
    ),
    "zarr_groups": Key("the OME-Zarr's labels and tables", erased=_nothing),
    "channel_names": Key("the channels' names"),
    "dicom": Key(
        "the DICOM attributes",
        _late("dicom", "stripped"),
        _late("dicom", "erased"),
        "DICOM's icons, overlays and binary attributes",
    ),
    "other_files": Key("the zip's files that are not images", erased=_nothing),
    "members": Key(stripped=headers.members),
    "video": Key(stripped=clips.stripped, erased=_anywhere(clips.erased), copies=_IN_TEXT),
    "sound": Key("the sound", _all),
}
