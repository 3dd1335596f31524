"""Inverse filtering of one component, in two rounds with a denoiser after each."""

from dataclasses import dataclass

import numpy as np

from pellucid.core.filters.gaussian import smooth
from pellucid.core.noise import Noise
from pellucid.core.repairs.deconvolution.inverse import Canvas, completed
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
# The gradient's power is at least this share of the noise's, or the inverse would erase a lone detail.
_LEAST_GRADIENT = 0.5
# So many times what was brought back.
_MOST_LOST = 3


@dataclass(frozen=True)
class SharpenedError:
    """The weights of the denoiser's error variance, of the square of what was brought back, and of the
    power that the blur is expected to have wiped out.
    """

    kept: float
    regained: float
    lost: float


#: Rounded from `python -m training.fit`, then adjusted for coverage on kodak.
ERROR = SharpenedError(kept=2.1, regained=0.05, lost=0.25)


def sharpen(
    canvas: Canvas, blurred: Floats, known: Floats | None, variance: float, strength: float, doubt: float
) -> tuple[Floats, Noise, float]:
    """The sharp component with amplified noise, that noise, and the power of the detail that is lost.

    `blurred` holds at least white noise of this `variance`, and is only a guess where `known` is 0.
    The blur's response may be off by the share `doubt`.
    """
    power = observed_power(canvas, blurred)
    gradient = max(gradient_power(canvas, power, variance), _LEAST_GRADIENT * variance)
    noise_power = evident_noise(canvas, power, variance, gradient, doubt)
    noise_power *= np.float32(strength**2)
    ratio = np.asarray(noise_power / np.float32(gradient), np.float32)
    with progress.share(0.7):
        observed = completed(canvas, blurred, known, ratio)

    gain = canvas.inverse(np.multiply(_BOLDNESS * ratio, canvas.curvature))
    rough, amplified = canvas.filtered(observed, gain), canvas.noise_of(noise_power * np.square(np.abs(gain)))
    pilot = np.empty_like(rough)
    denoise(rough, amplified.scaled(_CAUTION), pilot, np.empty_like(rough))

    gain = canvas.inverse(np.multiply(_PILOT_GAIN * ratio, np.sqrt(canvas.curvature)))
    observed -= canvas.filtered(pilot, canvas.blur)
    pilot += canvas.filtered(observed, gain)
    # The share of each frequency that Wiener's filter gives up.
    given_up = ratio * canvas.curvature / (canvas.blur_power + ratio * canvas.curvature)
    lost = gradient * float(np.mean(np.square(given_up) / canvas.curvature, dtype=np.float64))
    return pilot[canvas.inner], canvas.noise_of(noise_power * np.square(np.abs(gain))), lost


def remaining_error(sharp: Floats, blurred: Floats, variance: Floats, lost: float) -> None:
    """Turn the denoiser's error variance into the whole, in place.

    Detail that the blur wiped out lies where the denoiser is least sure, and where most was brought back.
    """
    regained = np.square(sharp - blurred)
    smooth(regained, 2.5, (1, 1))
    variance *= ERROR.kept * np.sqrt(variance / np.float32(max(variance.mean(dtype=np.float64), 1e-30)))
    variance += np.float32(ERROR.regained) * regained
    # Fine texture is lost whole, so little of it is brought back.
    spread = np.sqrt(regained.clip(0))
    lost = min(lost, _MOST_LOST * regained.mean(dtype=np.float64))
    variance += np.float32(ERROR.lost * lost / max(spread.mean(dtype=np.float64), 1e-30)) * spread
