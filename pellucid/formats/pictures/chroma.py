"""Halving colour so that it comes back as nearly as it can.

Encoders average neighbours, and the decoders of JPEG and WebP interpolate between the averages. That blurs
the colour of a picture again each time it is saved, unless the averages are sharpened first.
"""

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.tolerance import TO_YCBCR

# The inverse of interpolating and then averaging, which is the filter (1, 6, 1) / 8.
_SHARPENING = 2**0.5 * (8**0.5 - 3) ** np.abs(np.arange(-3, 4))
_SHARPENING /= _SHARPENING.sum()
_BAND_ROWS = 64


def presharpened(rgb: Array, steps: tuple[int, int]) -> Array:
    """8-bit YCbCr as in JPEG, for an encoder that averages chroma over so many rows and columns: 1 or 2."""
    (height, width), (down, across) = rgb.shape[:2], steps
    ycbcr = np.pad(rgb, ((0, -height % down), (0, -width % across), (0, 0)), "edge")
    chroma = np.empty((2, len(ycbcr) // down, ycbcr.shape[1] // across), np.float32)
    for top in range(0, len(ycbcr), _BAND_ROWS):
        band = ycbcr[top : top + _BAND_ROWS]
        planes = (TO_YCBCR @ band.reshape(-1, 3).astype(np.float32).T).reshape(3, *band.shape[:2])
        band[..., 0] = np.rint(planes[0])
        own = sum(planes[1:, row::down, column::across] for row, column in np.ndindex(steps))
        chroma[:, top // down : (top + _BAND_ROWS) // down] = own / (down * across)
    for axis in np.flatnonzero(np.array(steps) > 1).tolist():
        chroma = _sharpened(chroma, axis + 1)
    for channel, plane in enumerate(np.rint(chroma + 128).clip(0, 255).astype(np.uint8), 1):
        for row, column in np.ndindex(steps):
            ycbcr[row::down, column::across, channel] = plane
    return np.ascontiguousarray(ycbcr[:height, :width])


def _sharpened(planes: Array, axis: int) -> Array:
    """By hand, since loading SciPy's filters would take longer than writing a photograph."""
    reach, length = len(_SHARPENING) // 2, planes.shape[axis]
    padded = np.pad(planes, [(reach * (each == axis),) * 2 for each in range(3)], "symmetric")
    windows = np.moveaxis(
        np.lib.stride_tricks.sliding_window_view(padded, length, axis), [axis, -1], [0, axis + 1]
    )
    return np.asarray(sum(np.float32(weight) * own for weight, own in zip(_SHARPENING, windows, strict=True)))


def presharpened_rgb(frame: Array) -> Array:
    """The same for an encoder that takes RGB, with or without alpha, and halves chroma both ways."""
    rgb = frame[..., :3]
    ycbcr = presharpened(rgb, (2, 2)) - np.array([0, 128, 128], np.float32)
    ycbcr[..., 0] = rgb @ TO_YCBCR[0]
    sharpened = np.rint(ycbcr @ np.linalg.inv(TO_YCBCR).T).clip(0, 255).astype(np.uint8)
    return np.dstack([sharpened, frame[..., 3:]])
