"""Running one method, or several in a row, on an image."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pellucid.core import progress
from pellucid.core.certainty import TOLERANCE
from pellucid.core.signal import Estimate, Signal
from pellucid.core.slices import slice_by_slice
from pellucid.delivery import deliver
from pellucid.errors import InvalidParameterError
from pellucid.image import Image
from pellucid.intake import Intake, take_in
from pellucid.method import Method
from pellucid.registry import find_method
from pellucid.result import Result

# The share of the progress bar for converting the input, and again for the outputs.
_CONVERSION_SHARE = 0.03


@dataclass(frozen=True)
class Step:
    """A method with validated parameters."""

    method: Method[Any]
    params: Any

    @classmethod
    def parse(cls, method: str, params: Mapping[str, Any]) -> "Step":
        found = find_method(method)
        return cls(found, found.parse(params))

    def apply(self, signal: Signal) -> Estimate:
        return self.method.function(signal, self.params)


def check_steps(steps: Sequence[Step], working_axes: str | None = None) -> None:
    """Refuse steps that cannot run, on data with these working axes where they are known."""
    if not steps:
        raise InvalidParameterError("There are no steps: name at least one method.")
    if working_axes is not None:
        for step in steps:
            step.method.check_dimensions(working_axes, step.params)


def run_steps(
    image: Image, steps: Sequence[Step], on_progress: progress.ProgressCallback | None = None
) -> Result:
    """Run steps in order on an image from `pellucid.inputs.settle`.

    Certainty is handed on, and nothing is rounded in between. `on_progress` gets the fraction done, on
    this thread, and stops the work by raising.
    """
    started = time.perf_counter()
    with progress.watch(on_progress):
        with progress.stage(0, _CONVERSION_SHARE):
            intake = take_in(image)
        check_steps(steps, intake.signal.axes)
        with progress.stage(_CONVERSION_SHARE, 1 - _CONVERSION_SHARE):
            estimate, accounts = _estimate(intake, steps)
        with progress.stage(1 - _CONVERSION_SHARE, 1):
            outputs = deliver(intake, estimate, **_filling(steps))
    report = {
        **accounts[-1],
        **({"steps": accounts} if len(steps) > 1 else {}),
        "axes": image.axes,
        "spacing": None if image.spacing is None else list(image.spacing),
        "tolerance": TOLERANCE * intake.signal.units.scale,
        "warnings": [*image.metadata.get("warnings", ()), *estimate.warnings],
        "seconds": time.perf_counter() - started,
    }
    return Result(outputs, report, source=image)


def _estimate(intake: Intake, steps: Sequence[Step]) -> tuple[Estimate, list[dict[str, Any]]]:
    """The last step's estimate with every step's maps and warnings, and what each step has to report."""
    signal = intake.signal
    maps: dict[str, Any] = {}
    warnings: list[str] = []
    accounts = []
    untouched: Any = True
    for index, step in enumerate(steps):
        with progress.stage(index / len(steps), (index + 1) / len(steps)):
            estimate = slice_by_slice(step.apply, signal, step.params.independent.upper())
        untouched = (
            None if untouched is None or estimate.untouched is None else untouched & estimate.untouched
        )
        maps.update(estimate.maps)
        warnings.extend(estimate.warnings)
        params = step.params.model_dump(mode="json")
        accounts.append({"method": step.method.name, "params": params, **estimate.report})
        signal = replace(signal, values=estimate.values, certainty=estimate.certainty, hints={})
    return replace(estimate, maps=maps, warnings=tuple(warnings), untouched=untouched), accounts


def _filling(steps: Sequence[Step]) -> dict[str, bool]:
    """What is filled: the last step that sets `fill_missing` decides, and else the methods' defaults."""
    for step in reversed(steps):
        if step.params.fill_missing is not None:
            return {"fill_marked": step.params.fill_missing, "fill_masked": step.params.fill_missing}
    return {"fill_marked": any(step.method.fills_missing for step in steps), "fill_masked": True}
