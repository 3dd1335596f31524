"""What `auto` has found out about a signal, as values."""

from dataclasses import dataclass

from pellucid.core.denoising.bars import within_bars
from pellucid.core.denoising.ground import without_dropouts
from pellucid.core.noise_model.profile import NoiseProfile
from pellucid.core.signal import Signal
from pellucid.pipeline.mosaic import as_channels, period_of, require_known


@dataclass(frozen=True)
class Findings:
    """All that the choice of a denoiser rests on."""

    profile: NoiseProfile
    #: The noise's greatest sigma in any channel, in working units.
    sigma: float
    #: The number of samples in the whole, and of position axes.
    samples: int
    dimensions: int
    #: The network's work for each sample, or None if it cannot draw.
    network_work: float | None
    #: Whether it sees all of the picture at once, and so can guide the filter.
    is_seen_whole: bool
    #: Whether the profile is only what was measured, so that a part may measure another.
    may_differ_in_parts: bool
    #: If the picture was a JPEG: its quality, and the size of one 8-bit level in working units.
    jpeg: tuple[int, float] | None = None


def as_seen(signal: Signal, mosaic: dict[str, str | None] | None) -> Signal:
    """As the denoiser will see it: a mosaic's planes as channels, without bars, and with dropouts as gaps."""
    if mosaic is not None:
        signal = as_channels(signal, period_of(mosaic["pattern"]))
        require_known([signal])
    return without_dropouts(within_bars(signal)[0])
