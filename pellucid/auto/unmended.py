"""Faults that no step mends. They are told of, and count in the uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pellucid.auto import diagnose
from pellucid.core.filters.resample import enlarge
from pellucid.core.noise_model import rician
from pellucid.core.noise_model.measuring import measure_profile
from pellucid.core.noise_model.profile import NoiseProfile
from pellucid.core.noise_model.profiling import channel_sigmas
from pellucid.core.signal import Floats, Signal

_COMBED = (
    "The picture shows the comb of interlacing, which a single frame cannot confirm, so it was left in. To "
    "remove it, use the method deinterlace."
)
_BLOCKY = (
    "The clip is coarsely compressed. Its blocks were smoothed, but the detail is lost: a copy at a higher "
    "bit rate is the only remedy."
)
_RICIAN = (
    "The background has the noise of a magnitude image, as in MRI, which makes dark parts read too high. To "
    "remove that floor, set noise to rician."
)
#: The RMS error that a video codec leaves: as a factor and a power of its quantiser's step, in 8-bit levels,
#: and as a factor on the steps that show between its blocks. `python -m training.fit` fits both.
CODEC_ERROR = (0.421, 0.752)
BLOCK_ERROR = 1.41
# From this step on, which is H.264's QP 28 for a key frame, the loss is plain to see.
_COARSE_STEP = 16
# The sigma of the white noise that stands for the artefacts, as a share of that error.
_ARTEFACT_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Unmended:
    fault: str
    warning: str
    #: The variance of the error that it leaves. It broadcasts to the values. None if a step counts it.
    error: Floats | None
    action: str | None = None
    details: dict[str, Any] = field(default_factory=dict)


def codec_error(signal: Signal) -> float:
    """In working units, or 0. A still picture's blocks are a JPEG's, which `deblock` knows far more about."""
    if signal.axes != "TYX" or signal.certainty is not None:
        return 0.0
    step, level = signal.hints.get("quantiser", (0, 0))
    if step >= _COARSE_STEP:
        return float(CODEC_ERROR[0] * step ** CODEC_ERROR[1] * level / signal.units.scale)
    return BLOCK_ERROR * diagnose.block_steps(signal)


def with_artefacts(profile: NoiseProfile, signal: Signal, error: float) -> NoiseProfile:
    """White noise stands in for a codec's artefacts, unless the measured noise is larger."""
    sigma = _ARTEFACT_SHARE * error * signal.units.scale
    is_larger = profile.logarithm is not None or np.mean(np.square(channel_sigmas(profile))) >= sigma**2
    return profile if is_larger else measure_profile(signal, sigma, "white", trained=False)


def blocking(error: float) -> Unmended:
    """For an error in the caller's units."""
    return Unmended("blocking", _BLOCKY, None, "smoothed", {"error": error})


def left_in(signal: Signal, means: Floats, *, names_noise: bool) -> Iterator[Unmended]:
    """`means` are the denoised values."""
    if signal.axes == "YX" and diagnose.is_combed(signal):
        blocks = np.pad(diagnose.combs(signal.values), [(0, 0), (0, 2), (0, 1)], "edge")
        yield Unmended("interlacing", _COMBED, enlarge(blocks, (1, 8, 8), signal.values.shape))
    # Whether the floor is a fault depends on what the caller measures.
    if not names_noise and (sigma := rician.background_sigma(signal)):
        above = means - np.float32(signal.units.zero)
        error = np.square(above - rician.amplitudes_for(above, sigma))
        yield Unmended("rician floor", _RICIAN, error, details={"sigma": sigma * signal.units.scale})
