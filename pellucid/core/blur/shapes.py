"""The Gaussian, disc or straight streak that explains a spectrum best."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from pellucid.core.blur import spectra
from pellucid.core.filters import psfs
from pellucid.core.signal import Floats

Kind = Literal["gaussian", "disc", "motion"]

_SIZES: dict[Kind, Sequence[float]] = {
    "gaussian": np.geomspace(0.5, 5, 15).tolist(),
    "disc": np.geomspace(1.2, 9, 24).tolist(),
    "motion": [3, 4, 5, 6, 7.2, 8.5, 10, 12, 14, 16.5, 19.5, 23],
}
# Each round of the search tries this much more and less, as a share of the size.
_STEPS = (0.06, 0.03, 0.015)


class Shape(NamedTuple):
    """As the parameters of `deblur`."""

    kind: Kind
    size: float
    direction: float = 0

    def psf(self) -> psfs.Psf:
        if self.kind == "gaussian":
            return psfs.gaussian((self.size, self.size), (999, 999))
        return (
            psfs.disc(self.size, (1, 1))
            if self.kind == "disc"
            else psfs.motion(self.size, self.direction, (1, 1))
        )


NO_BLUR = Shape("gaussian", 0)


@cache
def _candidates() -> tuple[list[Shape], Floats]:
    shapes = [NO_BLUR, *(Shape(kind, size) for kind in ("gaussian", "disc") for size in _SIZES[kind])]
    for length in _SIZES["motion"]:
        count = 4 * math.ceil(length / 2.5)
        shapes += [Shape("motion", length, math.pi * step / count) for step in range(count)]
    return shapes, responses(shapes)


def responses(shapes: Sequence[Shape]) -> Floats:
    return np.array([spectra.response(shape.psf()) for shape in shapes])


def best_shapes(power: Floats) -> dict[Shape, float]:
    """The best of each kind and `NO_BLUR`, with their misfits."""
    shapes, known = _candidates()
    found = dict(zip(shapes, spectra.misfits(power, known).tolist(), strict=True))
    best = {NO_BLUR: found.pop(NO_BLUR)}
    for kind in _SIZES:
        shape = min((each for each in found if each.kind == kind), key=found.__getitem__)
        for step in _STEPS:
            turns = (-1, 0, 1) if kind == "motion" else (0,)
            near = [
                Shape(kind, shape.size * (1 + step * grown), shape.direction + 1.3 * step * turned)
                for grown in (-1, 0, 1)
                for turned in turns
            ]
            fits = spectra.misfits(power, responses(near))
            shape = near[fits.argmin()]
        best[shape] = float(fits.min())
    return best
