"""The artefacts of JPEG as noise, and the bounds that the file sets on the truth."""

from dataclasses import dataclass

import numpy as np
import scipy

from pellucid.core.filters.gaussian import smooth
from pellucid.core.noise import Noise
from pellucid.core.repairs.jpeg.coding import SIDE, Coding, Plane, from_blocks, to_blocks
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

# The constants give the best PSNR on crops of photographs at qualities 10 to 80. In 8-bit levels, the noise
# that stands for the artefacts is this factor times this power of the table's coarseness.
_FACTOR, _POWER = 2.2, 0.45
# For colour it is this much weaker, and has this correlation between neighbours in the stored plane.
_CHROMA_FACTOR, _CHROMA_CORRELATION = 0.87, 0.3
# The error of a denoised coefficient, relative to that noise.
_SPREAD = 0.85
_REACH = 12
_BLOCKS_AT_ONCE = 2048


@dataclass(frozen=True)
class DeblockedError:
    """The weights of the denoiser's error variance, of the squared change, and of the artefacts' variance."""

    kept: float
    changed: float
    floor: float


#: From `python -m training.fit`.
ERROR = DeblockedError(kept=1.2, changed=1.9, floor=0.025)


def artefact_noise(coding: Coding, index: int) -> Noise:
    """The stationary noise that best stands for one component's blocks and ringing, in working units."""
    if (plane := coding.planes[index]) is None:
        return Noise.white(0, 2)
    coarseness = plane.coarseness / coding.depth
    sigma = min(_FACTOR * coarseness**_POWER, coarseness) * coding.depth * coding.level
    if not (coding.ycbcr and index in (1, 2)):
        return Noise.white(sigma, 2)
    lags = np.abs(np.arange(-_REACH, _REACH + 1))
    down, across = (_CHROMA_CORRELATION ** (lags / factor) for factor in plane.factors)
    return Noise(np.outer(down, across)).scaled(_CHROMA_FACTOR * sigma)


def remaining_error(estimate: Floats, decoded: Floats, noise: Noise, variance: Floats) -> None:
    """Turn the denoiser's error variance into the whole, in place. Detail was lost where ringing was."""
    changed = np.square(estimate - decoded)
    smooth(changed, SIDE / 3, (1, 1))
    variance *= np.float32(ERROR.kept)
    variance += np.float32(ERROR.changed) * changed + np.float32(ERROR.floor * noise.variance)


def constrain(estimate: Floats, decoded: Floats, plane: Plane, level: float, noise: Noise) -> None:
    """Draw an estimate, in place, into the cells that the file's coefficients were rounded from.

    Each coefficient becomes the mean of its own error distribution within the cell.
    """
    own, stored = plane.reduced(estimate), plane.stored(decoded)
    steps = (plane.table * level).astype(np.float32)
    spread = np.clip(_SPREAD * noise.sigma / steps, 1e-3, 10).astype(np.float32)
    change = np.empty_like(own)

    def work(run: slice) -> None:
        rows = slice(SIDE * run.start, SIDE * run.stop)
        offsets = to_blocks(own[rows] - stored[rows]) / steps
        change[rows] = from_blocks((_mean_in_cell(offsets, spread) - offsets) * steps)

    map_runs(work, len(own) // SIDE, max(_BLOCKS_AT_ONCE * SIDE // own.shape[1], 1))
    estimate += plane.expanded(change, estimate.shape)


def _mean_in_cell(centres: Floats, spread: Floats) -> Floats:
    """The mean of Gaussians that are cut off outside -1/2 to 1/2."""
    near = np.minimum(np.abs(centres), 0.5 + 4 * spread)  # Further out, the mean hardly moves.
    low, high = (-0.5 - near) / spread, (0.5 - near) / spread
    density = (np.exp(-0.5 * low * low) - np.exp(-0.5 * high * high)) / np.float32(np.sqrt(2 * np.pi))
    return np.asarray(
        np.sign(centres) * (near + spread * density / (scipy.special.ndtr(high) - scipy.special.ndtr(low)))
    )
