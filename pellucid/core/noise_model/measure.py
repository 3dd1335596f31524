"""Measuring the whole model: first what keeps the noise from being stationary, then its spectrum."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pellucid.core.colour import decorrelate
from pellucid.core.noise import Noise
from pellucid.core.noise_model.bridging import bridge_gaps
from pellucid.core.noise_model.brightness import Curve, Law, find_curve
from pellucid.core.noise_model.clipping import Clipping, find_clipping
from pellucid.core.noise_model.frames import correlation_along, frame_pairs
from pellucid.core.noise_model.levels import Levels
from pellucid.core.noise_model.model import NoiseKind, NoiseModel, Source
from pellucid.core.noise_model.processed import as_processed, like_first
from pellucid.core.noise_model.readings import Readings, Survey, read, read_closely, survey
from pellucid.core.noise_model.shapes import Table
from pellucid.core.noise_model.spectrum import FEWEST_PATCHES, Spectrum, find_spectrum, is_white_at_the_top
from pellucid.core.noise_model.stabiliser import Stabiliser, known_places
from pellucid.core.noise_model.variation import Variation, find_variation
from pellucid.core.noise_model.waves import without_waves
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

_SURVEYED_SAMPLES = 1 << 14
# Blank areas are looked for if this share of the neighbourhoods is blank.
_LEAST_BLANK = 0.002
# Place alone is taken to explain the noise unless brightness leaves less than this share of its scatter.
_BRIGHTNESS_ADVANTAGE = 0.97


@dataclass(frozen=True, eq=False)
class _Probe:
    """How a signal is read."""

    signal: Signal
    where: Survey
    #: The flat step to the next frame, where differences are read.
    lag: int
    #: The number of known positions.
    known: int

    def room(self, readings: Readings) -> float:
        """How many of these neighbourhoods would fit side by side: the worth of overlapping readings."""
        return min(self.known * float(readings.kept.mean()) / readings.area, len(readings))


@dataclass(frozen=True, eq=False)
class _Channel:
    """What one channel shows before it is stabilised."""

    clipping: Clipping
    curve: Curve | None
    #: Corrected for clipping. The cosine energies are dropped where there are many channels.
    readings: Readings
    shown: Table
    levels: Levels | None


def measure_noise(signal: Signal, kind: NoiseKind) -> tuple[NoiseModel, Floats] | None:
    """The model and the signal's components under it, or None if no two known samples are neighbours."""
    if (where := survey(signal.shape, signal.certainty)) is None:
        return None
    with progress.stage(0, 0.5):
        bridged = bridge_gaps(signal, where)
        model = None if bridged is None else _measure(*bridged, kind)[0]
    if model is not None and model.kinds[0] != "white":
        return model, model.basis.components(model.stabiliser.forward(signal))
    with progress.stage(0.5, 1):
        return _measure(signal, where, kind)


def _measure(signal: Signal, where: Survey, kind: NoiseKind) -> tuple[NoiseModel, Floats]:
    known = signal.values[0].size if signal.certainty is None else np.count_nonzero(signal.certainty)
    probe = _Probe(signal, *(frame_pairs(signal, where) or (where, 0)), int(known))
    places = known_places(signal, _SURVEYED_SAMPLES)
    channels: list[_Channel] = []
    with progress.stage(0, 0.5):
        progress.steps(
            list(signal.values), lambda values: channels.append(_channel(probe, values, places, kind))
        )
    stabiliser = _stabiliser(probe, channels, kind)
    stable = replace(signal, values=stabiliser.forward(signal))
    basis = decorrelate(stable, _channel_sigmas(channels, stabiliser))
    values = basis.components(stable.values)
    with progress.stage(0.5, 1):
        spectra = _spectra(probe, values, channels, stabiliser, kind)
    along = _correlations_between_planes(probe, values[0], spectra[0])
    first = channels[0].readings
    source: Source = (
        "frame differences" if probe.lag else "scattered samples" if first.scattered else "patches"
    )
    return NoiseModel(
        source,
        stabiliser,
        basis,
        tuple("correlated" if part.kind == "white" and along.size > 1 else part.kind for part in spectra),
        tuple(Noise(np.multiply.outer(along, part.noise.autocovariance)) for part in spectra),
        tuple(
            Noise(np.multiply.outer(along, (part.removed or part.noise).autocovariance)) for part in spectra
        ),
        all(channel.readings.blank > _LEAST_BLANK for channel in channels),
    ), values


def clippings_at(signal: Signal, sigma: float) -> tuple[Clipping, ...]:
    """Each channel's clipping, where the noise is known."""
    places = known_places(signal, _SURVEYED_SAMPLES)
    return tuple(find_clipping(channel.reshape(-1)[places], sigma) for channel in signal.values)


