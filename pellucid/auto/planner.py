"""Measure, plan and check: each step is tried, and stays in the plan only if the check upholds it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from pellucid.auto import check, diagnose, unmended
from pellucid.auto.findings import Findings, as_seen
from pellucid.auto.params import AutoParams
from pellucid.auto.plan import plan_denoising
from pellucid.core.gaps.labels import kind_of
from pellucid.core.noise_model.logarithm import on_scale
from pellucid.core.noise_model.measuring import measure_profile
from pellucid.core.noise_model.profile import NoiseProfile
from pellucid.core.noise_model.profiling import channel_sigmas, doubting
from pellucid.core.repairs.check import is_a_fault
from pellucid.core.repairs.jpeg.detection import find_coding
from pellucid.core.runtime import progress
from pellucid.core.signal import Signal
from pellucid.errors import UnfitProfileError
from pellucid.method import Method
from pellucid.pipeline.chain import Chain
from pellucid.pipeline.mosaic import find_mosaic
from pellucid.restore import deblock, defects, deinterlace, denoise, destripe, fill, together
from pellucid.restore.effort import samples_in_the_whole

METHODS: dict[str, Method[Any]] = {
    each.METHOD.name: each.METHOD for each in (defects, destripe, deinterlace, deblock, denoise, fill)
}
_SEARCHES = {
    "impulses": ("defects", diagnose.impulses),
    "interference": ("destripe", diagnose.interference),
    "stripes": ("destripe", diagnose.stripes),
    "interlacing": ("deinterlace", diagnose.interlacing),
}


class Plan(BaseModel):
    """What `auto` has decided, for all parts of the data."""

    #: Ordinary steps, as JSON. The last removes the noise.
    steps: list[dict[str, Any]] = []
    #: The fault that each of the others mends.
    mended: list[str] = []
    #: The RMS error that a video codec has left, in the caller's units.
    codec_error: float = 0
    mosaic: dict[str, str | None] | None = None
    #: The noise, where the last step does not carry it.
    profile: NoiseProfile | None = None
    chosen: str = ""
    reason: str = ""
    verdicts: list[str] = []
    warnings: list[str] = []


def run(chain: Chain, step: dict[str, Any]) -> Chain:
    method = METHODS[step["method"]]
    return chain.then(method, method.parse(step["params"]))


class Planner:
    def __init__(self, signal: Signal, params: AutoParams) -> None:
        self._given, self._params = signal, params
        self.plan = Plan(mosaic=find_mosaic(signal, params.mosaic))
        #: What the plan's steps so far have made of the signal.
        self.chain = Chain.on(signal)

    def decide(self) -> Plan:
        signal, params = self._given, self._params
        # No value lies between classes, so none can be smoothed.
        if "classes" in signal.hints and not params.names_noise() and kind_of(signal) == "classes":
            self._take(*self._tried("fill", {"labels": True, "fill_missing": bool(params.fill_missing)}))
            self.plan.chosen, self.plan.reason = "fill", "the file declares classes"
            self.plan.profile = measure_profile(signal, 0, "white", trained=False)
            return self.plan
        if params.repair and params.strength:
            with progress.share(0.05):
                progress.steps(list(_SEARCHES), self._mend)
        self._denoise()
        return self.plan

    def _seen(self) -> Signal:
        self.chain = self.chain.handed_on()
        return as_seen(self.chain.known.signal, self.plan.mosaic)

    def _step(self, name: str, own: dict[str, Any]) -> dict[str, Any]:
        found, params = self.plan.mosaic, self._params
        mosaic = "none" if found is None else "2x2" if found["source"] == "data" else params.mosaic
        return METHODS[name].as_step(METHODS[name].parse(params.shared() | {"mosaic": mosaic} | own))

    def _tried(self, name: str, own: dict[str, Any]) -> tuple[dict[str, Any], Chain]:
        return (step := self._step(name, own)), run(self.chain, step)

    def _take(self, step: dict[str, Any], chain: Chain) -> None:
        self.plan.steps.append(step)
        self.chain = chain

    def _mend(self, fault: str) -> None:
        """In turn, since each fault would hide the next, or be smeared by its repair."""
        name, search = _SEARCHES[fault]
        if (own := search(seen := self._seen())) is None:
            return
        step, chain = self._tried(name, own)
        assert chain.last is not None
        given, mended = self.chain.known.signal, chain.last[1]
        is_changed = np.any(mended.values != given.values, where=given.weights() > 0)
        # A comb has no place in a blank part. A survey's blocks break a wave, so each part checks its own.
        is_exempt = fault == "interlacing" or (fault == "interference" and seen.is_survey)
        if is_exempt or (is_changed and is_a_fault(given.values, mended.values, given.certainty)):
            self._take(step, chain)
            self.plan.mended.append(fault)
        elif is_changed or mended.report.get("waves_of_the_scene"):
            self.plan.verdicts.append(check.turned_down(fault))

    def _denoise(self) -> None:
        seen, params, plan = self._seen(), self._params, self.plan
        objections: list[str] = []
        for found in self._ever_more_careful(seen):
            choice = plan_denoising(found, params)
            lost = {"lost_detail": plan.codec_error} if plan.codec_error else {}
            step, chain, objection = self._checked(choice.method, choice.params | lost)
            if objection is None:
                break
            objections.append(objection)
        if objections and not found.sigma and plan.steps:
            # Data that is not understood is not repaired either.
            self.chain, plan.steps, plan.mended, chain = Chain.on(self._given), [], [], None
        self._take(step, chain or run(self.chain, step))
        plan.chosen, plan.reason = choice.chosen, choice.reason
        plan.profile = None if "profile" in choice.params else found.profile
        is_checked = not params.names_noise() and bool(self.chain.reports[-1].get("residual"))
        verdict = check.verdict(objections, has_noise=found.sigma > 0, is_checked=is_checked)
        plan.verdicts.append(verdict)
        plan.warnings += [verdict] if objections else []

    def _checked(self, name: str, own: dict[str, Any]) -> tuple[dict[str, Any], Chain | None, str | None]:
        """The step, its result if that is at hand, and what the check has against it."""
        step = self._step(name, own)
        if name != "denoise" or self._params.names_noise():
            return step, None, None
        # The verdict is that at strength 1, so that the result is continuous in the strength.
        is_usual = self._params.strength == 1
        try:
            with progress.share(0.97 if is_usual else 0.3):
                chain = run(
                    self.chain, step if is_usual else self._step(name, own | {"strength": 1, "passes": 0})
                )
        except UnfitProfileError:
            return step, None, check.UNFIT
        objection = check.objection(chain.reports[-1])
        return step, chain if is_usual and objection is None else None, objection

    def _ever_more_careful(self, seen: Signal) -> Iterator[Findings]:
        params = self._params
        with progress.share(0.08):
            profile = params.profile or measure_profile(seen, params.sigma, params.noise, params.trained)
        if params.repair and params.strength and (error := unmended.codec_error(seen)):
            self.plan.codec_error = error * seen.units.scale
            profile = profile if params.names_noise() else unmended.with_artefacts(profile, seen, error)
        found = self._findings(seen, profile, adapts=not (self.plan.codec_error or params.names_noise()))
        coding = None if params.names_noise() or seen.ndim > 2 else find_coding(seen)
        yield found if coding is None else replace(found, jpeg=(coding.quality, coding.level * coding.depth))
        for sigma, trained in ((None, False), (0, False)):
            with progress.uncounted():
                scaled = on_scale(seen, profile.logarithm)
                careful = measure_profile(scaled, sigma, "auto", trained)
            yield self._findings(seen, doubting(careful, profile))

    def _findings(self, seen: Signal, profile: NoiseProfile, *, adapts: bool = False) -> Findings:
        params = self._params
        sigma = float(channel_sigmas(profile).max()) / (1 if profile.logarithm else seen.units.scale)
        if seen.is_survey and not (adapts or params.profile):
            profile = profile.model_copy(update={"places": None, "slices": None})  # They are a collage's.
        work, is_seen_whole = together.network_work(seen)
        # It does not draw under a profile that it has voted against.
        is_known = profile.trained or (profile.source == "given" and sigma > 0)
        can_draw = params.trained and denoise.suits_the_network(seen) and is_known
        return Findings(
            profile,
            sigma,
            samples_in_the_whole(seen),
            seen.ndim,
            work if can_draw else None,
            is_seen_whole,
            adapts,
        )
