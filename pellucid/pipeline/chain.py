"""Methods in a row, on a signal. A plan of `auto` and the same steps from a caller both take this path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pellucid.core.denoising.bars import inside_bars
from pellucid.core.denoising.ground import around_dropouts, with_invariants
from pellucid.core.noise_model.logarithm import behind
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import Halo, Method
from pellucid.pipeline.handover import Handover
from pellucid.pipeline.mosaic import find_mosaic, period_of, plane_by_plane
from pellucid.pipeline.periodic import round_the_ends
from pellucid.pipeline.slices import slice_by_slice
from pellucid.pipeline.watching import Started, announce
from pellucid.regrid import OutputGrid, Regrid

Steps = list[tuple[Method[Any], Any]]


@dataclass(frozen=True, eq=False)
class Chain:
    """What some steps have made of a signal."""

    #: What the last step was given, and what it made of that.
    known: Handover
    last: tuple[Method[Any], Estimate, Sequence[Regrid]] | None = None
    #: Each step's report.
    reports: tuple[Mapping[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    maps: Mapping[str, Any] = field(default_factory=dict)
    untouched: Any = True
    steps: Started = ()
    #: Whether a denoiser has left noise on purpose, which the error so far includes.
    has_noise_left: bool = False

    @classmethod
    def on(cls, signal: Signal) -> "Chain":
        return cls(Handover(signal))

    @classmethod
    def after_earlier_steps(cls, signal: Signal) -> "Chain":
        """Inside a method that carries their error on."""
        return cls(Handover(signal, signal.error))

    def handed_on(self) -> "Chain":
        """Ready for the next step. It no longer holds what the last one was given."""
        return self if self.last is None else replace(self, known=self.known.after(*self.last), last=None)

    def then(self, method: Method[Any], params: Any) -> "Chain":
        announce(steps := (*self.steps, (method, params)))
        known = self.handed_on().known
        known = replace(known, signal=replace(known.signal.within(method.name), error=known.error))
        regrids = params.regrids(known.signal.where.whole, known.signal.hints)
        own = slice_by_slice(partial(_apply, method, params), known.signal, params.independent.upper())
        removed = params.noise_removed()
        if removed and self.has_noise_left and not (own.untouched is not None and np.all(own.untouched)):
            known = known.without_noise()
        # Maps are on the output's grid.
        maps = self.maps
        if regrids:
            maps = {
                name: OutputGrid(regrids).nearest(each, known.signal.where) for name, each in maps.items()
            }
        return Chain(
            known,
            (method, own, regrids),
            (*self.reports, own.report),
            (*self.warnings, *own.warnings),
            {**maps, **own.maps},
            None if self.untouched is None or own.untouched is None else self.untouched & own.untouched,
            steps,
            self.has_noise_left if removed is None else removed < 1,
        )

    def estimate(self) -> Estimate:
        """Of the first signal, with the errors of all the steps."""
        assert self.last is not None
        method, own, _ = self.last
        whole = own if method.carries_error else self.known.completed(own)
        return replace(whole, maps=self.maps, warnings=self.warnings, untouched=self.untouched)


def in_turn(signal: Signal, steps: Steps) -> Estimate:
    """For a method that is made of others. Its report has what they found, and their plan."""
    chain, plan, found = Chain.after_earlier_steps(signal), list[Any](), dict[str, Any]()
    for index, (method, params) in enumerate(steps):
        with progress.share(1 / (len(steps) - index)):
            chain = chain.handed_on()
            chain = chain.then(method, params)
        report = chain.reports[-1]
        plan += report.get("plan", []) if params.plans() else [method.as_step(params)]
        found = {**report, **found}
    found = {
        name: value for name, value in found.items() if name not in ("chosen", "reason", "photo_would_help")
    }
    return replace(chain.estimate(), maps={}, report=found | {"plan": plan})


def _apply(method: Method[Any], params: Any, signal: Signal) -> Estimate:
    if params.plans():
        return method.function(signal, params)
    apply, halo = partial(_on_planes, method, params), method.halo_for(params) or Halo()
    regrids = bool(params.regrids(signal.where.whole, signal.hints))
    return round_the_ends(apply, signal, params.periodic.upper(), halo, regrids=regrids)


def _on_planes(method: Method[Any], params: Any, signal: Signal) -> Estimate:
    if not method.takes_mosaic_planes:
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
