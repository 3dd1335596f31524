"""`auto` with no parameter: on white noise, on noise that is not white, and on pictures without noise."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import ndimage, special
from skimage import data as samples

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures, listing, score_figure
from benchmarks.peers import Denoiser, bm3d
from scenes.measures import Array, psnr
from scenes.pictures import drawing

# The peer takes half a minute for a megapixel, so only pictures up to this size are used.
_MOST_PIXELS = 256 * 256
_PHOTONS, _LOOKS, _BLURRED_SIGMA = 30, 10, 20


def _blurred(clean: Array, random: np.random.Generator) -> Array:
    noise = ndimage.gaussian_filter(random.standard_normal(clean.shape), 1)
    return np.asarray(clean + _BLURRED_SIGMA * noise / noise.std())


def _told_counts(peer: Denoiser, noisy: Array) -> Array:
    """Between Anscombe's root and its unbiased inverse (Mäkitalo and Foi 2011)."""
    root = np.maximum(peer(2 * np.sqrt(noisy * _PHOTONS / 255 + 3 / 8), 1), 1.5**0.5)
    counts = root**2 / 4 - 1 / 8 + 1.5**0.5 * (1 / (4 * root) + 5 / (8 * root**3)) - 11 / (8 * root**2)
    return np.asarray(counts * 255 / _PHOTONS)


def _told_looks(peer: Denoiser, noisy: Array) -> Array:
    """On the logarithm, whose bias and variance follow from the number of looks."""
    logs = peer(np.log(np.maximum(noisy, 0.5)), float(special.polygamma(1, _LOOKS)) ** 0.5)
    return np.asarray(np.exp(logs - special.digamma(_LOOKS) + np.log(_LOOKS)))


def _told_spectrum(peer: Denoiser, noisy: Array) -> Array:
    """bm3d takes a power spectrum whose mean is the variance times the number of samples."""
    point = np.zeros(noisy.shape)
    point[0, 0] = 1
    power = np.abs(np.fft.fft2(ndimage.gaussian_filter(point, 1, mode="wrap"))) ** 2
    return peer(noisy, power * (_BLURRED_SIGMA**2 * noisy.size / power.mean()))


#: How each noise is made, and how bm3d is told the truth about it.
_NOISES: dict[
    str, tuple[Callable[[Array, np.random.Generator], Array], Callable[[Denoiser, Array], Array]]
] = {
    f"Poisson, {_PHOTONS} photons at white": (
        lambda clean, random: random.poisson(clean * _PHOTONS / 255) * 255 / _PHOTONS,
        _told_counts,
    ),
    f"speckle, {_LOOKS} looks": (
        lambda clean, random: clean * random.gamma(_LOOKS, 1 / _LOOKS, clean.shape),
        _told_looks,
    ),
    f"noise of sigma {_BLURRED_SIGMA}, blurred by 1": (_blurred, _told_spectrum),
}


def _white(pictures: Pictures, sigmas: Sequence[int], least: Mapping[int, float]) -> Iterator[Figure]:
    for sigma in sigmas:
        results = [pellucid.enhance(image) for image in pictures.noisy(sigma)]
        score, case = pictures.score([result.image for result in results]), f"{pictures.name}, sigma {sigma}"
        if pictures.standard and sigma in least:
            yield score_figure(case, score, least[sigma])
        else:
            yield Figure(case, f"{score:.2f} dB")
        yield calibration_figure(case, results, pictures.images)


def _clip(clip: Pictures) -> Iterator[Figure]:
    result = pellucid.enhance(clip.noisy(20)[0], axes="TYX")
    score, case = clip.score([result.image]), f"{clip.name}, sigma 20"
    yield Figure(
        case, f"{score:.2f} dB", target="at least 35.78", met=score >= 35.78 if clip.standard else None
    )
    yield calibration_figure(case, [result], clip.images)


def _synthetic(pictures: Pictures) -> Iterator[Figure]:
    small = [image for image in pictures.images if image.size <= _MOST_PIXELS]
    pictures = Pictures(pictures.name, small or [image[:256, :256] for image in pictures.images], False)
    peer = bm3d()
    for name, (spoil, tell) in _NOISES.items():
        noisy = [spoil(image, np.random.default_rng(seed)) for seed, image in enumerate(pictures.images)]
        results = [pellucid.enhance(image) for image in noisy]
        score, case = pictures.score([result.image for result in results]), f"small {pictures.name}, {name}"
        beside = (
            "" if peer is None else f"bm3d, told {pictures.score([tell(peer, image) for image in noisy]):.2f}"
        )
        yield Figure(case, f"{score:.2f} dB", beside)
        yield calibration_figure(case, results, pictures.images)


def _clean(colour: Pictures) -> Iterator[Figure]:
    photographs = [image.astype(np.uint8) for image in colour.images]
    scores = {
        f"{colour.name}, worst": min(psnr(pellucid.enhance(image).image, image) for image in photographs)
    }
    for name in ("grass", "gravel", "text"):
        image = getattr(samples, name)()
        scores[name] = psnr(pellucid.enhance(image).image, image)
    shown = listing({name: np.inf if score > 200 else score for name, score in scores.items()}, ".1f")
    yield Figure("clean pictures", shown, target="each above 35 dB", met=min(scores.values()) > 35)
    changed = int(np.count_nonzero(pellucid.enhance(drawing()).image != drawing()))
    yield Figure("a drawing", f"{changed} samples changed", target="none", met=changed == 0)


def run(data: Data) -> Iterator[Figure]:
    yield from _white(data.pictures("set12"), (5, 10, 15, 25, 50), {15: 32.69, 25: 30.45, 50: 27.04})
    yield from _white(data.pictures("kodak"), (5, 15, 25, 50), {15: 33.59, 25: 30.88, 50: 27.43})
    if data.folder is not None:
        yield from _white(Data().pictures("kodak"), (10,), {})
    yield from _clip(data.clip())
    yield from _synthetic(data.pictures("set12"))
    yield from _clean(data.pictures("kodak"))
