"""What `photo` would do for a picture that `auto`, being faithful, leaves undone. It is a quick look."""

import numpy as np

from pellucid.core.blur.finding import looks_soft
from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.signal import Signal
from pellucid.core.tone.settings import darkness

_SURVEYED, _LEVELS = 4096, 255


def photo_would_help(signal: Signal) -> list[str]:
    """Only raw frames and pictures of 8 bits are taken to be meant for viewing."""
    if "sensor" in signal.hints:
        return ["raw"]
    black, white = signal.units.limits
    is_of_bytes = abs((white - black) * signal.units.scale - _LEVELS) < 0.5
    if signal.axes != "YX" or signal.channels not in (1, 3) or not is_of_bytes:
        return []
    sample = signal.values.reshape(signal.channels, -1)[:, known_places(signal, _SURVEYED)].astype(np.float64)
    found = {
        "dark": signal.channels == 3 and darkness((sample - black) / (white - black)) > 0.5,
        "blurred": signal.certainty is None and looks_soft(signal.values[signal.channels // 2]),
    }
    return [name for name, is_so in found.items() if is_so]
