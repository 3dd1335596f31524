"""Telling a slice that is restored as one of its series from a file that stands alone."""

import bisect
from contextlib import suppress
from pathlib import Path

import pydicom

from pellucid.image import Image

_NEIGHBOURS = 4
_IDENTIFIERS = ["SeriesInstanceUID", "SOPInstanceUID"]


def is_one_of_a_series(image: Image, path: Path | None) -> bool:
    """It has other slices beside it, or is blank, which nobody would restore for its own sake."""
    header = image.metadata["dicom"]
    if "ImagePositionPatient" not in header or int(header.get("NumberOfFrames") or 1) > 1:
        return False
    if (image.data == image.data.flat[0]).all():
        return True
    for other in _neighbours(path) if path else ():
        with suppress(Exception):  # Whatever else lies there.
            own = pydicom.dcmread(other, stop_before_pixels=True, specific_tags=_IDENTIFIERS)
            is_alike = own.SeriesInstanceUID == header.SeriesInstanceUID
            if is_alike and own.SOPInstanceUID != header.SOPInstanceUID:
                return True
    return False


def _neighbours(path: Path) -> list[Path]:
    """The files whose names come just before and after."""
    with suppress(OSError):
        others = sorted(each for each in path.parent.iterdir() if each != path)
        place = bisect.bisect(others, path)
        return [each for each in others[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS] if each.is_file()]
    return []
