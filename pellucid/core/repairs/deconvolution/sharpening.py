"""Inverse filtering of one component, in two rounds with a denoiser after each."""

from dataclasses import dataclass

import numpy as np

from pellucid.core.filters.gaussian import smooth
from pellucid.core.noise import Noise
from pellucid.core.repairs.deconvolution.inverse import Canvas, complete
from pellucid.core.repairs.deconvolution.powers import evident_noise, gradient_power, observed_power
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.steerable.multiscale import denoise

# These give the best PSNR on crops of photographs under Gaussian, disc and motion blur. The first inverse is
# regularised this much less than Wiener's, so that edges reach the denoiser,
_BOLDNESS = 0.16
# which is told of this much more noise, as the second round can bring detail back but hardly remove noise.
_CAUTION = 1.2
# The second inverse corrects the pilot, whose error has a flatter spectrum than a picture and this much less.
_PILOT_GAIN = 3.2
# Where only noise is seen, the gradient's power is taken to be this share of the noise's.
_LEAST_GRADIENT = 1e-3


@dataclass(frozen=True)
class SharpenedError:
    """The weights of the denoiser's error variance, and of the square of what was brought back."""

    kept: float
    regained: float


#: From `python -m training.fit`.
ERROR = SharpenedError(kept=2.7, regained=0.18)


def sharpen(
    canvas: Canvas, blurred: Floats, known: Floats | None, variance: float, strength: float
) -> tuple[Floats, Noise]:
    """The sharp component with amplified noise, and that noise.

    `blurred` holds at least white noise of this `variance`, and is only a guess where `known` is 0.
    """
    power = observed_power(canvas, blurred)
    gradient = max(gradient_power(canvas, power, variance), _LEAST_GRADIENT * variance)
    noise_power = np.maximum(evident_noise(canvas, power, variance, gradient), np.float32(variance))
    noise_power *= np.float32(strength**2)
    ratio = np.asarray(noise_power / np.float32(gradient), np.float32)
    observed, unknown = canvas.extended(blurred), np.ones(canvas.shape, bool)
    unknown[canvas.inner] = False if known is None else known == 0
    with progress.share(0.7):
        complete(canvas, observed, unknown, np.multiply(ratio, canvas.curvature))

    gain = canvas.inverse(np.multiply(_BOLDNESS * ratio, canvas.curvature))
    rough, amplified = canvas.filtered(observed, gain), canvas.noise_of(noise_power * np.square(np.abs(gain)))
    pilot = np.empty_like(rough)
    denoise(rough, amplified.scaled(_CAUTION), pilot, np.empty_like(rough))

    gain = canvas.inverse(np.multiply(_PILOT_GAIN * ratio, np.sqrt(canvas.curvature)))
    observed -= canvas.filtered(pilot, canvas.blur)
    pilot += canvas.filtered(observed, gain)
    return pilot[canvas.inner], canvas.noise_of(noise_power * np.square(np.abs(gain)))


def remaining_error(sharp: Floats, blurred: Floats, variance: Floats) -> None:
    """Turn the denoiser's error variance into the whole, in place.

    Detail that the blur wiped out lies where the denoiser is least sure, and where most was brought back.
    """
    regained = np.square(sharp - blurred)
    smooth(regained, 1.5, (1, 1))
    variance *= ERROR.kept * np.sqrt(variance / np.float32(max(variance.mean(dtype=np.float64), 1e-30)))
    variance += np.float32(ERROR.regained) * regained
