"""Removing the blocks and ringing of JPEG compression."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from pellucid.core.certainty import estimate_with_error
from pellucid.core.denoising.components import split_components
from pellucid.core.repairs.jpeg.coding import Coding, colour_basis
from pellucid.core.repairs.jpeg.detection import coding_at, find_coding
from pellucid.core.repairs.jpeg.restoration import artefact_noise, constrain, remaining_error
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, RestoreParams
from pellucid.restore.effort import Effort, filter_with_effort

_LARGEST_BLOCK = 16
_NOT_FOUND = (
    "No sign of JPEG compression was found, so nothing was changed. If the picture was compressed and then "
    "resized or edited, set the parameter quality."
)


class DeblockParams(RestoreParams):
    quality: int | None = Field(
        None,
        ge=1,
        le=100,
        description="The JPEG quality that the picture was saved with, on libjpeg's scale. Left out, the "
        "quantisation is read from the file, or else measured from the samples.",
    )
    strength: float = Field(
        1.0,
        ge=0,
        le=10,
        description="The artefacts are treated as this many times as large: more smooths more, 0 changes "
        "nothing.",
    )
    effort: Effort = None


def deblock(signal: Signal, params: DeblockParams) -> Estimate:
    """Remove the artefacts as if they were noise, then restore agreement with what the file stored."""
    found = _settled_coding(signal, params.quality)
    coding = found or Coding((None,) * signal.channels, ycbcr=False, level=1, source=None)
    basis = colour_basis(signal.channels, coding.ycbcr)
    decoded = basis.components(signal.values)
    artefacts = [artefact_noise(coding, index) for index in range(signal.channels)]
    noise = tuple(part.scaled(params.strength) for part in artefacts)
    components = replace(split_components(signal, 0, "white"), noise=noise).with_values(decoded)
    values, variance = filter_with_effort(components, params.effort)
    if signal.certainty is not None:
        decoded = np.where(signal.certainty > 0, decoded, values)

    def finish(index: int) -> None:
        if (plane := coding.planes[index]) is not None:
            constrain(values[index], decoded[index], plane, coding.level, artefacts[index])
            remaining_error(values[index], decoded[index], artefacts[index], variance[index])

    progress.steps(range(signal.channels), finish)
    estimate = estimate_with_error(
        basis.channels(values), basis.channel_variances(variance), signal.units.step
    )
    if not any(part.variance for part in noise):
        estimate = replace(estimate, untouched=signal.weights() > 0)
    warnings = () if found else (_NOT_FOUND,)
    return replace(estimate, report={"compression": found and _report(found)}, warnings=warnings)


def _settled_coding(signal: Signal, quality: int | None) -> Coding | None:
    """A part shares the survey's if both begin at the same place in a block."""
    phase = signal.context and [start % _LARGEST_BLOCK for start in signal.context.origin]
    return signal.settled(
        f"coding from {phase}", lambda: find_coding(signal) if quality is None else coding_at(signal, quality)
    )


def _report(coding: Coding) -> dict[str, Any]:
    planes = [
        plane
        and {
            "table": plane.table.astype(int).tolist(),
            "subsampling": list(plane.factors),
            "origin": list(plane.origin),
        }
        for plane in coding.planes
    ]
    return {"source": coding.source, "quality": coding.quality, "ycbcr": coding.ycbcr, "components": planes}


METHOD = Method(
    name="deblock",
    summary="Removes the blocks and ringing of JPEG compression, and stays true to what the file stored.",
    dimensions=(2,),
    params=DeblockParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=deblock,
    bytes_per_sample=64,
    works_round_ground=True,
    halo=Halo(),
)
