"""The library's entry points."""

from typing import Any

from numpy.typing import ArrayLike

from pellucid.axes import Spacing
from pellucid.core.progress import ProgressCallback
from pellucid.image import Image
from pellucid.inputs import settle
from pellucid.pipeline import Step, run_steps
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
        An array of any real dtype, or an `Image` from `read`. It is not modified.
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
    step = Step.parse(method, params)
    image = settle(data, certainty=certainty, mask=mask, nodata=nodata, axes=axes, spacing=spacing)
    return run_steps(image, [step], progress)
