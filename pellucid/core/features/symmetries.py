"""Rotational symmetries of an orientation field, by the consistency operation (Westin 1994, section 5.1)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.normalized import radial
from pellucid.core.runtime import progress

Complexes = NDArray[np.complex64]

# A match counts half where clear structure fills this share of the window: a thin ring fills about a quarter.
_LEAST_FILL = 0.05


def symmetries(field: Complexes, radius: float, spacing: Sequence[float]) -> tuple[Complexes, Complexes]:
    """How well double angles, of magnitudes up to 1, match the patterns of first and of second order.

    That is (s4 s1 - s2 s3) / s4^2 of equation 5.16, which is 0 wherever the orientation does not turn, and
    has magnitude 1 for a perfect match. It fades where the window is nearly empty.
    """
    from scipy import fft

    window = radial(radius, spacing).within(field.shape)
    y, x = (offset * step for offset, step in zip(window.offsets(), spacing, strict=True))
    weights, turn = window.weights() * (np.hypot(y, x) > 0), np.exp(1j * np.arctan2(y, x))
    size = [
        fft.next_fast_len(length + reach) for length, reach in zip(field.shape, window.reach, strict=True)
    ]
    inside = tuple(
        slice(reach, reach + length) for length, reach in zip(field.shape, window.reach, strict=True)
    )
    spectra = fft.fft2(np.stack([field, np.abs(field)]), size)

    def products(order: int) -> Complexes:
        """Of the field and of its magnitude, with the filter of this order. Outside there is nothing."""
        progress.advance(order / 3)
        mirrored = (weights * turn.conj() ** order)[::-1, ::-1].astype(np.complex64)
        return np.asarray(fft.ifft2(spectra * fft.fft2(mirrored, size), overwrite_x=True)[:, *inside])

    s3, s4 = products(0)
    fill = np.maximum(s4.real, np.float32(1e-4))
    scale = 1 / (fill * fill + np.float32(_LEAST_FILL**2))
    first, second = ((fill * s1 - s2 * s3) * scale for s1, s2 in map(products, (1, 2)))
    return first, second
