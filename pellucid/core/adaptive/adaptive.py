"""The adaptive filter: a low-pass, plus high-pass filters that local structure steers (Haglund 1992, 5.2).

Constants are tuned on scikit-image's photographs at sigma 5 to 50.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pellucid.core.adaptive.control import EigenvalueMaps, add_steered, make_control
from pellucid.core.filters.cosine import Grid, Spectrum, spectra_of
from pellucid.core.filters.rings import Rings, detail_shares
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.tensor.orientation import add_orientation, empty_tensor, noise_tensor, relax
from pellucid.core.tensor.quadrature import Lognormal

RELAXATION = 2.2
_MAPS = EigenvalueMaps(norm=0.74, ratio=0.57, alone=0.77)
# In 4-D the relaxation averages so many samples that a smaller excess is no chance.
_MAPS_IN_4D = EigenvalueMaps(norm=0.45, ratio=0.57, alone=0.45)
# After a pass, more noise is left at an edge than elsewhere, and must not pass for a second direction.
_LATER_MAPS = EigenvalueMaps(norm=0.74, ratio=0.57, alone=3.0)
# The low-pass's cutoff over the signal's reach, and the quadrature filters' centre over its middle.
_CUTOFF, _CENTRE = 0.62, 1.1
# The share of the noise's tensor that is taken to be left after the first pass.
_NOISE_LEFT = 0.1
_LEAST_REACH, _HIGHEST_CENTRE, _BANDWIDTH = 0.1, 2.5, 2.5
# The signal's power at an edge over its average, by the number of dimensions.
# That for 4-D comes from phantoms.
_EDGE_CONCENTRATIONS = {2: 6.0, 3: 6.0, 4: 1.5}
# The quadrature filters fade out towards the Nyquist frequency. What lies there passes unsteered, by the
# gain for this share of its power: only if it is far above the noise.
_UNSEEN_CONCENTRATION = 0.1
# A component without noise is weighed as if it had this fraction of the noisiest one's.
_LEAST_NOISE_RATIO = 1e-3


@dataclass(frozen=True, eq=False)
class Radial:
    """The radial filters of one component: what always passes, and what the control tensor may pass.

    Their sum is not flat as in equation 5.24, but falls where even an edge drowns in the noise.
    """

    rings: Rings
    #: Where the low-pass of equation 5.23 reaches 0; None for no low-pass.
    cutoff: float | None
    #: Whether the signal has been through a filter like this, whose fall is not to be repeated.
    repeated: bool = False

    def fixed(self, grid: Grid) -> Floats:
        return self._ceiling(grid) * self._fixed_share(grid)

    def steered(self, grid: Grid) -> Floats:
        return self._ceiling(grid) * (1 - self._fixed_share(grid))

    def _ceiling(self, grid: Grid) -> Floats:
        if self.repeated:
            return np.ones(1, np.float32)
        return self.rings.wiener(grid, _EDGE_CONCENTRATIONS[len(grid.sampled)])

    def _fixed_share(self, grid: Grid) -> Floats:
        unseen = (1 - grid.fade(range(len(grid.sampled)))) * self.rings.wiener(grid, _UNSEEN_CONCENTRATION)
        if self.cutoff is None:
            return unseen
        angle = np.minimum(np.sqrt(grid.squared_radius()) / np.float32(self.cutoff), 1) * np.float32(
            np.pi / 2
        )
        return np.asarray(1 - np.sin(angle) ** 2 * (1 - unseen))

    def apply(self, spectrum: Spectrum, control: Floats, target: Floats) -> None:
        """Write the filtered component to `target` (equation 5.22)."""
        with progress.share(0.2):
            target[...] = spectrum.filtered(self.fixed)
        band = spectrum.times(self.steered)
        add_steered(band, control, target)


def component_weights(rings: Sequence[Rings], noises: Sequence[Noise]) -> list[float]:
    """The weights of the components' tensors, which add up to 1."""
    sigmas = np.array([noise.sigma for noise in noises])
    weights = detail_shares(rings) / np.maximum(sigmas, _LEAST_NOISE_RATIO * sigmas.max() + 1e-30)
    return list(weights / weights.sum())


def joint_tensor(spectra: Sequence[Spectrum], weights: Sequence[float], quadrature: Lognormal) -> Floats:
    """One orientation tensor for all components."""
    tensor = empty_tensor(spectra[0].coefficients.shape)
    progress.steps(
        range(len(spectra)), lambda index: add_orientation(spectra[index], quadrature, weights[index], tensor)
    )
    return tensor


@dataclass(frozen=True, eq=False)
class Design:
    """What the noise and the spectrum of the input settle, for all passes."""

    noises: Sequence[Noise]
    rings: Sequence[Rings]
    #: The low-pass's cutoff, if the caller has set it.
    cutoff: float | None
    relaxation: float

    def quadrature(self, size: float) -> Lognormal:
        middle = max(self.rings, key=Rings.reach).middle()
        return Lognormal(min(_CENTRE * middle / size, _HIGHEST_CENTRE), _BANDWIDTH)

    def radial(self, component: int, size: float, repeated: bool) -> Radial:
        rings = self.rings[component]
        cutoff = self.cutoff or _CUTOFF * max(rings.lowpass_reach(), _LEAST_REACH)
        return Radial(rings, cutoff / size, repeated)


def adaptive_filter(
    noisy: Floats,
    noises: Sequence[Noise],
    spacing: Sequence[float],
    sizes: Sequence[float],
    cutoff: float | None,
    relaxation: float,
) -> Floats:
    """Filter (components, *positions) once for each of `sizes`: the filters' size relative to the usual."""
    spectra = spectra_of(noisy, spacing)
    rings = [Rings.measure(spectrum, noise) for spectrum, noise in zip(spectra, noises, strict=True)]
    design, values = Design(noises, rings, cutoff, relaxation), np.empty_like(noisy)

    def one_pass(index: int) -> None:
        if index:
            spectra[:] = spectra_of(values, spacing)
        with progress.share(0.7):
            control = _control_tensor(spectra, design, sizes[index], index > 0)
        progress.steps(
            range(len(values)),
            lambda part: design.radial(part, sizes[index], index > 0).apply(
                spectra[part], control, values[part]
            ),
        )

    progress.steps(range(len(sizes)), one_pass)
    return values


def _control_tensor(spectra: Sequence[Spectrum], design: Design, size: float, repeated: bool) -> Floats:
    quadrature, weights = design.quadrature(size), component_weights(design.rings, design.noises)
    spacing = spectra[0].grid.spacing
    with progress.share(0.75):
        tensor = joint_tensor(spectra, weights, quadrature)
    relax(tensor, design.relaxation * size, spacing)
    grid = Grid.survey(tensor.shape[1:], spacing)
    floors = [noise_tensor(grid, grid.noise_power(noise), quadrature) for noise in design.noises]
    floor = np.einsum("c,ce->e", weights, floors) * (_NOISE_LEFT if repeated else 1)
    first_maps = _MAPS_IN_4D if len(spacing) == 4 else _MAPS
    make_control(tensor, floor, _LATER_MAPS if repeated else first_maps)
    return tensor
