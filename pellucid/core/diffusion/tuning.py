"""The time, the contrast and the diffusivities of each kind of diffusion, from the measured noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import Grid
from pellucid.core.filters.rings import Rings
from pellucid.core.noise import Noise
from pellucid.core.signal import Floats

# The times among which the best Gaussian is sought.
_LOG_TIMES = np.linspace(np.log(1e-4), np.log(30), 64)
# In working units: a contrast under this would overflow float32 when gradients are divided by it.
LEAST_CONTRAST = 1e-7
# The share of its own best blur that a smooth component gets on top: the best for colour photographs.
_SMOOTH_COMPONENT_BLUR = 0.7
# Weickert's alpha: the diffusivity across coherent structure.
_LEAK = 0.001


@dataclass(frozen=True)
class Tuning:
    #: The time is `time` times that of the best Gaussian blur, raised to `power`.
    time: float
    power: float
    #: Its share in 3-D, where more axes average.
    in_volume: float = 1.0
    #: The contrast, over the noise's standard deviation.
    contrast: float = 1.0
    #: The sigmas of the Gaussians before the gradient, and after its outer product.
    presmoothing: float = 0.0
    relaxation: float = 0.0

    def times(self, rings: Sequence[Rings], spacing: Sequence[float]) -> tuple[float, list[float]]:
        """The time for the most detailed component, and the linear diffusion that each then needs besides.

        Under a shared tensor, a smooth component such as colour would keep its noise where another is busy.
        """
        blurs = [best_blur(ring) for ring in rings]
        # Next to nothing flows between thick slices, so they count as planes.
        depth = max(sum(step**-2 for step in spacing) - 2, 0)
        time = self.time * min(blurs) ** self.power * self.in_volume**depth
        return time, [_SMOOTH_COMPONENT_BLUR * (blur - min(blurs)) for blur in blurs]

    def contrasts(self, noises: Sequence[Noise], grid: Grid) -> NDArray[np.float64]:
        """For each component, from the white noise that would disturb the gradient as much as its own."""
        squares = grid.squared_radius().astype(np.float64)
        gains = squares * np.exp(-squares * self.presmoothing**2)
        variances = [np.sum(gains * grid.noise_power(noise)) / np.sum(gains) for noise in noises]
        return np.asarray(np.maximum(self.contrast * np.sqrt(variances), LEAST_CONTRAST))


def best_blur(rings: Rings) -> float:
    """The variance of the Gaussian that leaves the least error."""
    errors = rings.blur_errors(np.exp(_LOG_TIMES))
    # A soft minimum, which moves little when the data do.
    weights = (errors.min() / errors) ** 200 if errors.min() > 0 else np.eye(len(errors))[0]
    return float(np.exp(np.average(_LOG_TIMES, weights=weights)))


# Tuned on scikit-image's photographs at sigma 8 to 50, and `in_volume` on a clip.
LINEAR = Tuning(time=1, power=1)
PERONA_MALIK = {
    "rational": Tuning(time=4.6, power=0.2, in_volume=0.7, contrast=0.8),
    "exponential": Tuning(time=1.9, power=0.35, in_volume=0.8, contrast=2.5),
}
ANISOTROPIC = {
    "fixed": Tuning(time=7, power=0.35, in_volume=0.5, contrast=0.4, presmoothing=0.7, relaxation=1.3),
    "recomputed": Tuning(time=10, power=0.2, in_volume=0.4, contrast=0.3, presmoothing=0.6, relaxation=1),
}
# For ridges about 9 samples apart, as in a fingerprint at 500 dpi. It closes gaps even without noise.
COHERENCE = Tuning(time=12, power=0, contrast=0.05, presmoothing=0.7, relaxation=4)


def edge_diffusivities(eigenvalues: Floats) -> Floats:
    """The lecture's exp(-lambda / m), for eigenvalues in units of m: no flow across an edge."""
    return np.asarray(np.exp(-np.clip(eigenvalues, 0, 40)))


def coherence_diffusivities(eigenvalues: Floats) -> Floats:
    """Flow only in the directions that vary much less than the first, as in Weickert's filter."""
    gaps = np.clip(eigenvalues[0] - eigenvalues, 0.16, 1e9)
    if len(eigenvalues) > 2:  # Across a fibre two directions vary, and the weaker must not pass for flat.
        gaps[1] = np.maximum(gaps[1] - 4 * np.maximum(eigenvalues[1] - eigenvalues[2], 0), 0.16)
    return np.asarray(_LEAK + (1 - _LEAK) * np.exp(-1 / (gaps * gaps)))
