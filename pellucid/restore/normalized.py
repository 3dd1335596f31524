"""Normalized convolution with a polynomial basis."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from pellucid.core.filters.dilation import dilate
from pellucid.core.filters.normalized import Applicability, gaussian, radial
from pellucid.core.filters.normalized.widening import approximate
from pellucid.core.gaps.filling import typical_certainty
from pellucid.core.signal import Estimate, Signal
from pellucid.errors import InvalidParameterError
from pellucid.method import CERTAINTY, IMAGE, Method, RestoreParams

_SIGMAS_IN_RADIUS = 3
# The default radius by order, in mean distances between known samples: the best on sparse photographs.
_RADII = (1.3, 1.5, 2.0)
# Gaps up to twice this wide count towards that mean distance. Wider ones are holes.
_SCATTER = 4
_LARGEST_RADIAL_WINDOW = 50_000
# A window so narrow along a coarse axis that it sees one slice only could never be widened by doubling.
_LEAST_SIGMA = 0.01


class NormalizedParams(RestoreParams):
    order: int = Field(
        1, ge=0, le=2, description="The order of the local polynomial: 0 a mean, 1 a plane, 2 a quadric."
    )
    radius: float | None = Field(
        None,
        ge=1.5,
        le=200,
        description="The window's radius in samples of the finest axis; larger smooths more. Left out, it "
        "follows the distance between known samples.",
    )
    applicability: Literal["gaussian", "radial"] = Field(
        "gaussian",
        description="The window: a Gaussian with a third of the radius as its standard deviation, or "
        "r^-alpha cos^beta(pi r / 2 radius), which is slower.",
    )
    alpha: float = Field(
        3, ge=0, le=6, description="How sharply the radial window peaks: 0 smooths, 3 nearly interpolates."
    )
    beta: float = Field(2, ge=0, le=8, description="How gently the radial window fades towards its rim.")

    def keeps_ground(self) -> bool:
        return False


def normalized(signal: Signal, params: NormalizedParams) -> Estimate:
    """Fit a polynomial round each position, weighing the samples by certainty (Westin 1994, section 4.4)."""
    radius = params.radius or _RADII[params.order] * _sample_distance(signal)
    sigmas = [max(radius / _SIGMAS_IN_RADIUS / step, _LEAST_SIGMA) for step in signal.spacing]
    window = gaussian(sigmas) if params.applicability == "gaussian" else _radial(signal, radius, params)
    typical = np.float32(typical_certainty(signal.weights()))
    values, certainty = approximate(signal.values, signal.weights() / typical, window, sigmas, params.order)
    return Estimate(values, certainty * typical, report={"radius": radius})


def _sample_distance(signal: Signal) -> float:
    known = signal.weights() > 0
    density = np.count_nonzero(known) / np.count_nonzero(dilate(known, [_SCATTER] * signal.ndim))
    return float(density ** (-1 / signal.ndim))


def _radial(signal: Signal, radius: float, params: NormalizedParams) -> Applicability:
    size = math.prod(2 * math.ceil(radius / step) - 1 for step in signal.spacing)
    if size > _LARGEST_RADIAL_WINDOW:
        raise InvalidParameterError(
            f"A radial window of radius {radius:g} holds {size} samples in {signal.ndim}-D, but "
            f"{_LARGEST_RADIAL_WINDOW} is the most. Choose a smaller radius, or the gaussian applicability."
        )
    return radial(radius, signal.spacing, params.alpha, params.beta)


METHOD = Method(
    name="normalized",
    summary="Normalized convolution: smooths and interpolates by local polynomials, weighted by certainty.",
    dimensions=(2, 3, 4),
    params=NormalizedParams,
    outputs=(IMAGE, CERTAINTY),
    function=normalized,
    fills_missing=True,
    bytes_per_sample=96,
)
