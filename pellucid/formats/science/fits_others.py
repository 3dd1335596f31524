"""The units of a FITS file beside the image that is restored."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from astropy.io import fits


def without_images(data: bytes, instead: Callable[[Any], bytes | None] = lambda _: None) -> bytes:
    """A whole file, in which each image is left out unless there is a unit to put `instead`."""
    parts = []
    with warnings.catch_warnings(action="ignore"):
        units = fits.open(io.BytesIO(data), do_not_scale_image_data=True, lazy_load_hdus=False)
        for index, unit in enumerate(units):
            place = units.fileinfo(index)
            if not unit.is_image or len(unit.shape) < 2:
                parts.append(data[place["hdrLoc"] : place["datLoc"] + place["datSpan"]])
            elif (other := instead(unit)) is not None:
                parts.append(other)
            elif not index:  # The primary header speaks for the whole file.
                parts.append(fits.PrimaryHDU(header=unit.header).header.tostring().encode())
    return b"".join(parts)
