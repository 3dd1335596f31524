"""One pass of the network: float filters, the 8-bit core, and float again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pellucid.core.network import bands, coding
from pellucid.core.network.briefing import Inputs
from pellucid.core.network.cells import BANDS, CELL
from pellucid.core.network.inputs import AS_GOOD_AS_BLANK
from pellucid.core.network.session import INPUTS, core
from pellucid.core.signal import Floats

_SIGNED = np.arange(256, dtype=np.float32) - 128
_SQUARED_CLAIMS = np.exp(2 * (coding.CLAIM_SLOPE * _SIGNED + coding.CLAIM_OFFSET))


class Found(NamedTuple):
    """In one tile."""

    #: In opponent colours.
    noise: Floats
    #: Each of three channels' squared error, at half size.
    variance: Floats
    #: For each cell: the noise's spectrum, and the chance that there is any, or NaN where the cell is blank.
    spectra: Floats
    votes: Floats


def forward(tiles: Sequence[Inputs]) -> list[Found]:
    """For tiles of one shape."""
    rows, columns = tiles[0].colours.shape[1:]
    shown = [
        np.empty((len(tiles), rows >> level, columns >> level, 2 * coding.FILTERS), np.uint8)
        for level in range(1, coding.SCALES + 1)
    ]
    split = [_split(tile, [part[index] for part in shown]) for index, tile in enumerate(tiles)]
    context = np.stack([tile.context.transpose(1, 2, 0) for tile in tiles]).view(np.uint8) ^ 128
    answers = core().run(None, dict(zip(INPUTS, [*shown, np.ascontiguousarray(context)], strict=True)))
    return [
        _joined(tile, split[index], [part[index] for part in answers]) for index, tile in enumerate(tiles)
    ]


def _split(tile: Inputs, shown: list[bands.Bytes]) -> list[tuple[Floats, Floats]]:
    """The coefficients and their units at each scale."""
    picture, scales = tile.colours, []
    for scale in range(coding.SCALES):
        units = bands.enlarged(tile.unit, CELL >> (scale + 1))
        coefficients, picture = bands.split(picture, units, scale, shown[scale])
        scales.append((coefficients, units))
    return scales


def _joined(tile: Inputs, scales: list[tuple[Floats, Floats]], answers: list[bands.Bytes]) -> Found:
    noise = np.zeros((len(tile.colours), *scales[-1][1].shape), np.float32)
    for scale in reversed(range(coding.SCALES)):
        noise = bands.join(*scales[scale], answers[scale], scale, noise)
    variance = _SQUARED_CLAIMS.take(answers[0][..., coding.CLAIMS].transpose(2, 0, 1)) * np.square(
        scales[0][1]
    )
    chances = scipy.special.expit(coding.ODDS_SLOPE * _SIGNED).take(answers[-1].transpose(2, 0, 1))
    shares = coding.MOST_SHARE * chances[coding.SHARES].reshape(tile.spectra.shape)
    own, typical = np.square(tile.spectra[::2, BANDS - 1])
    has_a_vote = tile.spectra[0].any(axis=0) & (own >= AS_GOOD_AS_BLANK * typical)
    votes = np.where(has_a_vote, chances[coding.VOTE], np.float32(np.nan))
    return Found(noise, variance, (shares * tile.spectra).sum(axis=0), votes)
