"""Running a request on each input. One that fails does not stop the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pellucid.errors import InvalidParameterError, PellucidError, TooLargeError, check_kind, find_by_name
from pellucid.jobs.errors import InternalError, UnauthorizedError, UnavailableError
from pellucid.jobs.request import JobRequest
from pellucid_app.batch.engines import Engine
from pellucid_app.batch.inputs import STREAM, Input, find_inputs
from pellucid_app.batch.products import Layout, Wishes
from pellucid_app.batch.shelf import Shelf
from pellucid_app.batch.telling import Outcome, Teller

# After one of these, every further input would fail alike.
_FATAL = (UnauthorizedError, UnavailableError)


@dataclass(frozen=True)
class Manner:
    """The flags that say how to go about it."""

    recursive: bool
    overwrite: bool
    skip_existing: bool
    quiet: bool
    as_json: bool


def run_batch(
    engine: Engine,
    kind: str,
    words: Sequence[str],
    request: JobRequest,
    marks: Mapping[str, Path],
    wishes: Wishes,
    manner: Manner,
) -> list[Outcome]:
    """`marks` are the files that go with every input. The error of a single input is raised."""
    if manner.overwrite and manner.skip_existing:
        raise InvalidParameterError("Give either --overwrite or --skip-existing, but not both.")
    if manner.as_json and wishes.output == STREAM:
        raise InvalidParameterError("--json and -o - both need standard output. Give only one.")
    layout = Layout(wishes, _output_kinds(engine, request, kind), kind == "analysis")
    engine.check(request, marks)
    inputs = find_inputs(words, manner.recursive, wishes.output)
    shelf = Shelf(manner.overwrite, manner.skip_existing, layout.makes_folders, request.strip_metadata)
    shelf.protect([*(given.path for given in inputs), *marks.values()])
    with Teller(len(inputs), wishes.is_batch, manner.quiet, manner.as_json) as teller:
        batch = _Batch(engine, request, marks, layout, shelf, teller, wishes.is_batch)
        outcomes = [batch.attempt(given) for given in inputs]
        teller.sum_up()
    return outcomes


def _output_kinds(engine: Engine, request: JobRequest, kind: str) -> dict[str, str]:
    known = engine.methods()
    methods = [find_by_name("method", step.method, known) for step in reversed(request.steps)]
    check_kind(methods[0]["name"], methods[0]["kind"], kind, "pellucid ")
    return {output["name"]: output["kind"] for method in methods for output in method["outputs"]}


@dataclass(frozen=True)
class _Batch:
    engine: Engine
    request: JobRequest
    marks: Mapping[str, Path]
    layout: Layout
    shelf: Shelf
    teller: Teller
    goes_on: bool

    def attempt(self, given: Input) -> Outcome:
        outcome = Outcome(given.name)
        self.teller.begin(given.name)
        try:
            self._work(given, outcome)
        except BrokenPipeError:
            raise
        except Exception as error:
            stated = _stated(error)
            outcome.status, outcome.error = "failed", {"code": stated.code, "detail": str(stated)}
            self.teller.end(outcome)
            if isinstance(error, _FATAL) and self.goes_on:
                raise type(error)(
                    "The remaining inputs were not tried. Go on with --skip-existing."
                ) from error
            if not self.goes_on:
                raise error if isinstance(stated, InternalError) else stated from None
        else:
            self.teller.end(outcome)
        return outcome

    def _work(self, given: Input, outcome: Outcome) -> None:
        source = given.source()
        planned = self.layout.planned(given)
        products = self.shelf.claim(planned, given.name)
        if planned and not products:
            outcome.status = "skipped"
            return
        files = {"image": source, **self.marks}
        result = self.engine.run(self.request, files, self.teller.advance, self.layout.needed_outputs())
        warnings = list(result.report["warnings"])
        result = replace(result, report={**result.report, "warnings": warnings})
        outcome.report = dict(result.report)
        for product in self.shelf.claim(self.layout.found(given, result), given.name) + products:
            if product.output and product.output not in result.outputs and product is not products[-1]:
                warnings.append(f"There is no {product.output} with these parameters, so it was not written.")
                continue
            warnings += self.shelf.write(product, result, given.name)
            outcome.written += [str(product.path)] if product.path else []


def _stated(error: Exception) -> PellucidError:
    if isinstance(error, PellucidError):
        return error
    if isinstance(error, MemoryError):
        return TooLargeError("There is not enough memory. Crop or split the input, or use a leaner method.")
    return InternalError(
        f"{type(error).__name__}: {error}. Run this input alone to see where, and report it."
    )
