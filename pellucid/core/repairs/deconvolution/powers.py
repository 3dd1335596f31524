"""What a blurred signal's spectrum tells of the sharp signal and of the noise."""

import math

import numpy as np

from pellucid.core.noise_model.bounds import least_noise_powers
from pellucid.core.repairs.deconvolution.inverse import Canvas
from pellucid.core.signal import Floats

# The share of each axis, at either end, over which the data is faded out before its spectrum is taken.
_FADE = 0.2
_RINGS = 32
# Noise is read where the blur leaves less than this share of the power,
_STOP_BAND = 0.05
# from what exceeds this many times the power that is expected of the signal, since texture exceeds it too.
_LEEWAY = 2.0
# As a curvature.
_SURE_BELOW = 2.0


def observed_power(canvas: Canvas, blurred: Floats) -> Floats:
    """The periodogram of the data. That of white noise is its variance."""
    faded, energy = np.zeros(canvas.shape, np.float32), 1.0
    faded[canvas.inner] = blurred - blurred.mean(dtype=np.float64)
    for axis in canvas.axes:
        places = (np.arange(blurred.shape[axis]) + 0.5) / blurred.shape[axis]
        window = np.sin(np.pi / 2 * np.minimum(np.minimum(places, 1 - places) / _FADE, 1)) ** 2
        np.moveaxis(faded[canvas.inner], axis, -1)[...] *= window.astype(np.float32)
        energy *= float(np.square(window).sum())
    power = np.square(np.abs(canvas.forward(faded))) / np.float32(energy)
    return np.asarray(power if 0 in canvas.axes else power.mean(axis=0, keepdims=True))


def gradient_power(canvas: Canvas, power: Floats, variance: float) -> float:
    """The A for which a sharp signal of power A / curvature best explains the observed power."""
    found = np.mean(canvas.blur_power * canvas.curvature * (power - variance), dtype=np.float64)
    return float(found / np.mean(np.square(canvas.blur_power), dtype=np.float64))


def evident_noise(canvas: Canvas, power: Floats, variance: float, gradient: float, doubt: float) -> Floats:
    """The least noise power that explains what is seen at frequencies that the blur has removed.

    Compression artefacts and a blur that is overstated both show there, and would be amplified without bound.
    To that comes the error of a response that is off by the share `doubt` of its usual size.
    """
    rings = (np.sqrt(canvas.curvature / (4 * len(canvas.axes))) * (_RINGS - 1)).astype(np.intp)
    stopped = canvas.blur_power < _STOP_BAND
    passed = canvas.blur_power / canvas.curvature
    # A scene that is soft by itself has less at high frequencies than the power law says.
    seen, usual = (
        np.bincount(rings.ravel(), (canvas.blur_power * each).ravel(), _RINGS) for each in (power, passed)
    )
    gradients = np.minimum(seen / np.maximum(usual, 1e-30), gradient)
    expected = _LEEWAY * (gradients[rings] * passed)[stopped]
    # The fade and the margins make neighbouring frequencies repeat each other.
    repeats = math.prod(canvas.shape) / math.prod(part.stop - part.start for part in canvas.inner)
    least = least_noise_powers(power[stopped], expected, variance, rings[stopped], _RINGS, repeats)
    # A PSF's sum is right, so its error fades out towards frequency 0.
    wrong = np.minimum(passed * canvas.curvature / _SURE_BELOW, passed)
    mistaken = (
        gradients
        * np.bincount(rings.ravel(), wrong.ravel(), _RINGS)
        / np.bincount(rings.ravel(), None, _RINGS).clip(1)
    )
    return np.asarray((np.maximum(least, variance) + doubt**2 * mistaken).astype(np.float32)[rings])
