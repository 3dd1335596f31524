"""What must be true of the result, for each kind of input that `auto` has harmed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from scenes.harm.specimen import Specimen
from scenes.measures import Array, Check, rms, wrapped

#: From a specimen and its restored image.
Target = Callable[[Specimen, Array], Check]

_UNDER_ONE = float(np.nextafter(1, 0))
#: In cycles per sample. A printed or projected pattern is finer than this.
_FINE = 0.1


def _sigma(specimen: Specimen) -> float:
    return float(1.4826 * np.median(np.abs(specimen.given - specimen.truth)))


def _share(estimate: Array, truth: Array) -> float:
    """The multiple of the truth that the estimate is nearest to."""
    return float(np.vdot(truth, estimate).real / np.vdot(truth, truth).real)


def error(most: float = _UNDER_ONE) -> Target:
    def check(specimen: Specimen, image: Array) -> Check:
        return Check(
            "error over the input's", specimen.error(image) / specimen.error(specimen.given), most=most
        )

    return check


def star_light(faintest: float, brightest: float, least: float) -> Target:
    """For stars that peak so many sigmas above the sky, which is the median over 21 by 21 samples.

    A star's light is the sum over 5 by 5 samples.
    """

    def check(specimen: Specimen, image: Array) -> Check:
        parts = (part.astype(np.float32) for part in (specimen.truth, image))
        above, kept = (part - ndimage.median_filter(part, 21) for part in parts)
        peaks = above / _sigma(specimen)
        is_star = (above == ndimage.maximum_filter(above, 7)) & (peaks > faintest) & (peaks < brightest)
        if specimen.valid is not None:
            is_star &= ndimage.minimum_filter(specimen.valid, 5)
        shares = ndimage.uniform_filter(kept, 5)[is_star] / ndimage.uniform_filter(above, 5)[is_star]
        return Check("median light kept", float(np.median(shares)), least)

    return check


def halved_in_decibels(specimen: Specimen, image: Array) -> Check:
    floor = specimen.given[specimen.given > 0].min()
    before, after = (
        rms(np.log(np.maximum(part, floor) / specimen.truth)) for part in (specimen.given, image)
    )
    return Check("error in dB over the input's", after / before, most=0.5)


def none_negative(specimen: Specimen, image: Array) -> Check:
    return Check("negative samples", int(np.count_nonzero(image < 0)), most=0)


def halved_relative_error(specimen: Specimen, image: Array) -> Check:
    before, after = (float(np.median(np.abs(part / specimen.truth - 1))) for part in (specimen.given, image))
    return Check("median relative error over the input's", after / before, most=0.5)


def zeros_stay(specimen: Specimen, image: Array) -> Check:
    return Check("zeros changed", int(np.count_nonzero(image[specimen.given == 0])), most=0)


def unchanged(specimen: Specimen, image: Array) -> Check:
    return Check("samples changed", int(np.count_nonzero(image != specimen.given)), most=0)


def pattern_stays(specimen: Specimen, image: Array) -> Check:
    """The pattern is the strongest peaks of each plane's spectrum, at fine scales."""
    height, width = image.shape[-2:]
    window = np.outer(np.hanning(height), np.hanning(width))
    is_fine = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width)) > _FINE
    true, kept = (is_fine * np.fft.rfft2(window * part) for part in (specimen.truth, image))
    peaks = np.abs(true) > np.abs(true).max(axis=(-2, -1), keepdims=True) / 2
    return Check("pattern kept", _share(kept[peaks], true[peaks]), 0.85)


def sites_stay_apart(specimen: Specimen, image: Array) -> Check:
    def differences(mosaic: Array) -> Array:
        sites = np.array([mosaic[row::2, column::2] for row, column in np.ndindex(2, 2)], float)
        # Smoothed, so that the scene's edges do not count.
        return np.asarray(ndimage.gaussian_filter(sites - sites.mean(axis=0), (0, 2, 2)))

    return Check("differences kept", _share(differences(image), differences(specimen.truth)), 0.9)


def power_stays(specimen: Specimen, image: Array) -> Check:
    return Check("power kept", (rms(np.abs(image)) / rms(np.abs(specimen.given))) ** 2, 0.8)


def halved_where_measured(specimen: Specimen, image: Array) -> Check:
    return error(0.5)(replace(specimen, valid=specimen.given > 0), image)


def none_hangs(specimen: Specimen, image: Array) -> Check:
    """A dropout may stay 0, or be filled from any surface near it."""
    nearest = ndimage.minimum_filter(specimen.truth, 11)
    return Check("hanging samples", int(np.count_nonzero((image > 0) & (image < 0.9 * nearest))), most=0)


def follows_the_ramp(specimen: Specimen, image: Array) -> Check:
    profile = np.mean(image - specimen.truth, axis=1)
    return Check("worst row's mean error, in levels", float(np.abs(profile).max()), most=0.15)


def hot_pixels_mended(specimen: Specimen, image: Array) -> Check:
    """Mended is taken to mean that four fifths of their error are gone."""
    is_hot = specimen.given - specimen.truth > 6 * _sigma(specimen)
    return replace(error(0.2)(replace(specimen, valid=is_hot), image), name="hot pixels' error left")


def ahead_of_pca(specimen: Specimen, image: Array) -> Check:
    """The peer is told each band's noise, and keeps the best number of components."""
    mean, sigmas = specimen.given.mean(axis=(0, 1)), np.std(specimen.given - specimen.truth, axis=(0, 1))
    whitened = (specimen.given - mean) / sigmas
    basis = np.linalg.eigh(np.tensordot(whitened, whitened, ((0, 1), (0, 1))))[1]
    projections = (whitened @ basis[:, -count:] @ basis[:, -count:].T for count in range(1, 11))
    peer = min(specimen.error(mean + sigmas * projection) for projection in projections)
    return Check("error over a whitened PCA's", specimen.error(image) / peer, most=_UNDER_ONE)


def no_cast(specimen: Specimen, image: Array) -> Check:
    """Clipping gives the input a cast of its own, so any colour between it and the truth's is right."""
    is_shadow = specimen.truth.max(axis=-1) < 20
    means = np.array([part[is_shadow].mean(axis=0) for part in (image, specimen.given, specimen.truth)])
    own, *right = means - np.roll(means, 1, axis=1)
    cast = np.abs(own - np.clip(own, np.min(right, axis=0), np.max(right, axis=0))).max()
    return Check("cast gained, in levels", float(cast), most=1.5)


def no_further_round_the_circle(specimen: Specimen, image: Array) -> Check:
    before, after = (rms(wrapped(part - specimen.truth)) for part in (specimen.given, image))
    return Check("error over the input's", after / before, most=1)
