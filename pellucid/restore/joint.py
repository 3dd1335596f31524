"""Before and after a filter that takes all components at once, and needs even noise and no gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pellucid.core.denoising.components import Components
from pellucid.core.denoising.residual import error_variance
from pellucid.core.gaps.leaning import kept_share, leaning_on, noise_at
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats
from pellucid.restore.steerable import filter_components

# In working units: about what float32 resolves.
_FAINTEST_SIGMA = 1e-7
# At this many times the noise's variance, what is taken does about as much harm as the noise did.
_FAR_MORE = 1.6


@dataclass(frozen=True, eq=False)
class Gapless:
    """Components without gaps."""

    components: Components
    #: Shaped (components, *positions). Not to be modified.
    values: Floats
    #: The noise of the most trusted samples.
    noise: tuple[Noise, ...]
    #: Where some samples are less trusted: the part of the noise's variance that each kept,
    share: Floats | None = None
    #: and the error variance of the guess that makes up the rest.
    guess_variance: Floats | None = None

    @classmethod
    @progress.share(0.05)
    def of(cls, components: Components) -> "Gapless":
        """Draw each doubtful sample towards a first estimate, so that none is noisier than the best."""
        certainty = components.signal.certainty
        if certainty is None:
            return cls(components, components.values, components.noise)
        guess, variance = filter_components(components)
        best = float(certainty.max())
        kept, noise = kept_share(certainty, best), tuple(noise_at(part, best) for part in components.noise)
        return cls(components, leaning_on(guess, components.values, kept), noise, kept, variance)

    def by_scene(self, apply: Callable[[Floats], Floats]) -> Floats:
        """Filter each scene of a sequence by itself, so that a cut leaves no ghost."""
        scenes = self.components.scenes(self.values[0], self.share, self.noise[0])
        parts: list[Floats] = []
        progress.steps(scenes, lambda scene: parts.append(apply(np.ascontiguousarray(self.values[:, scene]))))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def take_no_more_than_noise(self, values: Floats) -> None:
        """A filter that took far more has taken signal, and gives back the share that is not noise."""
        for noisy, filtered, noise in zip(self.values, values, self.noise, strict=True):
            taken = float(np.square(noisy - filtered).mean(dtype=np.float64))
            if taken > _FAR_MORE * noise.variance > 0:
                filtered += np.float32(1 - noise.variance / taken) * (noisy - filtered)

    @progress.uncounted()
    def estimate(self, values: Floats) -> Estimate:
        """The estimate that these filtered components make. They are overwritten."""
        variance = np.empty_like(values)
        for noisy, filtered, noise, out in zip(self.values, values, self.noise, variance, strict=True):
            error_variance(noisy, filtered, noise, self.share, out)
        if self.share is not None and self.guess_variance is not None:
            variance += (1 - self.share) * np.maximum(self.guess_variance - variance, 0)
        return self.components.estimate(values, variance)


def open_to_change(components: Components) -> Components:
    """Noise-free components come back as they were. These have a trace of noise, and so do not."""
    if not components.is_noise_free:
        return components
    trace = Noise.white(_FAINTEST_SIGMA, components.signal.ndim)
    return replace(components, noise=(trace,) * len(components.noise))
