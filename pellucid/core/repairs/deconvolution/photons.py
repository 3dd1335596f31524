"""Deconvolution of bright things on a dark ground, where knowing that light is not negative tells most.

The light above the background is a square, and its root is found that makes the counts likeliest, less a
penalty on the root's gradient (Good and Gaskins 1971). Samples that are held out say how strong a penalty.
"""

import numpy as np

from pellucid.core.filters.gaussian import smooth
from pellucid.core.repairs.deconvolution.inverse import Canvas
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

# The penalties that are tried, each from the result of the last. They have no units.
_PENALTIES = np.geomspace(0.1, 1e-4, 7).tolist()
_ITERATIONS, _MOMENTUM = 60, 0.9
# Near the optimum the likelihood's curvature is at most 4. Far from it, the ratio of count to guess is held.
_STEP, _MOST_RATIO = 0.2, 3
_HELD_OUT = 0.1
# The background is the mean of this darkest share of the data, as told by a blur of this many samples.
_DARK_SHARE, _DARK_BLUR = 0.3, 2.0
# Of the mean, so that no count is impossible.
_LEAST_BACKGROUND = 1e-3
_TINY = np.float32(1e-9)
# The brightest thousandth of a dark scene is this many times its median. Its linear inverse rings if what
# that has under 0 is this share of what it has above the median.
_DARK_CONTRAST, _RINGING = 10, 0.001


def is_dark(light: Floats) -> bool:
    ground, peak = np.quantile(light, [0.5, 0.999])
    return bool(peak > _DARK_CONTRAST * ground)


def rings(sharp: Floats) -> bool:
    """Of a linear inverse, counted from no light."""
    below, above = (np.maximum(part, 0).sum(dtype=np.float64) for part in (-sharp, sharp - np.median(sharp)))
    return bool(below > _RINGING * above)


def deconvolve(canvas: Canvas, light: Floats, known: Floats) -> Floats:
    """Of one channel that is counted from no light, and is not negative."""
    background = _background(light, known)
    held_out = (np.random.default_rng(0).random(light.shape, np.float32) < _HELD_OUT) * known
    root = np.full(canvas.shape, np.sqrt(background), np.float32)
    tried: list[tuple[float, float, Floats]] = []
    for penalty in _PENALTIES:
        with progress.share(0.2):
            root = _descended(canvas, light, known - held_out, background, root, penalty)
        expected = _expected(canvas, root, background)
        surprise = float(np.sum(held_out * (expected - light * np.log(expected)), dtype=np.float64))
        if tried and surprise >= tried[-1][0]:
            break
        tried = [(surprise, penalty, root)]
    ((_, penalty, root),) = tried
    return np.square(_descended(canvas, light, known, background, root, penalty)[canvas.inner]) + background


def _background(light: Floats, known: Floats) -> np.float32:
    blurred = np.array([light * known, known])
    smooth(blurred, _DARK_BLUR, (1, 1))
    levels = (blurred[0] / np.maximum(blurred[1], _TINY))[known > 0]
    dark = levels[levels <= np.quantile(levels, _DARK_SHARE)].mean()
    return np.float32(max(dark, _LEAST_BACKGROUND * levels.mean(), _TINY))


def _expected(canvas: Canvas, root: Floats, background: np.float32) -> Floats:
    return np.asarray(np.maximum(canvas.filtered(root * root, canvas.blur)[canvas.inner], 0) + background)


def _descended(
    canvas: Canvas, light: Floats, weights: Floats, background: np.float32, root: Floats, penalty: float
) -> Floats:
    """By Nesterov's accelerated gradient, on the whole canvas."""
    misfit, velocity = np.zeros((2, *canvas.shape), np.float32)
    step, mirrored = _STEP / (1 + 2 * len(canvas.axes) * penalty), canvas.blur.conj()
    for count in range(_ITERATIONS):
        progress.advance(count / _ITERATIONS)
        ahead = root + _MOMENTUM * velocity
        misfit[canvas.inner] = weights * (
            1 - np.minimum(light / _expected(canvas, ahead, background), _MOST_RATIO)
        )
        curvature = sum(
            2 * ahead - np.roll(ahead, 1, axis) - np.roll(ahead, -1, axis) for axis in canvas.axes
        )
        velocity = _MOMENTUM * velocity - 2 * step * (
            ahead * canvas.filtered(misfit, mirrored) + penalty * curvature
        )
        root = root + velocity
    return root
