"""Whether a file declares that its values stand for classes, between which nothing lies."""

import re
from collections.abc import Mapping
from typing import Any, Literal

_PNG_PALETTE, _TIFF_PALETTE = 3, 3
# NIFTI_INTENT_LABEL and NIFTI_INTENT_NEURONAME.
_NIFTI_INTENTS = (1002, 1003)
_THEMATIC = re.compile(rb'name="LAYER_TYPE"[^>]*>thematic<')


def declared_classes(metadata: Mapping[str, Any]) -> Literal["labels", "table"] | None:
    """A table of colours may also be the palette of a picture."""
    if members := metadata.get("members"):
        kinds = {declared_classes(member.image.metadata) for member in members}
        return kinds.pop() if len(kinds) == 1 else None
    return "labels" if _has_labels(metadata) else "table" if _has_table(metadata) else None


def _has_labels(metadata: Mapping[str, Any]) -> bool:
    zarr = metadata["zarr"].attributes if "zarr" in metadata else {}
    return bool(
        ("nifti" in metadata and int(metadata["nifti"]["intent_code"]) in _NIFTI_INTENTS)
        or ("dicom" in metadata and metadata["dicom"].get("SegmentationType") in ("BINARY", "LABELMAP"))
        or any(re.fullmatch(r"Segment\d+_ID", field) for field in metadata.get("nrrd", ()))
        or "image-label" in zarr.get("ome", zarr)
        or _THEMATIC.search(metadata.get("gdal", b""))
    )


def _has_table(metadata: Mapping[str, Any]) -> bool:
    return bool(
        metadata.get("format") == "gif"
        or metadata.get("png_layout", {}).get("type") == _PNG_PALETTE
        or metadata.get("tiff", {}).get("photometric") == _TIFF_PALETTE
        or metadata.get("bmp_palette")
        or metadata.get("jpeg2000_palette")
        or metadata.get("pil_mode") in ("P", "PA")
        or ("dicom" in metadata and metadata["dicom"].get("PhotometricInterpretation") == "PALETTE COLOR")
        or ("video" in metadata and metadata["video"].pixels.name == "pal8")
    )
