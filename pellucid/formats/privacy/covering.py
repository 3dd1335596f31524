"""Painting over what was erased, in other pictures of the same scene."""

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.formats.contents import Array

Places = NDArray[np.bool_]
# In pixels of the other picture. Shrinking and coding spread a thing about this far.
_BLUR = 3


def covered(samples: Array, erased: Places) -> Array:
    """With the nearest other value, so that flags and labels stay valid. The last axes are Y and X."""
    places = _on_grid(erased, samples.shape[-2:])
    if places.all():
        return np.zeros_like(samples)
    rows, columns = scipy.ndimage.distance_transform_edt(places, return_distances=False, return_indices=True)
    return np.asarray(samples[..., rows, columns])


def smoothed_over(picture: Array, erased: Places) -> Array:
    """A smooth fill of a picture of whole numbers, whose axes are Y, X and C."""
    from pellucid.core.gaps.filling import interpolate  # Its kernels are slow to load.

    places = _on_grid(erased, picture.shape[:2])
    places = scipy.ndimage.maximum_filter(places, 2 * _BLUR + 1)
    if places.all():
        return np.zeros_like(picture)
    filled = interpolate(np.moveaxis(picture, -1, 0).astype(np.float32, "C"), (~places).astype(np.float32))
    return np.asarray(np.moveaxis(filled, 0, -1).round(), picture.dtype)


def _on_grid(erased: Places, sides: tuple[int, ...]) -> Places:
    """A pixel is marked if any that it covers is."""
    for axis, side in enumerate(sides):
        erased = np.logical_or.reduceat(erased, np.arange(side) * erased.shape[axis] // side, axis)
    return erased
