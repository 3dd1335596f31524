"""Running a request on each input. One that fails does not stop the others."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pellucid.errors import InvalidParameterError, PellucidError, TooLargeError, check_kind
from pellucid.formats import Encoding
from pellucid.formats.reading import note_files
from pellucid.formats.sidecar_placing import LEFT_BEHIND, Placement, sidecars_of
from pellucid.formats.sources import note, noting
from pellucid.jobs.errors import InternalError, UnauthorizedError, UnavailableError
from pellucid.jobs.request import JobRequest
from pellucid.parts.finished import Finished
from pellucid_app.cli.batch.engines import Engine
from pellucid_app.cli.batch.inputs import STREAM, Input, find_inputs, own_image
from pellucid_app.cli.batch.products import Layout, Product, Wishes
from pellucid_app.cli.batch.reporting import Outcome, Reporter
from pellucid_app.cli.batch.writing import OutputFiles, with_warnings
from pellucid_app.collector import release_collector

# After one of these, every further input would fail alike.
_FATAL = (UnauthorizedError, UnavailableError)


@dataclass(frozen=True)
class Manner:
    """The flags that say how to go about it."""

    recursive: bool
    volume: bool
    overwrite: bool
    skip_existing: bool
    quiet: bool
    as_json: bool


def run_batch(
    engine: Engine,
    kind: str,
    words: Sequence[str],
    request: JobRequest,
    side_inputs: Mapping[str, Path],
    wishes: Wishes,
    manner: Manner,
) -> list[Outcome]:
    """`side_inputs` are the files that go with every input. The error of a single input is raised."""
    if manner.overwrite and manner.skip_existing:
        raise InvalidParameterError("Give either --overwrite or --skip-existing, but not both.")
    if manner.as_json and wishes.output == STREAM:
        raise InvalidParameterError("--json and -o - both need standard output. Give only one.")
    developed = (engine.method(step.method).get("raw_format") for step in request.steps)
    layout = Layout(
        wishes, _output_kinds(engine, request, kind), kind == "analysis", next(filter(None, developed), "")
    )
    engine.check(request, side_inputs)
    found = find_inputs(words, manner.recursive, wishes.output, manner.volume)
    inputs = [given for given in found if not given.left_out]
    output_files = OutputFiles(
        manner.overwrite,
        manner.skip_existing,
        Encoding(request.strip_metadata, request.quality),
    )
    release_collector()
    reporter = Reporter(len(inputs), wishes.is_batch, manner.quiet, manner.as_json)
    with noting() as sources, reporter:
        _note_all(inputs, side_inputs, manner.overwrite)
        places = {os.path.realpath(given.name) for given in inputs}
        batch = _Batch(engine, request, side_inputs, layout, output_files, reporter, wishes.is_batch, places)
        outcomes = [batch.attempt(given) for given in inputs]
        for given in found:
            # A world file, say, is no image, but was read with one.
            if given.left_out and not sources.includes(Path(given.name)):
                reporter.tell_left_out(given.name, given.left_out)
        reporter.sum_up()
    return outcomes


def _note_all(inputs: Sequence[Input], side_inputs: Mapping[str, Path], overwrite: bool) -> None:
    """Before any work, since one input's result could replace a file that a later input needs."""
    for path in side_inputs.values():
        note(path)
        if overwrite and path.is_file():
            note_files(path)
    for given in inputs:
        given.note()
        if overwrite and given.path and given.path.is_file():
            note_files(given.path)


def _output_kinds(engine: Engine, request: JobRequest, kind: str) -> dict[str, str]:
    methods = [engine.method(step.method) for step in reversed(request.steps)]
    check_kind(methods[0]["name"], methods[0]["kind"], kind, "pellucid ")
    return {output["name"]: output["kind"] for method in methods for output in method["outputs"]}


@dataclass(frozen=True)
class _Batch:
    engine: Engine
    request: JobRequest
    side_inputs: Mapping[str, Path]
    layout: Layout
    output_files: OutputFiles
    reporter: Reporter
    goes_on: bool
    #: The real paths of all inputs.
    places: Collection[str]

    def attempt(self, given: Input) -> Outcome:
        outcome = Outcome(given.name)
        self.reporter.begin(given.name)
        try:
            with noting(given.access), given.source() as source:
                given.note()
                for path in self.side_inputs.values():
                    note(path)
                self._work(given, source, outcome)
        except BrokenPipeError:
            raise
        except Exception as error:
            stated = _stated(error)
            outcome.status, outcome.error = "failed", {"code": stated.code, "detail": str(stated)}
            self.reporter.end(outcome)
            if isinstance(error, _FATAL) and self.goes_on:
                raise type(error)(
                    "The remaining inputs were not tried. Go on with --skip-existing."
                ) from error
            if not self.goes_on:
                raise error if isinstance(stated, InternalError) else stated from None
        else:
            self.reporter.end(outcome)
        return outcome

    def _work(self, given: Input, source: Path | bytes, outcome: Outcome) -> None:
        planned = self.layout.planned(given)
        products = self.output_files.claim(planned, given.name)
        sidecars = sidecars_of(source)
        placements = self.output_files.claim_sidecars(planned, sidecars, given.name)
        if planned and not products:
            outcome.status = "skipped"
            self._place(placements, outcome)
            return
        files = {"image": source, **self.side_inputs}
        needs = self.layout.needs(planned, self.output_files.wanted(products))
        request = self.request
        if request.series is None:
            request = request.model_copy(update={"series": own_image(given, self.places)})
        with self.engine.run(request, files, self.reporter.advance, needs) as result:
            found = self.output_files.claim(self.layout.found(given, result), given.name)
            placements += self.output_files.claim_sidecars(found, sidecars, given.name)
            products = found + products
            warnings = self._write(result, products, outcome)
            outcome.report = with_warnings(result.report(), warnings)
        self._place(placements, outcome)
        if sidecars.files and any(product.path is None for product in products):
            outcome.report["warnings"].append(LEFT_BEHIND)

    def _place(self, placements: Sequence[Placement], outcome: Outcome) -> None:
        # The main file stays the last.
        outcome.written[:0] = [str(path) for placement in placements for path in placement.carry_out()]

    def _write(
        self,
        result: Finished,
        products: Sequence[Product],
        outcome: Outcome,
    ) -> list[str]:
        warnings: list[str] = []
        for product in products:
            if product.output and product.output not in result.names and product is not products[-1]:
                warnings.append(f"There is no {product.output} with these parameters, so it was not written.")
                continue
            warnings += self.output_files.write(product, result, outcome.input, warnings)
            outcome.written += [str(product.path)] if product.path else []
        return warnings


def _stated(error: Exception) -> PellucidError:
    if isinstance(error, PellucidError):
        return error
    if isinstance(error, MemoryError):
        return TooLargeError("There is not enough memory. Crop or split the input, or use a leaner method.")
    return InternalError(
        f"{type(error).__name__}: {error}. Run this input alone to see where, and report it."
    )
