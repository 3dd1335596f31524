"""The noise model without the network: for those who must not use weights, and where no tile can be shown.

It takes only white noise for noise, unless the caller names another kind.
"""

from dataclasses import replace

import numpy as np

from pellucid.core.colour import decorrelate
from pellucid.core.network.cells import BAND_SIZES, CELL, as_cells, cell_spectra
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.blank import blank_areas
from pellucid.core.noise_model.clipping import clear_of_clips
from pellucid.core.noise_model.evidence import looks_white, top_evidence, white_evidence
from pellucid.core.noise_model.model import NoiseKind, NoiseModel
from pellucid.core.noise_model.profile import Source
from pellucid.core.noise_model.readings import Readings, Survey, read_closely
from pellucid.core.noise_model.scatter_sampling import Scatter
from pellucid.core.noise_model.spectrum import cross_spectra
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.noise_model.stabilising import fit_stabiliser
from pellucid.core.noise_model.tile_sampling import Tiles, as_planes
from pellucid.core.signal import Floats, Signal

# With fewer sites that look like noise, it is taken to be the same everywhere.
_FEWEST_SITES = 400
# The quietest cells stand for the noise: this share of them.
_QUIET_SHARE = 0.2
_MOST_TILES = 64
# Sites with this many times the variance of the quietest patches are texture.
_MOST_UNDERSTATED = 30
# Blank areas are looked for if this share of the neighbourhoods is blank.
_LEAST_BLANK = 0.002


def white_model(
    signal: Signal, where: Survey | None, lag: int = 0, readings: list[Readings] | None = None
) -> NoiseModel:
    """White noise that is the same everywhere.

    `lag` is as for `read`, and `readings` are the channels' own, where they are at hand.
    """

    def variance(values: Floats) -> float:
        return 0.0 if where is None else read_closely(values, where, lag).white_variance()

    own = [part.white_variance() for part in readings] if readings else [*map(variance, signal.values)]
    basis = decorrelate(signal, np.sqrt(own))
    variances = np.array(own if len(own) == 1 else [*map(variance, basis.components(signal.values))])
    if signal.channels > 3:
        # The fine texture of many bands adds up in the first components, and their own noise does not.
        variances = np.minimum(variances, basis.forward**2 @ own)
    noise = tuple(Noise.white(part**0.5, signal.ndim) for part in variances)
    return NoiseModel.white(_source(where, lag), signal, basis, noise)


def untrained_model(
    signal: Signal, kind: NoiseKind, where: Survey, lag: int, tiles: Tiles, floors: Table | None
) -> NoiseModel:
    readings = [read_closely(channel, where, lag) for channel in signal.values]
    has_blanks = all(part.blank > _LEAST_BLANK for part in readings)
    evidence = [white_evidence(part) for part in readings]
    is_white = looks_white(evidence, readings)
    if not is_white and kind in ("poisson", "speckle", "rician"):
        evidence = [
            top_evidence(part) if len(part) else sites for part, sites in zip(readings, evidence, strict=True)
        ]
    stabiliser = Stabiliser.plain(signal.channels)
    # Patches overlap, and those of a small signal say little that their neighbours do not.
    if min(*map(len, evidence), signal.values[0].size // CELL) >= _FEWEST_SITES:
        stabiliser, variances = fit_stabiliser(signal, kind, evidence, floors, trained=False)
        where = clear_of_clips(where, signal.values, stabiliser.clippings, float(variances.mean()) ** 0.5)
    stabilised = stabiliser.forward(signal)
    model = white_model(replace(signal, values=stabilised), where, lag)
    if stabiliser.changes_values and model.variance > 0:
        # The quietest patches understate noise that is not quite even.
        gain = np.clip(variances.mean() / model.variance, 1, _MOST_UNDERSTATED) ** 0.5
        model = model.with_noise([part.scaled(gain) for part in model.noise])
    model = replace(model, stabiliser=stabiliser, has_blanks=has_blanks)
    values = model.basis.components(stabilised)
    if (quiet := _quiet_cells(values, signal, tiles.evenly(_MOST_TILES))) is None:
        return model
    spectra = [cross_spectra(part[None], np.ones_like(part), [slice(1)]).noise(np.ones(1)) for part in quiet]
    if kind == "correlated":
        return model.with_noise([part.in_stack(signal.ndim) for part in spectra], "correlated")
    if kind == "auto" and not is_white:
        model = model.with_noise([Noise.white(0, signal.ndim)] * len(values))
    # What the quietest cells hold beyond the white noise may be noise too, or texture.
    found, most = (np.square(model.basis.channel_sigmas(part)) for part in (model.noise, spectra))
    return replace(model, doubt=tuple(np.maximum(most - found, 0).tolist()))


def _source(where: Survey | None, lag: int) -> Source:
    return "frame differences" if lag else "scattered samples" if isinstance(where, Scatter) else "patches"


def _quiet_cells(components: Floats, signal: Signal, tiles: Tiles) -> Floats | None:
    """The quietest whole cells of the tiles, less their slopes, as (components, cells, CELL, CELL)."""
    if not len(tiles):
        return None
    cells = as_cells(tiles.of(as_planes(components, signal.ndim))).reshape(len(components), -1, CELL, CELL)
    powers = np.einsum("b,bn->n", BAND_SIZES, cell_spectra(cells[0])[1])
    usable = ~blank_areas(cells[0], CELL // 2).any(axis=(1, 2))
    if signal.certainty is not None:
        certainty = as_cells(tiles.of(as_planes(signal.certainty, signal.ndim))).reshape(cells.shape[1:])
        usable &= certainty.all(axis=(1, 2))
    if not usable.any():
        return None
    quiet = usable & (powers <= np.quantile(powers[usable], _QUIET_SHARE))
    cells = cells[:, quiet] - cells[:, quiet].mean(axis=(2, 3), keepdims=True)
    ramp = np.linspace(-1, 1, CELL, dtype=np.float32)
    for slope in (ramp, ramp[:, None]):
        cells -= slope * (cells * slope).mean(axis=(2, 3), keepdims=True) / np.mean(ramp**2)
    return np.asarray(cells if signal.certainty is None else cells * np.sqrt(certainty[quiet]))
