"""The default method: run the plan, and give an account of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pellucid.auto import unmended
from pellucid.auto.advice import photo_would_help
from pellucid.auto.findings import as_seen
from pellucid.auto.params import AutoParams
from pellucid.auto.planner import Plan, Planner, run
from pellucid.core.noise_model.profiling import model_of
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.pipeline.chain import Chain
from pellucid.pipeline.handover import Handover


def auto(signal: Signal, params: AutoParams) -> Estimate:
    """Mend plain faults, then remove the noise with the method that the request allows, and report both."""
    plan, chain = _planned_and_run(signal, params)
    estimate = chain.estimate()
    left = [unmended.blocking(plan.codec_error)] if plan.codec_error else []
    if params.repair and plan.mosaic is None and plan.chosen != "fill":
        left += unmended.left_in(chain.known.signal, estimate.values, names_noise=params.names_noise())
    for each in left:
        estimate = Handover(signal, each.error).completed(estimate)
    mended = zip(plan.mended, plan.steps, chain.reports, strict=False)
    report = {
        "chosen": plan.chosen,
        "reason": plan.reason,
        **_denoised(plan, chain, params),
        **({"mosaic": plan.mosaic} if plan.mosaic else {}),
        "faults": [
            *(_mended(*each) for each in mended),
            *({"fault": each.fault, "action": each.action, **each.details} for each in left),
        ],
        "check": " ".join(plan.verdicts),
        "plan": plan.steps,
        **(
            {"photo_would_help": lacks}
            if (lacks := signal.settled("lacks", lambda: photo_would_help(signal)))
            else {}
        ),
    }
    own = () if plan.chosen == "fill" else estimate.warnings
    warnings = (*(each.warning for each in left), *plan.warnings, *own)
    return replace(estimate, maps={}, report=report, warnings=warnings)


def _planned_and_run(signal: Signal, params: AutoParams) -> tuple[Plan, Chain]:
    """Planning runs the steps. A part of something larger runs those that were planned on its survey."""
    chain = None

    def decide() -> dict[str, Any]:
        nonlocal chain
        planner = Planner(signal, params)
        decided, chain = planner.decide().model_dump(mode="json"), planner.chain
        return decided

    plan = Plan.model_validate(signal.settled("plan", decide))
    if chain is None:
        chain = Chain.on(signal)
        for step in plan.steps:
            with progress.share(1 if step is plan.steps[-1] else 0.1):
                chain = chain.handed_on()
                chain = run(chain, step)
    return plan, chain


def _denoised(plan: Plan, chain: Chain, params: AutoParams) -> dict[str, Any]:
    """The last step's report, with the noise as `auto` came by it."""
    report, signal = dict(chain.reports[-1]), chain.known.signal
    if plan.profile is not None:
        seen = as_seen(signal, plan.mosaic)
        is_drawn = plan.chosen != "fill" or signal.certainty is not None
        report = {"compression": report["compression"]} if "compression" in report else {}
        report |= {"drawn_by": {plan.chosen: 1.0} if is_drawn else {}}
        return report | {"noise": model_of(plan.profile, seen).report(seen)}
    if params.profile is None:
        source = plan.steps[-1]["params"]["profile"].get("source", "given")
        report["noise"] = report["noise"] | {"measured": source != "given", "source": source}
    return report


def _mended(fault: str, step: Mapping[str, Any], report: Mapping[str, Any]) -> dict[str, Any]:
    details = {
        "impulses": {"samples": report.get("defects")},
        "interference": {"waves": report.get("waves")},
        "stripes": {"direction": step["params"].get("direction", "both")},
        "interlacing": {"field_order": report.get("field_order")},
    }
    return {"fault": fault, "action": step["method"], **details[fault]}


METHOD = Method(
    name="auto",
    summary="Measures the noise and any faults, plans steps to remove them, and checks what those did.",
    dimensions=(2, 3, 4),
    params=AutoParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=auto,
    bytes_per_sample=44,
    draws_with_network=True,
    halo=Halo(),
)
