"""Measuring the whole model. The network tells noise from texture; the rest is arithmetic on its answer."""

import math
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from pellucid.core.certainty import PLAINLY_VISIBLE
from pellucid.core.colour import decorrelate, is_grey
from pellucid.core.filters.resample import enlarge
from pellucid.core.network import fitted
from pellucid.core.network.cells import CELL
from pellucid.core.network.vote import belief, mean_vote
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.dependence import MOST_RATIO
from pellucid.core.noise_model.frames import correlation_along, frame_pairs
from pellucid.core.noise_model.model import NoiseKind, NoiseModel
from pellucid.core.noise_model.plain import BURIED, PlainReading, disagreement
from pellucid.core.noise_model.profile import Source
from pellucid.core.noise_model.readings import Survey, survey
from pellucid.core.noise_model.residuals import SITE, Residuals, cell_powers, find_residuals, pooled, repeated
from pellucid.core.noise_model.spectrum import CrossSpectra, colouring, cross_spectra
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.noise_model.stabilising import fit_stabiliser
from pellucid.core.noise_model.tile_sampling import Tiles, candidate_tiles
from pellucid.core.noise_model.untrained import untrained_model, white_model
from pellucid.core.noise_model.variation import may_be_even, plane_floors
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

#: A first look at this many tiles settles plain white noise. Any other gets a closer one.
FIRST_TILES, CLOSER_TILES = 8, 64
# Neighbouring slices whose sigmas differ by this factor do not share their noise.
_UNSHARED = 8.0
# Noise that lasts, as after a codec, still shows half of its variance in differences over this many frames.
_LASTING_LAG, _LASTING = 2, math.log(2)
# Under this belief, quiet patches overrule the network if they show this many times its variance.
_DOUBTFUL_BELIEF, _OVERLOOKED = 0.5, 4
# Keeps a ratio within float32 where the model expects no noise at all.
_MOST_EXCESS = np.float32(1e20)


def measure_noise(signal: Signal, kind: NoiseKind, trained: bool) -> NoiseModel:
    if signal.channels > 1 and is_grey(signal.values):
        model = measure_noise(replace(signal, values=signal.values[:1]), kind, trained)
        return model.for_equal_channels(signal.channels)
    if (where := survey(signal.shape, signal.certainty)) is None:
        return white_model(signal, None)
    floors = plane_floors(signal, least_spread=fitted.PLAIN_SCATTER)
    tiles, (pairs, lag) = candidate_tiles(signal, floors), frame_pairs(signal, where) or (where, 0)
    with progress.share(0.2):
        first = find_residuals(signal, tiles.evenly(FIRST_TILES)) if trained and len(tiles) else None
    # A difference between frames of unlike noise tells of neither.
    untrained = partial(
        untrained_model, signal, kind, *((pairs, lag) if floors is None else (where, 0)), tiles, floors
    )
    if first is None:
        return untrained()
    is_worth_a_try = kind == "auto" and (floors is None or may_be_even(signal, MOST_RATIO))
    plain = PlainReading(signal, first, pairs, lag) if is_worth_a_try else None
    if plain and plain.needs_no_closer_look():
        return _between_planes(plain.model(), signal, where, lag)
    model, has_lost_the_vote = _closer_model(signal, kind, tiles, first, lag, floors)
    # Patches see only where the scene is quiet, so they cannot refute a law of brightness.
    is_lawful = model.belief == 1 and model.name in ("poisson", "speckle")
    if plain and not is_lawful and plain.is_plain_by_itself:
        model = plain.model()
    elif has_lost_the_vote:
        model = _second_opinion(model, untrained())
    return _between_planes(model, signal, where, lag) if model.trained else model


def _second_opinion(model: NoiseModel, classical: NoiseModel) -> NoiseModel:
    """Noise that is plainly white and strong needs no vote. Less may be noise all the same."""
    if classical.variance > max(_OVERLOOKED * model.variance, PLAINLY_VISIBLE**2):
        return replace(classical, doubt=())
    doubts = np.square(classical.basis.channel_sigmas(classical.noise)) + (classical.doubt or 0)
    return replace(model, doubt=tuple(((1 - model.belief) * doubts).tolist()))


