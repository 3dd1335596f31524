"""Estimating a blur, and undoing it."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from pellucid.core.blur.depth import blur_along_z
from pellucid.core.blur.finding import SHARP, find_blur
from pellucid.core.filters import psfs
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, Output, RestoreParams, Sigma
from pellucid.pipeline.chain import Chain
from pellucid.pipeline.mosaic import find_mosaic
from pellucid.restore import deblur
from pellucid.restore.as_known import unchanged
from pellucid.restore.effort import Effort

PSF = Output("psf", "The blur that was found: the picture of one point, which sums to 1.", "psf")

_A_MOSAIC = "A raw frame's blur is not estimated. Develop it first, or use the method photo."
_DIGITS = 5


class SharpenParams(RestoreParams):
    strength: float = Field(
        1.0, ge=0, le=1, description="The share of the correction that is made. 0 only estimates the blur."
    )
    sigma: Sigma = None
    effort: Effort = None

    def plans(self) -> bool:
        return True


def sharpen(signal: Signal, params: SharpenParams) -> Estimate:
    """Where the estimate is in doubt, a share of the correction is made, and the rest counts as error."""
    is_mosaic = find_mosaic(signal, params.mosaic) is not None
    with progress.share(0.2):
        found = signal.settled("blur", lambda: _found(signal, is_mosaic=is_mosaic))
    amount = round(found["belief"] * params.strength, 3)
    report = {"blur": {name: value for name, value in found.items() if name != "params"}}
    if not amount:
        return replace(unchanged(signal), report=report, warnings=(_A_MOSAIC,) * is_mosaic)
    told = {"sigma": params.sigma, "effort": params.effort, "amount": amount, "mosaic": "none"}
    own = deblur.DeblurParams(**params.shared() | found["params"] | told)
    chain = Chain.after_earlier_steps(signal).then(deblur.METHOD, own)
    return replace(
        chain.estimate(), report={**chain.reports[-1], **report, "plan": [deblur.METHOD.as_step(own)]}
    )


def _found(signal: Signal, *, is_mosaic: bool) -> dict[str, Any]:
    """As JSON, with the `params` of `deblur`. Sizes are in samples."""
    grey = signal.values.mean(axis=0)
    known = None if signal.certainty is None else _planes(signal, (signal.certainty > 0).astype(np.float32))
    rows, columns = signal.where.whole
    blur = SHARP if is_mosaic else find_blur(_planes(signal, grey), known, rows * columns)
    psf, shape, belief, told = blur.psf, blur.shape, blur.belief, dict[str, Any]()
    if shape is not None:
        shape = shape._replace(size=round(shape.size, 3), direction=round(shape.direction % np.pi, 4))
        psf, told = shape.psf(), shape._asdict()
    params = told if shape and len(set(signal.spacing[-2:])) == 1 and signal.axes != "ZYX" else {}
    if signal.axes == "ZYX" and not is_mosaic and (depth := blur_along_z(grey, psf, signal.spacing)):
        psf, belief = psfs.gaussian([depth], signal.shape[:1])[:, None, None] * psf, belief or 1
        told["depth"] = round(depth, 3)
    listed = np.round(psf, _DIGITS).tolist()
    return {
        **told,
        "kind": "none" if not belief else shape.kind if shape else "shake",
        "width": round(psfs.width(psf), 3),
        "belief": round(belief, 3),
        "psf": listed,
        "params": params or {"psf": listed},
    }


def _planes(signal: Signal, array: Floats) -> Floats:
    """Each block of a survey is one, since the seams between them are sharp."""
    planes = as_planes(array, signal.ndim)
    down, across = signal.context.blocks if signal.context and signal.is_survey else (1, 1)
    rows, columns = planes.shape[1] // down, planes.shape[2] // across
    blocks = planes[:, : down * rows, : across * columns].reshape(-1, down, rows, across, columns)
    return np.asarray(blocks.swapaxes(2, 3).reshape(-1, rows, columns))


METHOD = Method(
    name="sharpen",
    summary="Estimates a blur from defocus, a soft lens, motion or camera shake, and undoes it.",
    dimensions=(2, 3),
    params=SharpenParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY, PSF),
    function=sharpen,
    carries_error=True,
    takes_clip_planes=False,
    bytes_per_sample=deblur.METHOD.bytes_per_sample,
    halo=Halo(plane=128, stack=16),
    survey_side=deblur.SURVEY_SIDE,
)
