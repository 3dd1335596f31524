"""Running one method, or several in a row, on an image."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from pellucid.axes import position_axes
from pellucid.core.certainty import TOLERANCE
from pellucid.core.context import Context, Pair, Place
from pellucid.core.measurement import Subject
from pellucid.core.network.identity import weights_hash
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal, Units
from pellucid.erasure import as_restored
from pellucid.errors import InvalidInputError, InvalidParameterError
from pellucid.image import Image
from pellucid.method import Analysis, Halo, Method
from pellucid.pipeline import rounding
from pellucid.pipeline.chain import Chain
from pellucid.pipeline.complex_data import as_complex, as_real
from pellucid.pipeline.delivery import Form, deliver, deliver_measurement, psf_outputs
from pellucid.pipeline.intake import Intake, take_in
from pellucid.pipeline.regridding import on_new_grid
from pellucid.pipeline.slices import measure_slices
from pellucid.pipeline.summary import root_mean_squares
from pellucid.pipeline.training import Training, settle_training
from pellucid.registry import find_method
from pellucid.regrid import OutputGrid
from pellucid.report import Json, Report, StepReport, fits_the_form
from pellucid.result import Result
from pellucid.version import VERSION

# The share of the progress bar for converting the input, and again for the outputs.
_CONVERSION_SHARE = 0.03
#: The two signals of a clip that is filtered as it was coded.
PLANES = ("luma", "chroma")


@dataclass(frozen=True)
class Step:
    """A method with validated parameters."""

    method: Method[Any]
    params: Any

    @classmethod
    def parse(cls, method: str, params: Mapping[str, Any]) -> "Step":
        found = find_method(method)
        return cls(found, found.parse(params))

    @property
    def planes(self) -> str | None:
        return getattr(self.params, "planes", None)

    @property
    def plans(self) -> bool:
        return bool(self.params.plans())

    @property
    def halo(self) -> Halo | None:
        return self.method.halo_for(self.params)

    def account(self, findings: Mapping[str, Any]) -> StepReport:
        """Its part of the report."""
        return StepReport(method=self.method.name, params=self.params.model_dump(mode="json"), **findings)


def as_plan(steps: Sequence[Step]) -> list[Json]:
    return [step.method.as_step(step.params) for step in steps]


def parse_plan(plan: Sequence[Json]) -> list[Step]:
    return [Step.parse(step["method"], step["params"]) for step in plan]


def grids_of(steps: Sequence[Step], size: Pair, hints: Mapping[str, Any]) -> list[OutputGrid]:
    """For each step, the grid that it and those before it make of a plane."""
    grids, grid = [], OutputGrid()
    for step in steps:
        grid = OutputGrid((*grid.regrids, *step.params.regrids(size, {} if grid.develops else hints)))
        size = grid.regrids[-1].turned_size if grid else size
        grids.append(grid)
    return grids


def plane_of(axes: str, shape: Sequence[int]) -> Pair:
    return shape[axes.index("Y")], shape[axes.index("X")]


def by_planes(steps: Sequence[Step]) -> list[list[Step]]:
    """Those for a clip's luma, and those for its chroma. Most steps are for both."""
    return [[step for step in steps if step.planes in (None, name)] for name in PLANES]


def check_training(steps: Sequence[Step], given: bool) -> None:
    """Refuse a training image that nothing would read, and the lack of one that is needed."""
    method = steps[-1].method
    if isinstance(method, Analysis) and method.needs_training:
        if not given:
            raise InvalidParameterError(
                f"{method.name} needs `training`: an image of the input's size, in which some areas of each "
                "class are painted in a colour or number of its own."
            )
    elif given:
        raise InvalidParameterError(f"{method.name} takes no `training`. Leave it out, or choose texture.")


def asks_for_floats(steps: Sequence[Step]) -> bool:
    return any(step.params.dtype == "float32" for step in steps)


def what_is_filled(steps: Sequence[Step]) -> tuple[bool, bool]:
    """Whether what the data marks as missing is, and what is masked. The last step with a say decides."""
    chosen = [step.params.fill_missing for step in steps if step.params.fill_missing is not None]
    return (chosen[-1], chosen[-1]) if chosen else (any(step.method.fills_missing for step in steps), True)


