"""The noise of a signal as a whole, and its account in the report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pellucid.core.colour import Basis
from pellucid.core.noise import Noise
from pellucid.core.noise_model.brightness import Curve
from pellucid.core.noise_model.profile import Source
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.signal import Floats, Signal, Units

NoiseKind = Literal["auto", "white", "correlated", "poisson", "speckle", "rician"]

# In cycles per sample.
_REPORTED_FREQUENCIES = (0.0, 0.03125, 0.0625, 0.125, 0.25, 0.375, 0.5)
_REPORTED_LEVELS = 9


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Stationary noise in each component of the stabilised channels."""

    source: Source
    stabiliser: Stabiliser
    basis: Basis
    #: For each component: the kind of its spectrum, and its noise.
    kinds: tuple[str, ...]
    noise: tuple[Noise, ...]
    #: Whether the signal has blank areas, which have no noise.
    has_blanks: bool = False
    #: Whether the network measured it, and how far its vote upheld that there is noise.
    trained: bool = False
    belief: float = 1.0
    #: For each channel, where known: the variance of what may be noise too, but was not taken for it;
    doubt: tuple[float, ...] = ()
    #: and the median squared error that the network expects of itself, which no filter is to beat.
    least_errors: tuple[float, ...] = ()
    #: For Rician noise, each channel's sigma in the real and imaginary parts.
    rician: tuple[float, ...] = ()

    @classmethod
    def white(cls, source: Source, signal: Signal, basis: Basis, noise: tuple[Noise, ...]) -> "NoiseModel":
        return cls(source, Stabiliser.plain(signal.channels), basis, ("white",) * len(noise), noise)

    def with_noise(self, noise: Sequence[Noise], kind: str = "white") -> "NoiseModel":
        return replace(self, kinds=(kind,) * len(noise), noise=tuple(noise))

    def for_equal_channels(self, count: int) -> "NoiseModel":
        """This model of one channel, for as many copies of it."""
        own = self.stabiliser
        return replace(
            self,
            stabiliser=replace(own, curves=own.curves * count, clippings=own.clippings * count),
            basis=Basis.grey(count),
            doubt=self.doubt * count,
            least_errors=self.least_errors * count,
        )

    def components(self, signal: Signal) -> Floats:
        """The signal's values, stabilised and decorrelated. They may be its own array."""
        return self.basis.components(self.stabiliser.forward(signal))

    @property
    def variance(self) -> float:
        """The mean over the channels."""
        return float(np.mean(np.square(self.basis.channel_sigmas(self.noise))))

    @property
    def is_correlated(self) -> bool:
        return "correlated" in self.kinds

    @property
    def is_plain(self) -> bool:
        """Whether the noise is white, and the same everywhere."""
        return not self.is_correlated and not self.stabiliser.changes_values

    @property
    def name(self) -> str:
        """The trait that matters most."""
        if self.rician:
            return "rician"
        laws = [curve.law for curve in self.stabiliser.curves if curve is not None]
        if laws:
            return max(laws, key=laws.count)
        return max(
            self.kinds,
            key=lambda kind: sum(
                noise.variance for own, noise in zip(self.kinds, self.noise, strict=True) if own == kind
            ),
        )

    def report(self, signal: Signal) -> dict[str, Any]:
        """In the caller's units."""
        units, variation = signal.units, self.stabiliser.variation
        working = self.basis.channel_sigmas(self.noise)
        sigmas = [sigma * units.scale for sigma in working]
        return {
            "model": self.name,
            "measured": self.source != "given",
            "source": self.source,
            "trained": self.trained,
            "sigma": float(np.sqrt(np.mean(np.square(working)))) * units.scale,
            "channel_sigmas": sigmas,
            **({"rician_sigmas": [sigma * units.scale for sigma in self.rician]} if self.rician else {}),
            "frequencies": list(_REPORTED_FREQUENCIES),
            "components": [self._component(index, signal) for index in range(len(self.noise))],
            "brightness": [
                None if curve is None else _curve(curve, sigma, units)
                for curve, sigma in zip(self.stabiliser.curves, sigmas, strict=True)
            ],
            "clipping": [
                {"low": _level(clipping.low, units), "high": _level(clipping.high, units)}
                for clipping in self.stabiliser.clippings
            ],
            "variation": None
            if variation is None
            else {"step": list(variation.factors), "factors": variation.grid.astype(float).round(3).tolist()},
        }

    def _component(self, index: int, signal: Signal) -> dict[str, Any]:
        noise, weights = self.noise[index], self.basis.inverse[:, index]
        scale = float(np.linalg.norm(weights)) * signal.units.scale
        lines = {letter: noise.along(axis) for axis, letter in enumerate(signal.axes)}
        return {
            "kind": self.kinds[index],
            "channels": (weights / np.linalg.norm(weights)).round(3).tolist(),
            "sigma": noise.sigma * scale,
            "removed_sigma": noise.sigma * scale,
            "band_sigmas": (np.sqrt(noise.ring_densities(_REPORTED_FREQUENCIES)) * scale).tolist(),
            "correlation": {
                letter: float(line[1] / line[0]) if len(line) > 1 and line[0] else 0.0
                for letter, line in lines.items()
            },
        }


def _level(value: float, units: Units) -> float | None:
    if not np.isfinite(value):
        return None
    level = value * units.scale + units.offset
    return float(round(level)) if units.step else level


def _curve(curve: Curve, sigma: float, units: Units) -> dict[str, Any]:
    levels = np.linspace(*curve.measured, _REPORTED_LEVELS)
    return {
        "law": curve.law,
        "levels": (levels * units.scale + units.offset).tolist(),
        "sigmas": (sigma * np.sqrt(curve.at(levels))).tolist(),
    }