def _closer_model(
    signal: Signal, kind: NoiseKind, tiles: Tiles, first: Residuals, lag: int, floors: Table | None
) -> tuple[NoiseModel, bool]:
    """And whether the network doubts that there is noise. Whoever names the noise vouches for it."""
    residuals, is_paired = _closer_look(signal, tiles, first, lag)
    model = _model(signal, kind, residuals.believed(floors, vouched=kind != "auto"), floors)
    voted = belief(mean_vote(residuals.votes))
    source: Source = "frame differences" if is_paired else "network"
    model = replace(model, belief=voted if kind == "auto" else 1.0, source=source)
    if (signal.ndim > 2 or len(residuals.groups) > 1) and model.variance > 0:
        # A filter across planes or bands does beat the network, so only doubt about what is noise remains.
        model = replace(model, least_errors=tuple((1 - model.belief) * part for part in model.least_errors))
    return model, voted < _DOUBTFUL_BELIEF


def _closer_look(signal: Signal, tiles: Tiles, first: Residuals, lag: int) -> tuple[Residuals, bool]:
    """And whether it is at differences between frames, where a texture that stands still cancels."""
    # A tile of three colours tells about as much as two grey ones.
    worth = 2 if first.are_colours else len(first.groups)
    chosen = tiles.evenly(max(CLOSER_TILES // worth, FIRST_TILES))
    # A texture that moves slowly passes for noise that lasts, so in a clip differences are always tried.
    is_buried = signal.axes == "TYX" and first.noise_shares().max() < BURIED
    if signal.axes == "TYX" or lag:
        step = lag // math.prod(signal.shape[-2:]) or 1
        planes, least = (step, fitted.WHITE_DISAGREEMENT) if lag or is_buried else (_LASTING_LAG, _LASTING)
        with progress.uncounted():
            moved = find_residuals(signal, first.tiles, planes)
        if moved and disagreement(first.variance(), moved.variance()) > least:
            return find_residuals(signal, chosen, step) or moved, True
    return (find_residuals(signal, chosen) if len(chosen) > FIRST_TILES else None) or first, False


def _model(signal: Signal, kind: NoiseKind, residuals: Residuals, floors: Table | None) -> NoiseModel:
    # Only white noise is likely to have been clipped as it is. A camera's channels are in one unit.
    is_coloured = residuals.slope() > fitted.PLAIN_SCATTER
    is_camera = residuals.are_colours and is_coloured
    stabiliser, variances = fit_stabiliser(
        signal, kind, residuals.evidence(), floors, trained=True, unclip=not is_coloured
    )
    stabiliser = stabiliser.with_stretches(_stretches(residuals, stabiliser))
    spectra = evened_spectra(residuals, stabiliser, variances)
    own = [spectra.noise(weights) for weights in np.eye(signal.channels)]
    sigmas = None if is_camera else np.array([part.sigma for part in own])
    basis = decorrelate(signal, sigmas, partial(stabiliser.forward_at, signal))
    planes = [spectra.noise(weights) for weights in basis.forward]
    correlated = [kind == "correlated" or colouring(part) > fitted.WHITE_SCATTER for part in planes]
    noise = [
        (part if is_correlated else Noise.white(part.sigma, 2)).in_stack(signal.ndim)
        for part, is_correlated in zip(planes, correlated, strict=True)
    ]
    usable = repeated(residuals.cell_certainty, CELL // 2) > 0
    return NoiseModel(
        "network",
        stabiliser,
        basis,
        kinds=tuple("correlated" if is_correlated else "white" for is_correlated in correlated),
        noise=tuple(noise),
        has_blanks=residuals.has_blanks,
        trained=True,
        least_errors=tuple(np.median(residuals.errors[:, usable], axis=1).tolist()),
    )


def _stretches(residuals: Residuals, stabiliser: Stabiliser) -> list[float]:
    """For each channel, the residual's variance behind the curve, over what the curve's slope predicts."""
    if not any(stabiliser.curves):
        return [1.0] * len(stabiliser.curves)
    curved = stabiliser.evened(residuals.levels + residuals.noise) - stabiliser.evened(residuals.levels)
    straight = residuals.noise / replace(stabiliser, variation=None).relative_sigmas(residuals.levels)
    behind, predicted = (
        np.einsum(
            "ctyx,tyx->c", pooled(np.square(part), CELL), residuals.purity.mean(axis=0), dtype=np.float64
        )
        for part in (curved, straight)
    )
    return list(((behind + 1e-30) / (predicted + 1e-30)).tolist())


def evened_spectra(residuals: Residuals, stabiliser: Stabiliser, variances: Table) -> CrossSpectra:
    """Of the noise as the stabiliser leaves it."""
    levels, found = pooled(residuals.levels, SITE), residuals.site_variances()
    shown, expected = residuals.shown(stabiliser.clippings), np.empty_like(found)
    for index, curve in enumerate(stabiliser.curves):
        expected[index] = variances[index] * (1 if curve is None else curve.at(levels[index]))
    scale = 1 / shown
    if stabiliser.variation is not None:
        places = residuals.tiles.places(residuals.positions, SITE)
        factors = np.square(stabiliser.variation.at(places, residuals.positions))
        expected, scale = expected * factors, scale / factors
    # A cell far above the model is texture that was mistaken, or a wild value, and is held down to it.
    excess = pooled(found / (shown * expected + found / _MOST_EXCESS + np.float32(1e-30)), CELL // SITE)
    held = np.minimum(MOST_RATIO / (excess + np.float32(1e-30)), 1)
    noise = stabiliser.evened(residuals.levels + residuals.noise) - stabiliser.evened(residuals.levels)
    factors = np.sqrt(repeated(scale, SITE) * repeated(held, CELL) * residuals.certainty)
    purity = residuals.purity.mean(axis=0)
    gains = _gains(
        residuals, purity * held * residuals.cell_certainty / (pooled(expected, CELL // SITE) + 1e-30)
    )
    weights = enlarge(np.sqrt(purity), (1, CELL, CELL), noise.shape[1:]) * (residuals.certainty > 0)
    given = stabiliser.evened(residuals.given)
    given -= given.mean(axis=(2, 3), keepdims=True)
    return cross_spectra(noise * factors, weights, residuals.groups, gains, given * factors)


def _gains(residuals: Residuals, weights: Floats) -> Table:
    """The judged power, if the cells hold that much, over the residual's. Shaped as for `cross_spectra`."""
    cells = np.array([weights[group].min(axis=0) for group in residuals.groups], np.float64)
    parts = (residuals.powers, residuals.own_powers, cell_powers(residuals.noise, residuals.groups))
    judged, own, taken = (np.einsum("gkbtyx,gtyx->gkb", part, cells) for part in parts)
    return np.asarray(np.divide(np.minimum(judged, own), taken, out=np.zeros_like(taken), where=taken > 0))


def _between_planes(model: NoiseModel, signal: Signal, where: Survey, lag: int) -> NoiseModel:
    """With the noise's correlation along the axes before Y."""
    has_jumps = model.stabiliser.variation is not None and model.stabiliser.variation.jumps(_UNSHARED)
    if signal.ndim == 2 or model.variance == 0 or has_jumps:
        return model
    if signal.ndim == 3 and lag:
        return model
    values = model.components(signal)
    lines = [
        np.ones(1) if axis == 0 and lag else correlation_along(signal, values[0], where, axis)
        for axis in range(signal.ndim - 2)
    ]
    if (along := reduce(np.multiply.outer, lines)).size == 1:
        return model
    planes = [part.autocovariance.reshape(part.autocovariance.shape[-2:]) for part in model.noise]
    return model.with_noise([Noise(np.multiply.outer(along, plane)) for plane in planes], "correlated")