def check_planes(steps: Sequence[Step], *, is_in_planes: bool) -> None:
    """Refuse steps for planes that the data does not have, and planes that no step is for."""
    if not is_in_planes and any(step.planes for step in steps):
        raise InvalidParameterError(
            "planes is for a clip that is filtered as luma and chroma: from file to file, written as a clip, "
            "and without a mask, nodata, alpha or dtype. Leave it out, or use auto."
        )
    for name, own in zip(PLANES, by_planes(steps), strict=True):
        if is_in_planes and not own:
            raise InvalidParameterError(
                f"No step is for the clip's {name}. To leave it as it is, add a denoiser with planes "
                f"{name} and strength 0."
            )


def check_steps(steps: Sequence[Step], working_axes: str | None = None) -> None:
    """Refuse steps that cannot run, on data with these working axes where they are known."""
    if not steps:
        raise InvalidParameterError("There are no steps: name at least one method.")
    for step in steps[:-1]:
        if step.method.kind == "analysis":
            raise InvalidParameterError(
                f"{step.method.name} measures and gives no image to go on with, so it must be the last step."
            )
    if working_axes is not None:
        for step in steps:
            step.method.check_dimensions(working_axes, step.params)


def run_steps(
    image: Image,
    steps: Sequence[Step],
    on_progress: progress.ProgressCallback | None = None,
    training: ArrayLike | Image | None = None,
    whole: tuple[Units | None, Context | None] = (None, None),
    place: Place | None = None,
) -> Result:
    """Run steps in order on an image from `pellucid.validation.settle`.

    What is known is handed on, and nothing is rounded in between. `on_progress` gets the fraction done, on
    this thread, and stops the work by raising. If the last step is an analysis, its outputs come first and
    the certainty is its own. `whole` is as for `take_in`, and `place` is that of a part. A survey gives no
    outputs.
    """
    started, is_complex = time.perf_counter(), image.data.dtype.kind == "c"
    with progress.watch(on_progress):
        with progress.share(_CONVERSION_SHARE):
            intake = take_in(as_real(image) if is_complex else image, whole)
        intake = replace(intake, signal=replace(intake.signal, place=place))
        check_steps(steps, intake.signal.axes)
        grid = grids_of(steps, intake.signal.where.whole, intake.signal.hints)[-1]
        if is_complex and (changing := [each.method.name for each in steps if not each.method.keeps_values]):
            raise InvalidInputError(
                f"{changing[0]} is for light, but the samples are complex. Take their abs."
            )
        made = grid.outline(image, intake.signal.where.origin)
        if not intake.signal.hints.get("is_video_code"):
            check_planes(steps, is_in_planes=False)
        check_training(steps, training is not None)
        classes = None if training is None else settle_training(training, image)
        restoring = [step for step in steps if step.method.kind == "restore"]
        share = len(restoring) / len(steps)
        work = _Work(intake, intake.signal, {}, [], [*image.metadata.get("warnings", ())])
        if restoring:
            with progress.share(share):
                _restore(restoring, grid, work, is_last=share == 1)
        if share < 1:
            labels = classes and grid.nearest(intake.layout.map_inward(classes.labels), intake.signal.where)
            _analyse(steps[-1], classes, labels, work)
    is_comparable = "image" in work.outputs and not grid
    report = Report.of(
        work.accounts,
        plan=_plan(intake, steps, work.accounts),
        version=VERSION,
        weights=weights_hash(),
        axes=made.axes,
        spacing=None if made.spacing is None else [*map(float, made.spacing)],
        **({"grid": grid.as_json()} if grid else {}),
        **({"tolerance": TOLERANCE * work.intake.signal.units.scale} if restoring else {}),
        **({"rms": root_mean_squares(intake.image, work.outputs)} if is_comparable else {}),
        warnings=work.warnings,
        seconds=time.perf_counter() - started,
    )
    kinds = {output.name: output.kind for step in steps for output in step.method.outputs}
    outputs, told = as_complex(work.outputs, made) if is_complex else work.outputs, report.as_json()
    outputs |= psf_outputs(told) if "psf" in kinds else {}
    known = {name: kinds[name] for name in outputs if name in kinds}
    return Result(outputs, told, source=as_restored(image, outputs.get("image")), kinds=known)


