"""The library's entry points."""

from typing import Any

from numpy.typing import ArrayLike

from pellucid.axes import Spacing
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import check_kind
from pellucid.image import Image
from pellucid.pipeline.steps import Step, run_steps
from pellucid.pipeline.validation import settle
from pellucid.registry import find_method
from pellucid.result import Result


def enhance(
    data: ArrayLike | Image,
    method: str = "auto",
    *,
    certainty: ArrayLike | None = None,
    mask: ArrayLike | None = None,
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
        An array of any real or complex dtype, or an `Image` from `read`. It is not modified.
    method
        The name of a restoration method.
    certainty
        How far each position can be trusted, in [0, 1]. One of a frame's shape applies to every frame.
    mask
        Non-zero where a position is missing; shaped like `certainty`.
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
    step = _step(method, params, "restore")
    image = settle(data, certainty=certainty, mask=mask, nodata=nodata, axes=axes, spacing=spacing)
    return run_steps(image, [step], progress)


def analyze(
    data: ArrayLike | Image,
    method: str,
    *,
    certainty: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
    training: ArrayLike | Image | None = None,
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
    step = _step(method, params, "analysis")
    image = settle(data, certainty=certainty, mask=mask, nodata=nodata, axes=axes, spacing=spacing)
    return run_steps(image, [step], progress, training)


def _step(method: str, params: dict[str, Any], kind: str) -> Step:
    found = find_method(method)
    check_kind(found.name, found.kind, kind, "pellucid.")
    return Step.parse(method, params)
