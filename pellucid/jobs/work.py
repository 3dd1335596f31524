"""From a request and its files to what the library runs, for the API, the worker and the command line."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from pellucid import formats
from pellucid.errors import InvalidParameterError, PellucidError
from pellucid.formats.companions import accompanied
from pellucid.formats.joining import Wanted
from pellucid.formats.masks import open_weights
from pellucid.formats.opening import Accompanied
from pellucid.formats.painting import SHADED, shading_of
from pellucid.formats.rows import check_tabular, default_output
from pellucid.image import Image
from pellucid.jobs.request import JobRequest
from pellucid.method import Output
from pellucid.parts.work import wanted_outputs
from pellucid.pipeline.steps import Step, check_steps
from pellucid.result import Result
from pellucid.validation import settle

#: The files that a request can bring. Only the first is required.
INPUT_NAMES = ("image", "certainty", "mask", "training", "beside")


def plan(request: JobRequest) -> list[Step]:
    """The request's steps. Raises if they, or its format, could suit no input."""
    steps = [Step.parse(step.method, step.params) for step in request.steps]
    check_steps(steps)
    wanted_outputs(steps, request.outputs)
    if request.format:
        target, outputs = formats.find_format(request.format), steps[-1].method.outputs
        target.require_writable()
        main = default_output({output.name: output.kind for output in outputs}, target.name)
        check_format(next(output for output in outputs if output.name == main), target)
    return steps


def check_format(output: Output, format: formats.Format) -> None:
    """Refuse before the work a format that cannot hold this kind of output."""
    if format.name == "json":
        check_tabular(output.name, output.kind)
    elif output.kind == "table" and format.depths:
        raise InvalidParameterError(f"{output.name} is a table, and no picture. Choose json or npy.")


def load_training(files: Mapping[str, formats.Source], max_samples: int) -> Image | None:
    """Decode the painted training areas, if there are any."""
    try:
        return formats.read(files["training"], max_samples=max_samples) if "training" in files else None
    except PellucidError as error:
        raise type(error)(f"training: {error}") from error


def image_among(request: JobRequest, files: Mapping[str, Any]) -> formats.Source:
    """With its name, and the files that were sent to lie beside it."""
    if "beside" not in files:
        return Accompanied(files["image"], request.filename)
    return accompanied(files["image"], request.filename, files["beside"])


def load_input(request: JobRequest, files: Mapping[str, formats.Source], max_samples: int) -> Image:
    """Decode the files, and merge them with what the request says about them."""
    image = formats.read(image_among(request, files), max_samples=max_samples, series=request.series)
    with open_description(request, files, max_samples) as described:
        return settle(image, **described)


@contextmanager
def open_description(
    request: JobRequest, files: Mapping[str, formats.Source], max_samples: int, max_in_parts: int = 0
) -> Iterator[dict[str, Any]]:
    """What the request and its other files say about the image, as the arguments of `settle`."""
    described: dict[str, Any] = {"nodata": request.nodata, "axes": request.axes, "spacing": request.spacing}
    with ExitStack() as stack:
        for name in ("certainty", "mask"):
            try:
                opening = (
                    open_weights(files[name], name, max_samples, max_in_parts) if name in files else None
                )
                described[name] = opening and stack.enter_context(opening)
            except PellucidError as error:
                raise type(error)(f"{name}: {error}") from error
        yield described


def output_kinds(
    steps: Sequence[Step], result: Result, wanted: Sequence[str] | None = None
) -> dict[str, str]:
    """The kind of each of the result's outputs, or of those `wanted`, with the main output first."""
    kinds: dict[str, str] = {}
    for step in reversed(steps):
        for output in step.method.outputs:
            if output.name in result.outputs:
                kinds.setdefault(output.name, output.kind)
    kinds |= {name: "magnitude" for name in result.outputs if name not in kinds}
    if wanted is None:
        return kinds
    names = {next(iter(kinds)), *(output.name for output in wanted_outputs(steps, wanted))}
    names |= {name for name, kind in kinds.items() if kind == "profile"}
    # A map in colour cannot be drawn without the certainty that shades it.
    names |= {shading_of(name, kinds) for name in names if kinds.get(name) in SHADED}
    names |= set(list(kinds)[1:2]) if next(iter(kinds.values())) == "table" else set()
    return {name: kind for name, kind in kinds.items() if name in names}


def kept_outputs(request: JobRequest, samples: int) -> list[str] | None:
    """The maps to store, or None for all."""
    return [] if request.outputs is None and samples > formats.MAX_SAMPLES else request.outputs


def main_format(request: JobRequest) -> formats.Format | None:
    return formats.find_format(request.format) if request.format else None


def main_output(request: JobRequest) -> Wanted:
    """Of a restoration."""
    return Wanted("image", main_format(request), encoding_of(request))


def encoding_of(request: JobRequest) -> formats.Encoding:
    """For the main output."""
    return formats.Encoding(request.strip_metadata, request.quality).for_named(request.format)
