"""`deblur`, never told sigma, beside scikit-image's filters at the setting that is best for each picture.

The frame is cut from a larger blurred picture, so light from outside falls into it. The peers get a padded
copy, without which they would ring at the borders.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import restoration

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures, listing
from pellucid.core.filters import psfs
from scenes.measures import Array, psnr
from scenes.noises import add_noise

_SIGMA, _CUT, _PAD = 2, 8, 24
_BLURS: dict[str, tuple[Array, dict[str, Any]]] = {
    "Gaussian 1.6": (psfs.gaussian((1.6, 1.6), (99, 99)), {"size": 1.6}),
    "disc 4": (psfs.disc(4, (1, 1)), {"kind": "disc", "size": 4}),
    "motion 13": (psfs.motion(13, 0.5, (1, 1)), {"kind": "motion", "size": 13, "direction": 0.5}),
}


def _peers(blurred: Array, psf: Array, truth: Array) -> tuple[float, float]:
    padded, inner = np.pad(blurred.clip(1, None), _PAD, "edge"), np.s_[_PAD:-_PAD, _PAD:-_PAD]
    wiener = (restoration.wiener(padded, psf, balance, clip=False) for balance in np.logspace(-3.5, -1, 11))
    lucy = (restoration.richardson_lucy(padded, psf, count, clip=False) for count in (5, 10, 20, 40))
    return max(psnr(image[inner], truth) for image in wiener), max(
        psnr(image[inner], truth) for image in lucy
    )


def run(data: Data) -> Iterator[Figure]:
    whole, frame = data.pictures("set12"), np.s_[_CUT:-_CUT, _CUT:-_CUT]
    pictures = Pictures(whole.name, [image[frame] for image in whole.images], whole.standard)
    for name, (psf, options) in _BLURS.items():
        blurred = [
            add_noise(ndimage.convolve(image, psf)[frame], _SIGMA, seed)
            for seed, image in enumerate(whole.images)
        ]
        results = [pellucid.enhance(image, "deblur", **options) for image in blurred]
        score, case = (
            pictures.score([result.image for result in results]),
            f"{whole.name}, {name}, noise {_SIGMA}",
        )
        wiener, lucy = np.mean(
            [_peers(image, psf, truth) for image, truth in zip(blurred, pictures.images, strict=True)], axis=0
        )
        beside = listing({"input": pictures.score(blurred), "Wiener": wiener, "Richardson-Lucy": lucy})
        yield Figure(case, f"{score:.2f} dB", beside, "ahead of both", score > max(wiener, lucy))
        found = calibration_figure(case, results, pictures.images)
        yield Figure(found.case, found.measured)
