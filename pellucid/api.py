"""The library's entry points."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from pellucid.axes import Spacing
from pellucid.catalogue import list_methods
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import InvalidParameterError, check_kind
from pellucid.formats import MAX_SAMPLES
from pellucid.formats.comparison import drawable
from pellucid.formats.given import Given, steps_of_a_call, take_data, take_params, take_weights
from pellucid.image import Image
from pellucid.parts.extent import Extent
from pellucid.pipeline.steps import Step, check_steps, run_steps
from pellucid.profiled_steps import with_profile
from pellucid.profiles import GivenProfile, with_json_profile
from pellucid.registry import find_method
from pellucid.result import Result
from pellucid.validation import settle


def enhance(
    data: ArrayLike | Image | Given,
    method: str = "auto",
    *,
    steps: Sequence[Mapping[str, Any]] | None = None,
    profile: GivenProfile | None = None,
    certainty: ArrayLike | Image | Given | None = None,
    mask: ArrayLike | Image | Given | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
    progress: ProgressCallback | None = None,
    **params: Any,
) -> Result:
    """Restore an image, sequence or volume.

    Parameters
    ----------
    data
        An array of any real or complex dtype, a file as `read` takes it, an `Image`, a `Result`, a Pillow
        picture or an xarray. It is not modified.
    method
        The name of a restoration method.
    steps
        In place of `method` and its parameters: a list of {"method", "params"} to run in order, such as a
        report's "plan".
    profile
        For a denoiser: the noise, from `calibrate`. A `NoiseProfile`, its JSON object, or its file.
    certainty
        How far each position can be trusted, in [0, 1]. One of a frame's shape applies to every frame.
    mask
        Non-zero where a position is missing; shaped like `certainty`. Both may be whatever `data` may.
    nodata
        The value that marks a missing sample. NaN and infinity always do.
    axes
        One of T, Z, Y, X, C for each axis. By default the file's, or else guessed from the shape.
    spacing
        The sample distance along each axis other than C.
    progress
        Called on this thread with the fraction done. Raising from it stops the work.
    **params
        The method's parameters. None is required.

    Raises
    ------
    InvalidInputError, InvalidParameterError
    """
    parsed = parse_restoration(method, params, steps, profile)
    image = _settled(data, certainty, mask, nodata=nodata, axes=axes, spacing=spacing)
    Extent.of(image).check_output(parsed, MAX_SAMPLES)
    return drawable(run_steps(image, parsed, progress))


def analyze(
    data: ArrayLike | Image | Given,
    method: str,
    *,
    certainty: ArrayLike | Image | Given | None = None,
    mask: ArrayLike | Image | Given | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
    training: ArrayLike | Image | Given | None = None,
    progress: ProgressCallback | None = None,
    **params: Any,
) -> Result:
    """Measure local structure: orientation, phase, frequency, motion, lines and more.

    The result's `outputs` are finite everywhere, and its `certainty` says where they mean something. A map
    has the input's axes other than C, and then its components, which follow the order of those axes.

    Parameters
    ----------
    method
        The name of an analysis.
    training
        For `texture`: areas of each class, painted in a colour or a number of its own. Transparent, grey
        among colours, and 0 are not painted. One of a frame's shape applies to every frame.
    data, certainty, mask, nodata, axes, spacing, progress, **params
        As for `enhance`.

    Raises
    ------
    InvalidInputError, InvalidParameterError
    """
    _check_kind(method, "analysis")
    step = Step.parse(method, _taken(params))
    image = _settled(data, certainty, mask, nodata=nodata, axes=axes, spacing=spacing)
    return drawable(run_steps(image, [step], progress, _training(training)))


def run(
    data: ArrayLike | Image | Given,
    steps: Sequence[Mapping[str, Any]],
    *,
    profile: GivenProfile | None = None,
    certainty: ArrayLike | Image | Given | None = None,
    mask: ArrayLike | Image | Given | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
    training: ArrayLike | Image | Given | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Run a list of {"method", "params"} in order, with no rounding between. The last may be an analysis.

    The other arguments are as for `enhance` and `analyze`.
    """
    parsed = parse_steps(steps, profile)
    image = _settled(data, certainty, mask, nodata=nodata, axes=axes, spacing=spacing)
    Extent.of(image).check_output(parsed, MAX_SAMPLES)
    return drawable(run_steps(image, parsed, progress, _training(training)))


def methods() -> dict[str, dict[str, Any]]:
    """The methods by name: each one's kind, outputs and the JSON Schema of its parameters."""
    return {method.name: method.model_dump() for method in list_methods().methods}


def parse_restoration(
    method: str,
    params: Mapping[str, Any],
    steps: Sequence[Mapping[str, Any]] | None,
    profile: GivenProfile | None,
) -> list[Step]:
    """The steps of a call that takes either them, or one method."""
    if steps is None:
        _check_kind(method, "restore")
    parsed = parse_steps(steps_of_a_call(method, params, steps), profile)
    _check_kind(parsed[-1].method.name, "restore")
    return parsed


def parse_steps(steps: Sequence[Mapping[str, Any]], profile: GivenProfile | None = None) -> list[Step]:
    example = '[{"method": "auto", "params": {"sigma": 10}}]'
    is_list = isinstance(steps, Sequence) and all(isinstance(step, Mapping) for step in steps)
    if not is_list or not all(isinstance(step.get("params") or {}, Mapping) for step in steps):
        raise InvalidParameterError(f"steps must be a list of steps, as in {example}.")
    if any("method" not in step or step.keys() - {"method", "params"} for step in steps):
        raise InvalidParameterError(f"Each step has a method and may have params, as in {example}.")
    parsed = [
        Step.parse(str(step["method"]), _taken(step.get("params") or {}))
        for step in with_profile(steps, profile)
    ]
    check_steps(parsed)
    return parsed


def _settled(data: Any, certainty: Any, mask: Any, **described: Any) -> Image:
    weights = {
        "certainty": take_weights(certainty, "certainty", data),
        "mask": take_weights(mask, "mask", data),
    }
    return settle(take_data(data), **weights, **described)


def _training(given: Any) -> Any:
    """The numbers in a palette picture are its classes."""
    return given if getattr(given, "mode", None) == "P" else take_data(given)


def _check_kind(method: str, kind: str) -> None:
    found = find_method(method)
    check_kind(found.name, found.kind, kind, "pellucid.")


def _taken(params: Mapping[str, Any]) -> dict[str, Any]:
    return with_json_profile(take_params(params))
