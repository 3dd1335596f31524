"""Motion in a sequence."""

from typing import Any

import numpy as np
from pydantic import Field

from pellucid.core.features.evidence import bridged, weighted_mean
from pellucid.core.features.motion import Heading, Motion, find_heading, track
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.method import CERTAINTY, Analysis, Output, Params

# Where less of the flow than this runs to or from one point, there is no focus to speak of.
_LEAST_AGREEMENT = 0.5


class FlowParams(Params):
    smoothing: float = Field(
        4.0,
        ge=1.5,
        le=32,
        description="The standard deviation, in pixels, of the Gaussian window in which motion is measured. "
        "More resists noise; less follows the outlines of things that move.",
    )
    duration: float = Field(
        1.0, ge=0, le=16, description="Likewise over time, in frames. Set it to 0 for a shaking camera."
    )
    max_speed: float = Field(
        16.0, ge=1, le=256, description="The fastest motion to look for, in pixels a frame."
    )
    focus: bool = Field(
        False, description="Report the focus of expansion of a camera that moves without turning."
    )
    depth: bool = Field(
        False, description="Also give the relative depth that such a camera's motion implies."
    )


def flow(subject: Subject, params: FlowParams) -> Measurement:
    """Read velocity from the space-time tensor, from coarse to fine (Haglund 1992, 7.2; Westin 1994, 6.5)."""
    with progress.share(0.1):
        signal = bridged(subject)
    motion = track(signal.values, signal.certainty, params.smoothing, params.duration, params.max_speed)
    maps = {
        "flow": np.moveaxis(motion.flow, 0, -1),
        "normal_flow": np.moveaxis(motion.normal_flow, 0, -1),
        "normal_flow_certainty": motion.normal_certainty,
    }
    report: dict[str, Any] = {
        "mean_flow": {
            name: weighted_mean(part, motion.certainty) for name, part in zip("yx", motion.flow, strict=True)
        },
        "mean_speed": weighted_mean(np.hypot(*motion.flow), motion.certainty),
    }
    warnings = [] if subject.axes[0] == "T" else ["The data has no axis T, so Z was taken as time."]
    if params.focus or params.depth:
        heading = find_heading(motion.flow, motion.certainty)
        report |= {"focus": _focus(heading), "focus_agreement": heading.agreement}
        if heading.agreement < _LEAST_AGREEMENT:
            warnings.append(
                "The motion is not that of a camera which moves one way without turning, so it has no focus."
            )
    if params.depth:
        maps["depth"], maps["depth_certainty"] = _depths(motion)
    return Measurement(motion.certainty, maps, report, tuple(warnings))


def _focus(heading: Heading) -> dict[str, Any] | None:
    if (focus := heading.focus) is None or heading.agreement < _LEAST_AGREEMENT:
        return None
    return {"y": float(focus[0]), "x": float(focus[1]), "approaching": bool(heading.rate > 0)}


def _depths(motion: Motion) -> Floats:
    """Each frame by its own heading, so that the camera may change course."""
    found = np.empty((2, *motion.certainty.shape), np.float32)
    for t, certainty in enumerate(motion.certainty):
        progress.advance(0.95)
        heading = find_heading(motion.flow[:, t, None], certainty[None])
        found[:, t] = heading.depth(motion.flow[:, t], certainty * np.float32(heading.agreement))
    return found


METHOD = Analysis(
    name="flow",
    summary="Dense motion in a sequence, and on request the camera's heading and relative depth.",
    dimensions=(3,),
    params=FlowParams,
    outputs=(
        Output("flow", "The velocity along Y and X at each frame, in pixels a frame.", "vector"),
        CERTAINTY,
        Output(
            "normal_flow",
            "The part of it across the local structure, which a straight edge shows too.",
            "vector",
        ),
        Output("normal_flow_certainty", "How far `normal_flow` can be trusted, from 0 to 1.", "certainty"),
        Output("depth", "On request: distance from the camera, over the frame's typical one.", "scale"),
        Output("depth_certainty", "How far `depth` can be trusted, from 0 to 1.", "certainty"),
    ),
    function=flow,
    needs="It measures motion in a sequence of two or more frames, with the axes TYX.",
    bytes_per_sample=100,
)
