"""Classes of texture, learnt from painted areas."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.analysis.parameters import NoisyParams
from pellucid.core.features.classifier import posteriors
from pellucid.core.features.evidence import FAINTEST, blurred, share, support, weighted_mean
from pellucid.core.features.local_scale import SizeSums
from pellucid.core.features.monogenic import Band, each_band, octaves
from pellucid.core.filters.packing import elements
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.errors import InvalidInputError
from pellucid.method import CERTAINTY, Analysis, Output

# The bands, as in section 4.2 but from an octave finer: wavelengths in samples, and the bandwidth in octaves.
_FINEST, _BANDWIDTH = 2 * math.sqrt(2), 1.5
# The features are averaged over this share of `smoothing`. More would make mixtures at a boundary, which
# look like a third class; so the rest of the averaging is done on the probabilities.
_FEATURE_SHARE = 0.5


class TextureParams(NoisyParams):
    smoothing: float = Field(
        8.0,
        ge=1,
        le=256,
        description="The standard deviation, in samples, of the Gaussian window in which a texture is "
        "judged. Make it about as large as the coarsest texture's grains.",
    )
    directional: bool = Field(True, description="Whether a texture that is turned counts as another.")
    brightness: bool = Field(False, description="Whether mean brightness and colour also tell classes apart.")


def texture(subject: Subject, params: TextureParams) -> Measurement:
    """Describe each place by phase-gated scale, and choose the likeliest class (Haglund 1992, 4.2.2)."""
    assert subject.training is not None
    labels = subject.training * (subject.weights() > 0)
    numbers = _class_numbers(subject, labels)
    signal, sigma = params.prepare(subject)
    known = support(signal, _FEATURE_SHARE * params.smoothing)
    with progress.share(0.6):
        features = _features(signal, sigma, params)
    votes = posteriors(features, labels, numbers, known)
    votes = blurred(votes * (known + np.float32(1e-6)), params.smoothing, signal.spacing)
    probabilities = share(votes, votes.sum(axis=0))
    classes = np.array(numbers, np.uint8)[probabilities.argmax(axis=0)]
    certainty = np.clip((probabilities.max(axis=0) * len(numbers) - 1) / (len(numbers) - 1), 0, 1) * known
    report = [
        {
            "number": number,
            "share": float(np.mean(classes == number)),
            "painted": int(np.sum(labels == number)),
            "painted_right": weighted_mean(np.float32(1) * (classes == number), known * (labels == number)),
        }
        for number in numbers
    ]
    maps = {"classes": classes, "probabilities": np.moveaxis(probabilities, 0, -1)}
    return Measurement(certainty, maps, {"classes": report})


def _class_numbers(subject: Subject, labels: NDArray[np.uint8]) -> list[int]:
    numbers = [int(number) for number in np.unique(labels) if number]
    if lacking := sorted(set(subject.classes) - set(numbers)):
        raise InvalidInputError(
            f"Class {lacking[0]} is not painted on any known sample. Paint every class where the data is "
            "not missing, and on every slice that is independent."
        )
    return numbers


def _features(signal: Signal, sigma: float, params: TextureParams) -> Floats:
    """The scale of what is bright and of what is dark, and each band's energy and direction."""
    window, sizes, features = _FEATURE_SHARE * params.smoothing, SizeSums(signal, sigma), []

    def add(band: Band) -> None:
        sizes.add(band)
        energy = blurred(np.add(*band.energies()), window, signal.spacing) + np.float32(FAINTEST**2)
        features.append(np.log(energy))
        for i, j in elements(signal.ndim)[1:] if params.directional else ():
            product = band.odd[i] * band.odd[j] - (band.odd[0] ** 2 if i == j else 0)
            features.append(blurred(product.mean(axis=0), window, signal.spacing) / energy)

    each_band(signal, octaves(_FINEST, max(2.5 * params.smoothing, _FINEST)), _BANDWIDTH, add)
    gates = np.sqrt(np.sqrt(sizes.weights))
    weights = blurred(gates, window, signal.spacing) + np.float32(FAINTEST / 16)
    features += [*blurred(gates * share(sizes.octaves, sizes.weights), window, signal.spacing) / weights]
    features.append(np.log(weights[0] / weights[1]))
    if params.brightness:
        features += [*blurred(signal.values, window, signal.spacing)]
    return np.stack(features)


METHOD = Analysis(
    name="texture",
    summary="Sorts every place into the classes of texture that are painted in a training image.",
    dimensions=(2, 3),
    params=TextureParams,
    outputs=(
        Output("classes", "The number of the likeliest class.", "labels"),
        CERTAINTY,
        Output("probabilities", "Each class's probability, in the order of their numbers.", "fraction"),
    ),
    function=texture,
    needs_training=True,
    bytes_per_sample=400,
)
