"""The gradient of sparse data, and the divergence and curl of a vector field."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.core.features.evidence import blurred, weighted_mean
from pellucid.core.filters.normalized import fit_polynomial, gaussian
from pellucid.core.gaps.filling import interpolate, trust
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.method import CERTAINTY, Analysis, Output, Params

# In samples: the window on complete data, and the narrowest that still reaches a thick slice's neighbours.
_SMOOTHING, _NARROWEST = 1.0, 0.5
_WIDEST = 32.0
# Those round Z, Y and X, each turning from its first axis to its second.
_PLANES = (("X", "Y"), ("Z", "X"), ("Y", "Z"))
# A fit with less than this share of the typical certainty rests on samples that lie nearly in a row.
_SOUND_SHARE = 0.1


class GradientParams(Params):
    smoothing: float | None = Field(
        None,
        ge=_NARROWEST,
        le=_WIDEST,
        description="The standard deviation, in samples of the finest axis, of the Gaussian window in which "
        "a plane is fitted. By default the mean distance between known samples.",
    )


def gradient(subject: Subject, params: GradientParams) -> Measurement:
    """Fit a plane to the differences between known samples (Westin 1994, sections 5.2 and 5.3)."""
    smoothing = params.smoothing or min(_SMOOTHING * _mean_distance(subject), _WIDEST)
    window = gaussian([max(smoothing / step, _NARROWEST) for step in subject.spacing])
    with progress.share(0.8):
        fit = fit_polynomial(subject.values, subject.certainty, window, 1)
    certainty = fit.certainty * (fit.rank > subject.ndim)
    slopes = _made_dense(fit.coefficients[1:], certainty, subject)
    distances = [subject.distances[letter] for letter in subject.axes]
    jacobian = np.moveaxis(slopes, (1, 0), (-2, -1)) / np.clip(distances, 1e-30, 1e30)
    maps = {
        "gradient": jacobian if subject.channels > 1 else jacobian[..., 0, :],
        "magnitude": np.sqrt(np.square(jacobian).sum(axis=-1).mean(axis=-1)),
        **_invariants(jacobian, subject),
    }
    scalars = {name: array for name, array in maps.items() if array.shape == subject.shape}
    means = {
        f"mean_{name}": weighted_mean(array, certainty) * subject.units.scale
        for name, array in scalars.items()
    }
    return Measurement(certainty, maps, {"smoothing": smoothing, **means})


def _mean_distance(signal: Signal) -> float:
    """Between known samples, where there are any: a large hole does not make the rest sparse."""
    if signal.certainty is None:
        return 1.0
    known = (signal.certainty > 0).astype(np.float32)
    return float(weighted_mean(blurred(known, _WIDEST / 4, signal.spacing), known) ** (-1 / signal.ndim))


def _made_dense(slopes: Floats, certainty: Floats, signal: Signal) -> Floats:
    """Where the samples fix no plane, or barely, the slopes come from round about."""
    if signal.certainty is None or not certainty.any():
        return slopes
    weights = trust(certainty, _SOUND_SHARE)
    return interpolate(slopes.reshape(-1, *signal.shape), weights, signal.spacing).reshape(slopes.shape)


def _invariants(jacobian: NDArray[Any], subject: Subject) -> dict[str, NDArray[Any]]:
    """Equations 5.31 and 5.32, if the channels can be a vector's components along Y and X, or Z, Y and X."""
    count = subject.channels
    if not 2 <= count <= len(subject.axes.removeprefix("T")):
        return {}
    letters = subject.axes[-count:]
    given = [letter for letter in subject.distances if letter in letters]

    def slope(component: str, along: str) -> NDArray[Any]:
        return jacobian[..., given.index(component), subject.axes.index(along)]

    turns = [slope(b, a) - slope(a, b) for a, b in _PLANES[: 2 * count - 3]]
    divergence = np.sum([slope(letter, letter) for letter in letters], axis=0)
    if count == 2:
        return {"divergence": divergence, "curl": turns[0]}
    return {"divergence": divergence, "curl_vector": np.stack(turns, axis=-1)}


METHOD = Analysis(
    name="gradient",
    summary="The slope of data however sparse, and the divergence and curl of a vector field.",
    dimensions=(2, 3, 4),
    params=GradientParams,
    outputs=(
        Output(
            "gradient",
            "The slope along each axis, for each channel, in the input's units per unit of `spacing`.",
            "vector",
            True,
        ),
        CERTAINTY,
        Output("magnitude", "The gradient's length, as an RMS over the channels.", "magnitude", True),
        Output(
            "divergence", "Of data with a channel for each axis in space, taken as a vector.", "signed", True
        ),
        Output("curl", "Of such a vector in the plane: positive from +X towards +Y.", "signed", True),
        Output("curl_vector", "Of such a vector in a volume, with X, Y and Z right-handed.", "vector", True),
    ),
    function=gradient,
    bytes_per_sample=140,
)