def _channel(probe: _Probe, values: Floats, places: NDArray[np.int64], kind: NoiseKind) -> _Channel:
    readings = read_closely(values, probe.where, probe.lag)
    if not len(readings):
        return _Channel(Clipping(), None, readings, np.ones(0), None)
    rough = float(np.quantile(np.maximum(readings.low, readings.high), 0.1)) ** 0.5
    clipping, shown = find_clipping(values.reshape(-1)[places], rough), np.ones(len(readings))
    if clipping:
        shown = clipping.shown(readings)
        readings = readings.divided(shown)
    room, curve, levels = probe.room(readings), None, None
    if kind != "correlated" and room >= FEWEST_PATCHES:
        law: Law | None = kind if kind in ("poisson", "speckle") else None
        levels = Levels.of(readings, white=is_white_at_the_top(readings))
        curve = find_curve(levels, room, law)
        # Texture depends on brightness too. Only what proves to be noise once it is evened out counts.
        if curve is not None and law is None and not levels.white:
            spectrum = find_spectrum(readings.divided(curve.at(readings.means)), room)
            curve = curve if spectrum.sure and spectrum.noise.variance > 0 else None
    if probe.signal.channels > 1:
        readings = replace(readings, energies=None)
    return _Channel(clipping, curve, readings, shown, levels)


def _stabiliser(probe: _Probe, channels: list[_Channel], kind: NoiseKind) -> Stabiliser:
    curves, variation = tuple(channel.curve for channel in channels), None
    if kind == "auto":
        variation, alone = _variation(probe, max(channels, key=lambda channel: len(channel.readings)))
        curves = (None,) * len(channels) if alone else curves
    return Stabiliser(curves, tuple(channel.clipping for channel in channels), variation)


def _variation(probe: _Probe, channel: _Channel) -> tuple[Variation | None, bool]:
    """The variation that all channels share, and whether it explains what looked like a curve."""
    if (levels := channel.levels) is None:
        return None, False
    places, shape, room = channel.readings.places, probe.signal.shape, probe.room(channel.readings)
    alone = find_variation(levels, places, shape, room)
    if channel.curve is None:
        return alone, False
    evened = levels.divided(channel.curve.at(levels.means))
    further = find_variation(evened, places, shape, room)
    if further is not None:
        evened = evened.divided(further.at(places, shape) ** 2)
    if alone is not None:
        left = levels.divided(alone.at(places, shape) ** 2).scatter()
        if evened.scatter() > _BRIGHTNESS_ADVANTAGE * left and further is not None:
            return alone, True
    return further, False


def _channel_sigmas(channels: list[_Channel], stabiliser: Stabiliser) -> Table | None:
    """What to scale the channels by. A camera's are in one unit, and its noise hides from a white reading."""
    is_white = all(channel.levels is None or channel.levels.white for channel in channels)
    if len(channels) == 1 or (len(channels) == 3 and not is_white):
        return None
    evened = [
        channel.readings if curve is None else channel.readings.divided(curve.at(channel.readings.means))
        for channel, curve in zip(channels, stabiliser.curves, strict=True)
    ]
    return np.sqrt([readings.white_variance() for readings in evened])


def _spectra(
    probe: _Probe, values: Floats, channels: list[_Channel], stabiliser: Stabiliser, kind: NoiseKind
) -> list[Spectrum]:
    spectra: list[Spectrum] = []

    def work(component: Floats) -> None:
        if len(channels) == 1 and not stabiliser.changes_values:
            readings = channels[0].readings
        else:
            readings = _reread(probe, component, channels)
        # Speckle is as coarse as the beam that makes it, so naming it vouches for a correlated floor too.
        insist = kind == "correlated" or (kind == "speckle" and not is_white_at_the_top(readings))
        spectrum = find_spectrum(readings, probe.room(readings), insist=insist)
        if not insist:
            spectrum = without_waves(spectrum, component, probe.signal.certainty, readings.places, probe.lag)
        if kind == "auto" and not stabiliser.changes_values:
            if not spectra:
                spectrum = as_processed(spectrum, readings, values, probe.signal)
            elif probe.signal.channels == 3:
                spectrum = like_first(spectrum, spectra[0])
        spectra.append(spectrum)

    progress.steps(list(values), work)
    return spectra


def _reread(probe: _Probe, component: Floats, channels: list[_Channel]) -> Readings:
    """Mixing and stabilising hide ties, so the channels say which neighbourhoods show noise, and how much."""
    showing = [channel for channel in channels if len(channel.readings)] or channels
    if any(channel.readings.scattered for channel in showing) and showing[0].readings.blank > 0.5:
        return read_closely(component, probe.where, probe.lag)
    showing = [channel for channel in showing if len(channel.readings.kept) == len(showing[0].readings.kept)]
    votes, shown = np.zeros((2, len(showing[0].readings.kept)))
    for channel in showing:
        votes += channel.readings.kept
        shown[channel.readings.kept] += channel.shown
    kept = votes >= 0.75 * len(showing)
    if kept.sum() < 0.6 * np.count_nonzero(votes):
        kept = votes > 0
    readings = read(component, probe.where, probe.lag, kept).divided(shown[kept] / votes[kept])
    return replace(readings, counted=all(channel.readings.counted for channel in showing))


def _correlations_between_planes(probe: _Probe, component: Floats, spectrum: Spectrum) -> Table:
    """The noise's correlation along the axes before Y."""
    signal, lines = probe.signal, []
    for axis in range(signal.ndim - 2):
        is_measured = spectrum.sure and spectrum.noise.variance > 0 and not (axis == 0 and probe.lag)
        lines.append(correlation_along(signal, component, probe.where, axis) if is_measured else np.ones(1))
    return reduce(np.multiply.outer, lines, np.ones(()))
