"""Which blur a signal has, if any. Its sharpest parts decide, so a soft background counts for nothing."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pellucid.core.blur import shake, spectra
from pellucid.core.blur.shapes import NO_BLUR, Shape, best_shapes, responses
from pellucid.core.filters import psfs
from pellucid.core.filters.resample import shrink
from pellucid.core.filters.sampling import spread_out
from pellucid.core.ramp import ramp
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

_MOST_WINDOWS, _MOST_PLANES, _GLANCED = 900, 9, 48
# The shares of the windows, by their fine detail, that show the blur, and that could hold a sharp subject.
_SHOWING, _SHARPEST, _FEWEST = 0.5, 0.04, 3
# Such a subject's blur is under this share as wide as that of the rest.
_SHARPER = 0.6
# The share of the misfit without any blur that one must explain to be half believed, and fully.
_EXPLAINED = (0.35, 0.5)
# A misfit under this is usual for a sharp picture.
_USUAL_MISFIT = 0.12
# As standard deviations: a small picture is as sharp as pictures get up to the first, and blurred from the
# second. A large one is softer by nature, by this power of its number of samples.
_SOFT, _SMALL_PICTURE, _SOFTER = (0.66, 0.76), 500_000, 0.08
# A wider blur than this is sought again at half the size.
_WIDEST = 3.2
# Shake is sought where no shape leaves less misfit than this, and must then leave this share of the best
# one's.
_ILL_FITTING, _BETTER = 0.2, 0.7
_SHAKE_SIDE = 320
# A good estimate of it leaves less misfit than the first, and a useless one more than the second.
_UNFIT_SHAKE = (0.22, 0.4)
# Undoing a true blur makes the edges at least the second so much sparser, and a weave's false one under the
# first.
_SPARSER = (0.985, 1.02)


class Blur(NamedTuple):
    #: None for camera shake.
    shape: Shape | None
    psf: psfs.Psf
    #: From 0 to 1.
    belief: float

    @property
    def width(self) -> float:
        return psfs.width(self.psf)


SHARP = Blur(NO_BLUR, np.ones((1, 1)), 0)


def find_blur(planes: Floats, known: Floats | None, samples: int) -> Blur:
    """Of brightness as (planes, Y, X). `samples` are those of one whole plane."""
    chosen = spread_out(len(planes), _MOST_PLANES)
    planes, known = planes[chosen], None if known is None else known[chosen]
    found, scale = _at_one_size(planes, known), 1
    while (
        found.shape
        and found.belief
        and found.width > _WIDEST
        and min(planes.shape[1:]) >= 4 * spectra.SIDE
        and scale < 4
    ):
        planes, known = (
            shrink(planes, (1, 2, 2)),
            None if known is None else shrink(known, (1, 2, 2)) // 0.999,
        )
        if not (again := _at_one_size(planes, known)).shape or again.width < _WIDEST / 3 or again.belief < 1:
            break
        found, scale = again, 2 * scale
    if found.shape and scale > 1:
        shape = found.shape._replace(size=found.shape.size * scale)
        found = found._replace(shape=shape, psf=shape.psf())
    softer = max(samples / _SMALL_PICTURE, 1) ** _SOFTER
    belief = min(found.belief, ramp(found.width / softer, *_SOFT))
    return found._replace(belief=belief) if belief else SHARP


def looks_soft(plane: Floats) -> bool:
    """At a glance: whether a wide Gaussian explains the spectrum of its most detailed parts."""
    if min(plane.shape) < 2 * spectra.SIDE or not len(powers := _windows(plane[None], None, _GLANCED)[1]):
        return False
    fits = spectra.misfits(powers[: max(len(powers) // 8, _FEWEST)].mean(axis=0), _glanced_responses())
    return bool(fits.argmin() > 1 and _belief(fits.min(), fits[0]) == 1)


@cache
def _glanced_responses() -> Floats:
    return responses([Shape("gaussian", size) for size in (0, 0.7, 1.1, 1.5, 2, 2.8)])


def _at_one_size(planes: Floats, known: Floats | None) -> Blur:
    if min(planes.shape[1:]) < spectra.SIDE:
        return SHARP
    places, powers = _windows(planes, known)
    if not len(powers):
        return SHARP
    power = powers[: max(round(_SHOWING * len(powers)), _FEWEST)].mean(axis=0)
    found, misfit, unblurred = _best_shape(power)
    if misfit > _ILL_FITTING and unblurred > 2 * _ILL_FITTING and min(planes.shape[1:]) >= 3 * shake.SIDE:
        with progress.share(0.8):
            psf = shake.estimate_shake(_most_detailed(planes, places))
        own = float(spectra.misfits(power, spectra.response(psf)[None])[0])
        if own < _BETTER * misfit:
            found = Blur(None, psf, min(_belief(own, unblurred), 1 - ramp(own, *_UNFIT_SHAKE)))
    if not found.belief:
        return found
    sharpest = powers[: max(round(_SHARPEST * len(powers)), _FEWEST)].mean(axis=0)
    subject, of_subject, _ = _best_shape(sharpest)
    as_the_rest = float(spectra.misfits(sharpest, spectra.response(found.psf)[None])[0])
    if subject.width < _SHARPER * found.width and of_subject < _BETTER * as_the_rest:
        found = subject
    if found.belief and min(planes.shape[1:]) > 2 * max(found.psf.shape):
        detailed = _most_detailed(planes, places)
        belief = min(found.belief, ramp(shake.sparsity_gain(detailed, found.psf), *_SPARSER))
        return Blur(found.shape, found.psf if found.shape else shake.thinned(detailed, found.psf), belief)
    return SHARP


def _best_shape(power: Floats) -> tuple[Blur, float, float]:
    """With its misfit, and that without any blur."""
    fits = best_shapes(power)
    shape = min(fits, key=fits.__getitem__)
    return Blur(shape, shape.psf(), _belief(fits[shape], fits[NO_BLUR])), fits[shape], fits[NO_BLUR]


def _belief(misfit: float, unblurred: float) -> float:
    return ramp((unblurred - misfit) / max(unblurred, _USUAL_MISFIT), *_EXPLAINED)


def _windows(planes: Floats, known: Floats | None, count: int = _MOST_WINDOWS) -> tuple[np.ndarray, Floats]:
    """The corners and the periodograms of windows from all over, with the most fine detail first."""
    step = max(math.isqrt(planes.size // count), spectra.SIDE // 4)
    spans = (
        np.linspace(0, side - spectra.SIDE, (side - spectra.SIDE) // step + 1) for side in planes.shape[1:]
    )
    grid = np.meshgrid(np.arange(len(planes)), *(span.astype(int) for span in spans), indexing="ij")
    places = np.reshape(grid, (3, -1))

    def taken(array: Floats) -> Floats:
        return np.asarray(sliding_window_view(array, (spectra.SIDE,) * 2, axis=(1, 2))[*places])

    if known is not None:
        places = places[:, taken(known).all(axis=(1, 2))]
    powers = spectra.periodograms(taken(planes))
    detail = spectra.band_power(powers, 0.1, 0.25)
    order = np.argsort(-detail, kind="stable")[: np.count_nonzero(detail > 1e-12)]
    return places[:, order], powers[order]


def _most_detailed(planes: Floats, places: np.ndarray) -> Floats:
    """The square round that one of the most detailed windows which has most of the others near it."""
    best = places[:, : max(places.shape[1] // 5, 1)]
    is_near = (np.abs(best[1:, :, None] - best[1:, None]) < _SHAKE_SIDE // 2).all(axis=0) & (
        best[0] == best[0, :, None]
    )
    plane, *corner = best[:, is_near.sum(axis=1).argmax()]
    top, left = (
        max(min(at + (spectra.SIDE - _SHAKE_SIDE) // 2, side - _SHAKE_SIDE), 0)
        for at, side in zip(corner, planes.shape[1:], strict=True)
    )
    return np.ascontiguousarray(planes[plane, top : top + _SHAKE_SIDE, left : left + _SHAKE_SIDE])