def _plan(intake: Intake, steps: Sequence[Step], accounts: Sequence[StepReport]) -> list[Json]:
    """The steps that do the same again. Where no others would, `auto` itself stands in it.

    That is so for slices, which were planned one by one.
    """
    if not any(account.plan for account in accounts):
        return as_plan(steps)
    plan = [each for step, own in zip(steps, accounts, strict=True) for each in own.plan or as_plan([step])]
    gaps = (intake.marked, intake.image.certainty)
    fills = zip(gaps, what_is_filled(steps), what_is_filled(parse_plan(plan)), strict=True)
    fills_alike = all(gap is None or asked == planned for gap, asked, planned in fills)
    return plan if fills_alike and fits_the_form(plan) else as_plan(steps)


@dataclass
class _Work:
    """What the steps so far have left."""

    #: The input, on the outputs' grid.
    intake: Intake
    signal: Signal
    outputs: dict[str, Any]
    accounts: list[StepReport]
    warnings: list[str]


def _restore(steps: Sequence[Step], grid: OutputGrid, work: _Work, *, is_last: bool) -> None:
    intake = work.intake
    chain = Chain.on(intake.signal)
    with progress.share(1 - _CONVERSION_SHARE):
        for index, step in enumerate(steps):
            with progress.share(1 / (len(steps) - index)):
                chain = chain.handed_on()
                chain = chain.then(step.method, step.params)
    estimate = chain.estimate()
    work.warnings += estimate.warnings
    work.accounts += map(Step.account, steps, chain.reports)
    work.signal = intake.signal if is_last else chain.handed_on().known.signal
    reports = chain.reports
    del chain
    is_survey = intake.signal.is_survey
    if grid and not is_survey:
        trained = all(getattr(step.params, "trained", True) for step in steps)
        intake, estimate = on_new_grid(intake, estimate, grid, trained=trained)
    work.intake, form = intake, _form(intake, steps, estimate, reports, grid)
    if is_survey:
        return
    work.outputs = deliver(intake, estimate, form, is_last=is_last)
    work.warnings += [rounding.DITHERED] * form.dithered


def _analyse(step: Step, training: Training | None, labels: Any, work: _Work) -> None:
    intake = work.intake
    method, layout, apart = step.method, intake.layout, step.params.independent.upper()
    assert isinstance(method, Analysis)
    letters, signal = position_axes(layout.axes), work.signal
    if signal.certainty is not None and not signal.certainty.any():
        raise InvalidInputError(f"The steps before {method.name} left nothing certain enough to measure.")
    subject = Subject(
        **vars(signal),
        distances=dict(zip(letters, intake.image.spacing or [1.0] * len(letters), strict=True)),
        training=labels,
        classes=() if training is None else training.numbers,
    )
    with progress.share(1 - _CONVERSION_SHARE):
        found = measure_slices(lambda part: method.function(part, step.params), subject, apart)
    joint = "".join(letter for letter in signal.axes if letter not in apart)
    outputs = deliver_measurement(intake, found, method.outputs, joint)
    work.outputs = outputs | {name: array for name, array in work.outputs.items() if name not in outputs}
    account = dict(found.report)
    account["analysed_axes"] = "".join(letter for letter in letters if letter in joint)
    if found.tables:
        account["columns"] = {name: list(table) for name, table in found.tables.items()}
    if training and training.colours:
        account["colours"] = {str(number): colour for number, colour in training.colours.items()}
    work.accounts.append(step.account(account))
    work.warnings += found.warnings


def _form(
    intake: Intake,
    steps: Sequence[Step],
    estimate: Estimate,
    accounts: Sequence[Mapping[str, Any]],
    grid: OutputGrid,
) -> Form:
    as_float32 = asks_for_floats(steps)
    copied = all(step.params.copies_samples(own) for step, own in zip(steps, accounts, strict=True))
    is_rounded = intake.image.data.dtype.kind in "iu" and not as_float32 and not copied
    # A repair leaves the sums to the samples that it keeps.
    is_smoothed = not all(step.method.keeps_noise for step in steps) and not grid.develops
    is_biased = partial(rounding.would_be_biased, estimate.values, intake.signal.units)
    dithered = is_rounded and is_smoothed and intake.signal.settled("biased by rounding", is_biased)
    return Form(*what_is_filled(steps), as_float32, dithered, copied, is_rounded and is_smoothed)
