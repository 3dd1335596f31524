"""Between a noise model, which is in one signal's working units, and its public profile."""

import math
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from pellucid.core.colour import Basis, decorrelate, is_grey
from pellucid.core.network.cells import CELL
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.brightness import Curve
from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.profile import Brightness, Channel, Component, Map, NoiseProfile
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.noise_model.variation import Variation
from pellucid.core.signal import Floats, Signal, Units

# These keep a profile within the 64 kB of a form field. With more channels, the mixes follow from the scene.
_MOST_MIXED, _MOST_LEVELS, _MOST_SLICES, _DIGITS = 4, 800, 1024, 4
_EXACT_DIGITS = 7
# A curve keeps the levels that it needs to be this near, as the logarithm of a variance.
_NEAR_CURVE = 0.01


def profile_of(model: NoiseModel, signal: Signal) -> NoiseProfile:
    units, own, count = signal.units, model.stabiliser, signal.channels

    def each(variances: tuple[float, ...]) -> list[float]:
        return [_size(variance**0.5 * units.scale) for variance in variances or [0.0] * count]

    traits = (each(model.doubt), each(model.least_errors), each(tuple(part**2 for part in model.rician)))
    channels = (
        Channel(
            brightness=curve and _brightness(curve, units, max(_MOST_LEVELS // count, 3)),
            low=_outward(clipping.low, units) if np.isfinite(clipping.low) else None,
            high=_outward(clipping.high, units) if np.isfinite(clipping.high) else None,
            doubt=doubt,
            least_error=least,
            rician=rician,
        )
        for curve, clipping, doubt, least, rician in zip(own.curves, own.clippings, *traits, strict=True)
    )
    lines = {letter: model.noise[0].along(axis) for axis, letter in enumerate(signal.axes[:-2])}
    return NoiseProfile(
        version=1,
        channels=tuple(channels),
        components=_components(model, units),
        along={letter: _short(line[1:] / line[0]) for letter, line in lines.items() if line[1:].any()},
        **({} if own.variation is None else _maps(own.variation, signal.shape)),
        source=model.source,
        trained=model.trained,
        belief=model.belief,
        blanks=model.has_blanks,
    )


def model_of(profile: NoiseProfile, signal: Signal) -> NoiseModel:
    """For a signal with the profile's channels. A map that does not cover the signal is left out."""
    units, channels = signal.units, profile.channels

    def variances(name: str) -> tuple[float, ...]:
        found = tuple(min(getattr(channel, name) / units.scale, 1e9) ** 2 for channel in channels)
        return found if any(found) else ()

    stabiliser = Stabiliser(
        tuple(
            None if channel.brightness is None else _curve(channel.brightness, units) for channel in channels
        ),
        tuple(_clipping(channel, units) for channel in channels),
        _variation(profile, signal),
    )
    basis, planes = _mixed(profile, signal, stabiliser)
    lines = ([*(line := profile.along.get(letter, ()))[::-1], 1, *line] for letter in signal.axes[:-2])  # type: ignore[call-overload]
    along = reduce(np.multiply.outer, lines, np.ones(()))
    return NoiseModel(
        profile.source,
        stabiliser,
        basis,
        tuple(np.resize([part.kind for part in profile.components], len(planes)).tolist()),
        tuple(Noise(np.multiply.outer(along, plane)) for plane in planes),
        has_blanks=profile.blanks,
        trained=profile.trained,
        belief=profile.belief,
        doubt=variances("doubt"),
        least_errors=variances("least_error"),
        rician=tuple(variance**0.5 for variance in variances("rician")),
    )


def of_channel(profile: NoiseProfile, index: int) -> NoiseProfile:
    """The profile of one channel by itself."""
    shares = np.square(_mixes(profile)[index])
    plane = _summed(shares, _planes(profile, 1))
    kind = profile.components[int(np.argmax(shares * [part.sigma for part in profile.components]))].kind
    alone = Component(sigma=Noise(plane).sigma, kind=kind, correlation=_correlation(plane))
    return profile.model_copy(update={"channels": (profile.channels[index],), "components": (alone,)})


def channel_sigmas(profile: NoiseProfile) -> Table:
    largest = max(part.sigma for part in profile.components) or 1
    shares = np.square([part.sigma / largest for part in profile.components])
    return np.asarray(largest * np.sqrt(np.square(_mixes(profile)) @ shares))


def doubting(careful: NoiseProfile, first: NoiseProfile) -> NoiseProfile:
    """The careful profile, with all else that the first took for noise as its doubt."""
    sigmas = zip(channel_sigmas(first).tolist(), channel_sigmas(careful).tolist(), strict=True)
    channels = tuple(
        channel.model_copy(update={"doubt": max(most - own, 0) ** 0.5 * (most + own) ** 0.5})
        for channel, (most, own) in zip(careful.channels, sigmas, strict=True)
    )
    return careful.model_copy(update={"channels": channels, "logarithm": first.logarithm})


def _short(values: Table | Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.{_DIGITS}g}") for value in values.ravel().tolist())


def _outward(level: float, units: Units) -> float:
    """To the precision of the working values."""
    return round(
        float(level * units.scale + units.offset), _EXACT_DIGITS - math.floor(math.log10(units.scale))
    )


def _size(value: float) -> float:
    return float(f"{value:.{_EXACT_DIGITS}g}")


def _inward(levels: tuple[float, ...], units: Units) -> Table:
    return np.asarray((np.array(levels) - units.offset) / units.scale)


def _brightness(curve: Curve, units: Units, most: int) -> Brightness:
    """The level at which straight lines stray furthest is added, until they are near enough."""
    kept = [0, len(curve.levels) - 1]
    while len(kept) < most:
        strays = np.abs(
            np.log(np.interp(curve.levels, curve.levels[kept], curve.variances[kept]) / curve.variances)
        )
        if strays.max() < _NEAR_CURVE:
            break
        kept = sorted([*kept, int(strays.argmax())])
    return Brightness(
        law=curve.law,
        levels=tuple(_outward(level, units) for level in curve.levels[kept]),
        variances=_short(curve.variances[kept].clip(1e-18, 1e18)),
        measured=(_outward(curve.measured[0], units), _outward(curve.measured[1], units)),
        stretch=_short(np.clip([curve.stretch], 1e-18, 1e18))[0],
    )


def _curve(given: Brightness, units: Units) -> Curve:
    low, high = _inward(given.measured, units).tolist()
    return Curve(
        given.law, _inward(given.levels, units), np.array(given.variances), (low, high), given.stretch
    )


def _clipping(channel: Channel, units: Units) -> Clipping:
    ends = (-np.inf if channel.low is None else channel.low, np.inf if channel.high is None else channel.high)
    return Clipping(*_inward(ends, units).tolist())


def _components(model: NoiseModel, units: Units) -> tuple[Component, ...]:
    planes = [
        noise.autocovariance[tuple(side // 2 for side in noise.autocovariance.shape[:-2])]
        for noise in model.noise
    ]
    if len(planes) <= _MOST_MIXED:
        mixes = [
            tuple(mix) if model.basis.inverse.size > 1 else None for mix in model.basis.inverse.T.tolist()
        ]
        return tuple(
            Component(
                sigma=Noise(plane).sigma * units.scale, kind=kind, mix=mix, correlation=_correlation(plane)
            )
            for plane, kind, mix in zip(planes, model.kinds, mixes, strict=True)
        )
    kind = max(model.kinds, key=model.kinds.count)
    shared = _summed(np.array([own == kind for own in model.kinds], float), planes)
    return tuple(
        Component(
            sigma=_size(sigma * units.scale), kind=kind, correlation=None if index else _correlation(shared)
        )
        for index, sigma in enumerate(model.basis.channel_sigmas(model.noise))
    )


def _correlation(plane: Table) -> tuple[tuple[float, ...], ...]:
    """Half of the table, since the other half is its mirror image."""
    if not (variance := Noise(plane).variance):
        return ((1.0,),)
    return tuple(map(tuple, (plane[len(plane) // 2 :] / variance).clip(-1, 1).round(_DIGITS + 1).tolist()))


def _planes(profile: NoiseProfile, scale: float) -> list[Table]:
    """Each component's autocovariance."""
    half, planes = np.ones((1, 1)), []
    for part in profile.components:
        half = half if part.correlation is None else np.array(part.correlation)
        planes.append(np.vstack([half[:0:-1, ::-1], half]) * min(part.sigma / scale, 1e9) ** 2)
    return planes


def _summed(shares: Table, planes: list[Table]) -> Table:
    sides = np.max([plane.shape for plane in planes], axis=0)
    padded = [np.pad(plane, (sides - plane.shape)[:, None] // 2) for plane in planes]
    return np.asarray(np.einsum("k,kyx->yx", shares, padded))


def _mixes(profile: NoiseProfile) -> Table:
    """As (channels, components)."""
    if profile.components[0].mix is None:
        return np.eye(len(profile.channels))
    return np.transpose([part.mix or () for part in profile.components])


def _mixed(profile: NoiseProfile, signal: Signal, stabiliser: Stabiliser) -> tuple[Basis, list[Table]]:
    """The profile's own components if they serve this signal, and else the scene's principal axes."""
    mixes, planes = _mixes(profile), _planes(profile, signal.units.scale)
    are_equal = is_grey(signal.values)
    if profile.components[0].mix is not None and len(planes) == signal.channels and not are_equal:
        return Basis(np.asarray(np.linalg.inv(mixes), np.float64), mixes), planes
    own = [_summed(shares, planes) for shares in np.square(mixes)]
    sigmas = np.array([Noise(plane).sigma for plane in own])
    basis = decorrelate(signal, sigmas, partial(stabiliser.forward_at, signal))
    return basis, [_summed(shares, own) for shares in np.square(basis.forward)]


def _maps(variation: Variation, shape: tuple[int, ...]) -> dict[str, Map]:
    """The grid is a product of the two."""
    variances, maps = np.square(variation.grid), {}
    slices = np.sqrt(variances.mean(axis=(-2, -1)))
    if slices.size > 1:
        steps = (-(-slices.size // _MOST_SLICES), *[1] * (slices.ndim - 1))
        maps["slices"] = Map(shape=shape[:-2], step=steps, factors=_short(slices[:: steps[0]]))
        variances = variances / np.square(slices)[..., None, None]
    places = np.sqrt(variances.reshape(-1, *variances.shape[-2:]).mean(axis=0))
    if places.size > 1:
        maps["places"] = Map(shape=shape[-2:], step=variation.factors[-2:], factors=_short(places))
    return maps


def _grid(given: Map) -> Floats:
    return np.array(given.factors, np.float32).reshape(given.nodes)


def _variation(profile: NoiseProfile, signal: Signal) -> Variation | None:
    stack, plane = signal.shape[:-2], signal.shape[-2:]
    flat = grid = Variation(np.ones((1,) * signal.ndim, np.float32), signal.shape)
    if (slices := profile.slices) is not None and slices.shape == stack:
        factors = _grid(slices)[
            np.ix_(*(np.arange(side) // step for side, step in zip(stack, slices.step, strict=True)))
        ]
        grid = Variation(factors[..., None, None], (*[1] * len(stack), *plane))
    if (places := _places(profile.places, signal)) is not None:
        grid = replace(places, grid=grid.grid * places.grid, factors=(*grid.factors[:-2], *places.factors))
    return None if grid is flat else grid


def _places(places: Map | None, signal: Signal) -> Variation | None:
    """A part of the frame gets its stretch of the map."""
    if places is None:
        return None
    whole, context = Variation(_grid(places), places.step), signal.context
    if places.shape == signal.shape[-2:]:
        return whole
    if (
        context is None
        or context.is_survey
        or (np.add(context.origin, signal.shape[-2:]) > places.shape).any()
    ):
        return None
    nodes = (
        (start + np.arange(0, length, CELL) + CELL / 2) / step - 0.5
        for start, length, step in zip(context.origin, signal.shape[-2:], places.step, strict=True)
    )
    return Variation(whole.between_nodes(*nodes), (CELL, CELL))
