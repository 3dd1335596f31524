"""Measurements as colours: the hue shows the value, and the brightness how certain it is."""

from collections.abc import Callable, Container, Mapping

import numpy as np

from pellucid.axes import POSITION_AXES, position_axes
from pellucid.formats.contents import Array

Window = tuple[float, float]
#: Hue in turns, saturation and brightness.
Colours = tuple[Array | float, Array | float, Array | float]

_SURVEYED_SAMPLES = 1 << 16
_TAIL_PERCENT = 1.0
# In turns: green for a bright line, through blue for an edge, to red for a dark line (Haglund 1992, 4.2.1).
_GREEN, _BLUE = 1 / 3, 2 / 3
# Steps of this many turns keep any few hues far apart.
_GOLDEN_TURN = (3 - 5**0.5) / 2
# A spectrum is shown down to this share of its peak.
_SPECTRUM_FLOOR = 1e-4
_CHART_HEIGHT, _BAR_WIDTH = 160, 3
#: How many trailing axes make up one value of a kind.
_COMPONENT_AXES = {"vector": 1, "phase_vector": 1, "picture": 1, "tensor": 2}


def _phase(phase: Array) -> Colours:
    return _GREEN + (1 - _GREEN) * np.abs(phase) / np.pi, 1.0, 1.0


def _log_share(values: Array, window: Window) -> Array:
    low, high = np.log(np.maximum(window, 1e-37))
    return np.asarray(np.clip((np.log(np.maximum(values, 1e-37)) - low) / max(high - low, 1e-9), 0, 1))


def _vector(values: Array, window: Window, y: int, x: int) -> Colours:
    length = np.hypot(values[..., y], values[..., x])
    return np.arctan2(values[..., y], values[..., x]) / (2 * np.pi), np.minimum(length / window[1], 1), 1.0


def _tensor(values: Array, window: Window, y: int, x: int) -> Colours:
    return np.arctan2(2 * values[..., y, x], values[..., x, x] - values[..., y, y]) / (2 * np.pi), 1.0, 1.0


_PAINTERS: Mapping[str, Callable[[Array, Window, int, int], Colours]] = {
    "angle": lambda values, *_: (values / np.pi, 1.0, 1.0),
    "direction": lambda values, *_: (values / (2 * np.pi), 1.0, 1.0),
    "phase": lambda values, *_: _phase(values),
    "phase_vector": lambda values, *_: _phase(
        np.arctan2(np.linalg.norm(values[..., :-1], axis=-1), values[..., -1])
    ),
    "vector": _vector,
    "tensor": _tensor,
    "signed": lambda values, window, *_: (
        _BLUE * (values < 0),
        np.minimum(np.abs(values) / window[1], 1),
        1.0,
    ),
    "scale": lambda values, window, *_: (_BLUE * _log_share(values, window), 1.0, 1.0 * (values > 0)),
    "labels": lambda values, *_: ((values - 1) * _GOLDEN_TURN, 0.8, 1.0 * (values > 0)),
    "spectrum": lambda values, window, *_: (0.0, 0.0, _log_share(values, window)),
}
#: The kinds of `Output` that are shown in colour.
PAINTED = frozenset({*_PAINTERS, "picture"})
#: Those whose brightness is the certainty.
SHADED = PAINTED - {"picture", "spectrum"}


def painting_window(array: Array, kind: str) -> Window:
    """The values at the ends of the colour scale, which a few wild ones do not move."""
    if kind == "spectrum":
        peak = float(array.max(initial=0)) or 1.0
        return peak * _SPECTRUM_FLOOR, peak
    if kind in ("angle", "direction", "phase"):
        return (0.0 if kind == "angle" else -np.pi), np.pi
    if kind in ("picture", "labels"):
        return 0, max(int(array.max(initial=0)), 1)
    if array.size > _SURVEYED_SAMPLES:
        array = array.flat[np.random.default_rng(0).integers(array.size, size=_SURVEYED_SAMPLES)]
    sizes = np.abs(array[array != 0], dtype=np.float64)
    low, high = np.percentile(sizes, [_TAIL_PERCENT, 100 - _TAIL_PERCENT]) if sizes.size else (1.0, 1.0)
    # At least two octaves, or a constant's rounding errors would fill the scale.
    widening = max(4 * low / high, 1) ** 0.5
    return (low / widening, high * widening) if kind == "scale" else (-high, high)


def paint(array: Array, axes: str, kind: str, window: Window, certainty: Array | None = None) -> Array:
    """Bytes of red, green and blue for each position. Of channels or intervals, the first is shown."""
    letters = position_axes(axes)
    surplus = array.ndim - len(letters) - _COMPONENT_AXES.get(kind, 0)
    values = array[(slice(None),) * len(letters) + (0,) * surplus]
    if kind == "picture":
        return values
    count = values.shape[-1] - (kind == "phase_vector") if kind in _COMPONENT_AXES else 2
    components = sorted([each for each in POSITION_AXES if each in letters][-count:], key=letters.index)
    hue, saturation, brightness = _PAINTERS[kind](
        values.astype(np.float64), window, components.index("Y"), components.index("X")
    )
    if certainty is not None and kind in SHADED:
        brightness = brightness * certainty
    return _rgb(hue, saturation, brightness)


def chart(histogram: Array) -> Array:
    """A histogram of angles as bars, each in the hue that its angle has in a map. Slices are pooled."""
    shares = histogram.reshape(-1, histogram.shape[-1]).sum(axis=0)
    heights = np.repeat(shares / (shares.max() or 1) * _CHART_HEIGHT, _BAR_WIDTH)
    hues = np.repeat(np.arange(len(shares)) / len(shares), _BAR_WIDTH)
    return _rgb(hues, 1.0, np.clip(heights - np.arange(_CHART_HEIGHT)[::-1, None], 0, 1))


def _rgb(hue: Array | float, saturation: Array | float, brightness: Array | float) -> Array:
    channels = []
    for start in (5, 3, 1):
        sector = np.mod(start + 6 * hue, 6)
        level = brightness * (1 - saturation * np.clip(np.minimum(sector, 4 - sector), 0, 1))
        channels.append(np.rint(255 * level).astype(np.uint8))
    return np.stack(channels, axis=-1)


def shading_of(name: str, names: Container[str]) -> str:
    """The output that gives this one's brightness: a certainty of its own, or else the common one."""
    own = f"{name}_certainty"
    return own if own in names else "certainty"
