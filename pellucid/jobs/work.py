"""From a request and its files to what the library runs, for the API, the worker and the command line."""

from collections.abc import Mapping, Sequence

import numpy as np

from pellucid import formats
from pellucid.errors import InvalidParameterError, PellucidError, TooLargeError
from pellucid.formats.rows import check_tabular
from pellucid.image import Image
from pellucid.jobs.request import JobRequest
from pellucid.method import Output
from pellucid.pipeline.steps import Step, check_steps
from pellucid.pipeline.validation import settle
from pellucid.result import Result

#: The files that a request can bring. Only the first is required.
INPUT_NAMES = ("image", "certainty", "mask", "training")
# The interpreter, the kernels and the tiles in work, whatever the input.
_BASE_MEMORY = 400_000_000
# What filling adds to a method's own need, measured with nine tenths of the samples missing.
_GAP_BYTES_PER_SAMPLE = 60


def plan(request: JobRequest) -> list[Step]:
    """The request's steps. Raises if they, or its format, could suit no input."""
    steps = [Step.parse(step.method, step.params) for step in request.steps]
    check_steps(steps)
    if request.format:
        formats.find_format(request.format).require()
        check_format(steps[-1].method.outputs[0], formats.find_format(request.format))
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


def load_input(request: JobRequest, files: Mapping[str, formats.Source], max_samples: int) -> Image:
    """Decode the files, and merge them with what the request says about them."""
    image = formats.read(files["image"], max_samples=max_samples)
    masks = {}
    for name, read in (("certainty", formats.read_certainty), ("mask", formats.read_mask)):
        try:
            masks[name] = read(files[name], max_samples=max_samples) if name in files else None
        except PellucidError as error:
            raise type(error)(f"{name}: {error}") from error
    return settle(image, **masks, nodata=request.nodata, axes=request.axes, spacing=request.spacing)


def output_kinds(steps: Sequence[Step], result: Result) -> dict[str, str]:
    """The kind of each of the result's outputs, with the main output first."""
    kinds: dict[str, str] = {}
    for step in reversed(steps):
        for output in step.method.outputs:
            if output.name in result.outputs:
                kinds.setdefault(output.name, output.kind)
    return kinds | {name: "magnitude" for name in result.outputs if name not in kinds}


def estimate_memory(steps: Sequence[Step], samples: int, *, gaps: bool = False) -> int:
    """The bytes that a worker needs at most. Later steps may get graded certainty, which costs as gaps do."""
    needs = (step.params.bytes_per_sample() or step.method.bytes_per_sample for step in steps)
    return _BASE_MEMORY + samples * (max(needs) + (_GAP_BYTES_PER_SAMPLE if gaps or len(steps) > 1 else 0))


def may_have_gaps(image: Image) -> bool:
    marked = image.certainty is not None or image.nodata is not None or image.alpha is not None
    return marked or not (np.isfinite(image.data.min()) and np.isfinite(image.data.max()))


def check_memory(needed: int, available: int | None) -> None:
    """Refuse a job that would not fit a worker."""
    if available is not None and needed > available:
        raise TooLargeError(
            f"This job needs about {needed / 1e6:,.0f} MB of memory, but a worker has "
            f"{available / 1e6:,.0f} MB (PELLUCID_WORKER_MEMORY). Crop or split the input, or use a leaner "
            "method."
        )
