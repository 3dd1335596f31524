"""Methods in a row, on a signal. A plan of `auto` and the same steps from a caller both take this path."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pellucid.core.denoising.bars import inside_bars
from pellucid.core.denoising.ground import around_dropouts, with_invariants
from pellucid.core.noise_model.logarithm import behind
from pellucid.core.signal import Estimate, Signal
from pellucid.method import Method
from pellucid.pipeline.handover import Handover
from pellucid.pipeline.mosaic import find_mosaic, period_of, plane_by_plane
from pellucid.pipeline.slices import slice_by_slice
from pellucid.pipeline.watching import Started, announce


@dataclass(frozen=True, eq=False)
class Chain:
    """What some steps have made of a signal."""

    #: What the last step was given, and what it made of that.
    known: Handover
    last: tuple[Method[Any], Estimate] | None = None
    #: Each step's report.
    reports: tuple[Mapping[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    maps: Mapping[str, Any] = field(default_factory=dict)
    untouched: Any = True
    steps: Started = ()

    @classmethod
    def on(cls, signal: Signal) -> "Chain":
        return cls(Handover(signal))

    def handed_on(self) -> "Chain":
        """Ready for the next step. It no longer holds what the last one was given."""
        return self if self.last is None else replace(self, known=self.known.after(*self.last), last=None)

    def then(self, method: Method[Any], params: Any) -> "Chain":
        announce(steps := (*self.steps, (method, params)))
        known = self.handed_on().known
        known = replace(known, signal=known.signal.within(method.name))
        own = slice_by_slice(partial(_apply, method, params), known.signal, params.independent.upper())
        return Chain(
            known,
            (method, own),
            (*self.reports, own.report),
            (*self.warnings, *own.warnings),
            {**self.maps, **own.maps},
            None if self.untouched is None or own.untouched is None else self.untouched & own.untouched,
            steps,
        )

    def estimate(self) -> Estimate:
        """Of the first signal, with the errors of all the steps."""
        assert self.last is not None
        whole = self.known.completed(self.last[1])
        return replace(whole, maps=self.maps, warnings=self.warnings, untouched=self.untouched)


def _apply(method: Method[Any], params: Any, signal: Signal) -> Estimate:
    if method.plans:
        return method.function(signal, params)
    if (mosaic := find_mosaic(signal, params.mosaic)) is None:
        return _on_channels(method, params, signal)
    on_planes = partial(_on_channels, method, params.at_half_size())
    estimate = plane_by_plane(on_planes, signal, period_of(mosaic["pattern"]))
    return replace(estimate, report={**estimate.report, "mosaic": mosaic})


def _on_channels(method: Method[Any], params: Any, signal: Signal) -> Estimate:
    profile = getattr(params, "profile", None)
    apply = partial(behind, profile and profile.logarithm, lambda own: method.function(own, params))
    if method.works_round_ground:
        estimate = inside_bars(partial(around_dropouts, apply), signal)
    else:
        estimate = apply(signal)
    return with_invariants(estimate, signal, keeps_ground=not method.keeps_noise and params.keeps_ground())
