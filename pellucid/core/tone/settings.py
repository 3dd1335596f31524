"""Choosing the tones from a sample of a picture. Values run from 0 for black to 1 for white, as displayed.

A well-exposed picture gets only what is plainly lacking. The darker one is, the less its tones and colours
are taken to be anyone's choice.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pellucid.core.ramp import ramp
from pellucid.core.srgb import decoded, encoded

Sample = NDArray[np.float64]

LUMA = np.array([0.299, 0.587, 0.114])
#: So near the ends, a white balance would only tint what was clipped, or the noise. White stays, and black
#: turns grey.
NEAR_BLACK, NEAR_WHITE = 0.1, 0.1
#: In stops.
MOST_EXPOSURE, _MOST_AUTOMATIC = 10, 8

# The mean brightness of ordinary photographs, and the share of it that is still no fault.
_USUAL_MEAN, _LOW_KEY = 0.42, 0.75
_BRIGHTEST_MEAN = 0.55
# A picture is dark, or not at all, if this percentile of its brightness is under the first, or over the
# second.
_BRIGHT_PERCENTILE, _DARK = 99, (0.35, 0.6)
# The percentage of the samples that levels may clip at each end, and that which shows a veil.
_CLIPPED, _VEILED = 0.1, 0.3
# Black and white move once they lie between the first and the second distance from their ends.
_FADED = (0.06, 0.2)
_MOST_BLACK, _MOST_STRETCH, _LEAST_WHITE = 0.3, 40, 0.5
# As logarithms of light: a cast that may be the scene's own, and the most that a bright one loses.
_OWN_CAST, _MOST_CAST = 0.08, 0.4
_HIGHLIGHT_PERCENTILE = 99.8
_LEAST_CONTRAST, _CONTRAST_OF_DARK = 0.15, 0.1


class Tones(NamedTuple):
    #: Factors on the light in red, green and blue.
    white_balance: tuple[float, float, float] = (1, 1, 1)
    #: In stops.
    exposure: float = 0
    #: The values that then become black and white.
    levels: tuple[float, float] = (0, 1)
    local_contrast: float = 0


def brightness(sample: Sample) -> Sample:
    return np.asarray(np.average(sample, 0, LUMA if len(sample) == 3 else None))


def darkness(sample: Sample) -> float:
    return 1 - ramp(float(np.percentile(brightness(sample), _BRIGHT_PERCENTILE)), *_DARK)


def white_balance(sample: Sample, strength: float) -> tuple[float, float, float]:
    """A cast shows in the mean and in the highlights alike, and a colourful scene only in the mean."""
    greys = sample.mean(axis=1)
    of_mean, of_highlights = _cast(greys), _cast(np.percentile(sample, _HIGHLIGHT_PERCENTILE, axis=1))
    larger = of_mean if _size(of_mean) > _size(of_highlights) else of_highlights
    shared = larger * max(float(np.mean(of_mean * of_highlights)), 0) / (_size(larger) ** 2 + 1e-12)
    size = _size(shared)
    share = min(max(size - _OWN_CAST, 0) * 1.3, size, _MOST_CAST) / (size + 1e-12)
    gains = np.exp(-min(strength, 1) * (share + darkness(sample) * (1 - share)) * shared)
    red, green, blue = gains / np.sum(LUMA * gains * (light := decoded(greys) + 1e-9)) * np.sum(LUMA * light)
    return red, green, blue


def balanced(sample: Sample, gains: Sequence[float]) -> Sample:
    return encoded(decoded(sample) * np.resize(gains, len(sample))[:, None])


def as_rendered(sample: Sample, gains: Sequence[float]) -> Sample:
    """Balanced, but for the ends."""
    made = sample + np.minimum((1 - sample.min(axis=0)) / NEAR_WHITE, 1) * (balanced(sample, gains) - sample)
    faded = greying(gains) * np.maximum(1 - sample.max(axis=0) / NEAR_BLACK, 0)
    return np.asarray(made + faded * (made.mean(axis=0) - made))


def greying(gains: Sequence[float]) -> float:
    return min(math.log(max(gains) / min(gains)), 1)


def levels(sample: Sample, dark: float, strength: float, *, is_lifted: bool) -> tuple[float, float]:
    """A picture that `is_lifted` by its exposure is stretched less, since that leaves shadows dark."""
    black = float(np.percentile(sample.min(axis=0), _CLIPPED))
    # A dark picture's black is the floor of its noise, which lifting has made a veil.
    black += dark * (float(np.percentile(brightness(sample), _VEILED)) - black)
    white = min(float(np.percentile(sample.max(axis=0), 100 - _CLIPPED)), 1)
    least = _LEAST_WHITE if is_lifted else 1 / _MOST_STRETCH
    white = max(1 - (1 - white) * ramp(1 - white, *_FADED), least) ** min(strength, 1)
    black = min(black * ramp(black / white, *_FADED), _MOST_BLACK * min(white * 1.3, 1), white / 2)
    black = max(black, 0) * min(strength, 1)
    # A scene with nothing white in it must not be burnt out.
    return black, min(max(white, black + (float(brightness(sample).mean()) - black) / _BRIGHTEST_MEAN), 1)


def exposure(sample: Sample, dark: float, strength: float, *, is_stretched: bool) -> float:
    """It only lifts, since a pale picture is seldom so by mistake. It allows for the levels."""

    def mean_after(stops: float) -> float:
        made = exposed(sample[:, ::8], stops)
        black, white = levels(made, dark, 1, is_lifted=True) if is_stretched else (0, 1)
        return (float(brightness(made).mean()) - dark * black) / (white - dark * black)

    stops, wanted = np.linspace(0, _MOST_AUTOMATIC, 17), _USUAL_MEAN * (_LOW_KEY + dark * (1 - _LOW_KEY))
    needed = float(np.interp(wanted, np.maximum.accumulate([*map(mean_after, stops)]), stops))
    # A low key with highlights may be meant, so it gets a third of that.
    return min(needed * (1 + 2 * dark) / 3 * strength, MOST_EXPOSURE)


def local_contrast(stops: float, strength: float) -> float:
    """Lifting flattens the brighter parts."""
    return strength * (_LEAST_CONTRAST + _CONTRAST_OF_DARK * min(max(stops, 0) / 3, 1))


def lifted(values: Sample, stops: float) -> Sample:
    """The light is multiplied. If it grows, a shoulder keeps white where it is (Reinhard and others 2002)."""
    light, gain = decoded(values), 2.0**stops
    return encoded(gain * light / (1 + max(gain - 1, 0) * light))


def exposed(sample: Sample, stops: float) -> Sample:
    """The greatest and the least channel follow the curve, and any other keeps its place between them."""
    least, most = sample.min(axis=0), sample.max(axis=0)
    low, high = (lifted(each.clip(0, 1), stops) for each in (least, most))
    return np.asarray(low + (sample - least) * (high - low) / (most - least + 1e-12))


def _cast(colour: Sample) -> Sample:
    light = decoded(colour)
    logs = np.log(np.maximum(light, 0.03 * light.max()) + 1e-12)
    return np.asarray(logs - logs.mean())


def _size(cast: Sample) -> float:
    return math.sqrt(np.mean(cast**2))
