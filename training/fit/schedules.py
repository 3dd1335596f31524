"""The settings of the passes of `patch`, for the best mean PSNR."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pellucid.core.denoising.components import Components, split_components
from pellucid.core.patches import schedules
from pellucid.core.signal import Floats
from pellucid.restore import patch
from training.fit.material import Material, as_signal, channels_first, with_white_noise
from training.fit.search import search
from training.simulation.captures import INSTRUMENTS
from training.simulation.operations import Random
from training.simulation.scenes import Scenes

# In dB. Another draw of the examples moves the best settings by about this much.
_LEAST_GAIN = 0.02
_CROP = np.s_[:, :96, :96]


def _decibels(cases: Sequence[tuple[Components, Floats]]) -> float:
    errors = [part.restored(*patch.filter_components(part))[0] - truth for part, truth in cases]
    return float(np.mean([10 * np.log10(np.mean(error**2)) for error in errors]))


def fit_schedules(random: Random, material: Material, scenes: Scenes) -> None:
    def white(axes: str, count: int) -> list[tuple[Components, Floats]]:
        examples = with_white_noise(random, material, axes, count, (10, 50))
        return [(split_components(one.noisy, one.sigma, "white"), one.truth) for one in examples]

    captures = [INSTRUMENTS[name][0](random, scenes) for name in ("processed", "correlated", "film") * 3]
    correlated = [
        (
            split_components(as_signal(channels_first(one.given)[_CROP]), None),
            channels_first(one.truth)[_CROP],
        )
        for one in captures
    ]
    ramps = {"WHITE_PLANE": white("YX", 12), "WHITE_STACK": white("TYX", 3) + white("ZYX", 2)}
    for name, cases in {**ramps, "CORRELATED": correlated}.items():
        search(schedules, name, None, partial(_decibels, cases), _LEAST_GAIN)
