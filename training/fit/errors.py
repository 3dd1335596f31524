"""The error models of the filters, for the greatest likelihood of the true errors."""

import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import pellucid
from pellucid.core.denoising import residual
from pellucid.core.filters import psfs
from pellucid.core.filters.resample import shrink
from pellucid.core.gaps import filling
from pellucid.core.patches import error as patch_error
from pellucid.core.repairs.deconvolution import sharpening
from pellucid.core.repairs.jpeg import restoration
from pellucid.core.signal import Floats
from pellucid.core.steerable import band_error
from pellucid.registry import METHODS
from training.fit.material import Example, Material, with_white_noise
from training.fit.search import search
from training.simulation.operations import Random, as_bytes, log_uniform, normal

#: Gives the true errors, and the uncertainty that is claimed for them.
Case = Callable[[], tuple[Floats, Floats]]

# In nats a sample: what a claim loses that is off by a tenth.
_LEAST_GAIN = 0.005
_SIGMAS = (5, 50)
_COUNTS = {"YX": 40, "TYX": 6, "ZYX": 6, "TZYX": 5}
_SMOOTHERS = {2: ("adaptive", "scale_adaptive", "diffusion"), 3: ("adaptive", "diffusion"), 4: ("adaptive",)}


def _surprise(cases: Sequence[Case]) -> float:
    results = (case() for case in cases)
    return float(
        np.mean([np.mean((errors / claims) ** 2 / 2 + np.log(claims)) for errors, claims in results])
    )


def _denoised(example: Example, method: str, **options: Any) -> tuple[Floats, Floats]:
    declared: Any = METHODS[method]
    estimate = declared.function(example.noisy, declared.parse({"sigma": example.sigma, **options}))
    return estimate.values - example.truth, estimate.uncertainty


def _with_gaps(random: Random, example: Example) -> Case:
    known = random.random(example.noisy.shape) > random.uniform(0.02, 0.9)
    noisy = replace(example.noisy, values=example.noisy.values * known, certainty=known.astype(np.float32))
    return partial(_denoised, replace(example, noisy=noisy), "steerable")


def _blurred(random: Random, example: Example) -> Case:
    size, sigma = random.uniform(1, 2), log_uniform(random, 0.5, 3) / 255
    psf = [
        psfs.gaussian((size, size), (99, 99)),
        psfs.disc(2 * size, (1, 1)),
        psfs.motion(7 * size, 0.5, (1, 1)),
    ][int(random.integers(3))]
    # Reduced, a photograph is as sharp as the best are, and so loses most.
    truth = as_bytes(np.squeeze(shrink(example.truth, (1, 2, 2)).transpose(1, 2, 0))).astype(np.float32)
    blurred = np.rint(
        ndimage.convolve(truth, psf, axes=(0, 1)) + 255 * sigma * normal(random, truth.shape)
    ).clip(0, 255)
    quality = int(random.integers(70, 96))
    Image.fromarray(blurred.astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG" if quality % 2 else "PNG", quality=quality
    )

    def case() -> tuple[Floats, Floats]:
        result = pellucid.enhance(file.getvalue(), "deblur", psf=psf, effort="fast")
        return result.image - truth, result.outputs["uncertainty"]

    return case


def _compressed(random: Random, example: Example) -> Case:
    truth, file = as_bytes(np.squeeze(example.truth.transpose(1, 2, 0))), io.BytesIO()
    Image.fromarray(truth).save(file, "JPEG", quality=int(log_uniform(random, 10, 80)))

    def case() -> tuple[Floats, Floats]:
        result = pellucid.enhance(pellucid.read(file.getvalue()), "deblock", effort="fast")
        return result.image - truth.astype(np.float32), result.outputs["uncertainty"]

    return case


def fit_error_models(random: Random, material: Material) -> None:
    """The steerable filter's comes first, since the others build on it."""
    examples = {
        axes: with_white_noise(random, material, axes, count, _SIGMAS) for axes, count in _COUNTS.items()
    }
    by_dimensions = {2: examples["YX"], 3: examples["TYX"] + examples["ZYX"], 4: examples["TZYX"]}

    def fit(module: Any, name: str, key: int | str | None, cases: Sequence[Case]) -> None:
        search(module, name, key, partial(_surprise, cases), _LEAST_GAIN)

    for ndim, some in by_dimensions.items():
        for name in ("FINEST", "COARSER"):
            fit(band_error, name, ndim, [partial(_denoised, one, "steerable") for one in some])
        methods = _SMOOTHERS[ndim]
        cases = [partial(_denoised, one, methods[at % len(methods)]) for at, one in enumerate(some[::2])]
        fit(residual, "MODELS", ndim, cases)
    for axes in ("YX", "TYX", "ZYX"):
        fit(
            patch_error, "ERROR_MODELS", axes[0], [partial(_denoised, one, "patch") for one in examples[axes]]
        )
    planes = examples["YX"][::2]
    fit(filling, "GAP_ERROR", None, [_with_gaps(random, one) for one in planes])
    fit(sharpening, "ERROR", None, [_blurred(random, one) for one in planes])
    fit(restoration, "ERROR", None, [_compressed(random, one) for one in planes])
