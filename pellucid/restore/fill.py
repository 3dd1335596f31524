"""Filling what is missing, and leaving the rest as it is."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import ndimage

from pellucid.core import progress
from pellucid.core.certainty import certainty_from_uncertainty
from pellucid.core.gaps import TRUSTED, fill_gaps, scenes_with_gaps, trust
from pellucid.core.noise import Noise
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method, RestoreParams

# However plain its rim, a gap may hide something. The odds are taken to be even this many samples in.
_HIDING_DEPTH = 100


class FillParams(RestoreParams):
    trusted: float = Field(
        TRUSTED,
        ge=0,
        le=1,
        description="Samples whose certainty is at least this share of the typical one are left untouched; "
        "the others are estimated from their own value and their neighbours'. With 0, only gaps are filled.",
    )


def fill(signal: Signal, params: FillParams) -> Estimate:
    """Krige each missing sample from known ones, along the local edges, ridges and motion."""
    certainty = signal.weights()
    values, variance = np.empty_like(signal.values), np.empty_like(signal.values)
    untouched = np.empty(signal.shape, bool)

    def work(scene: slice) -> None:
        part = np.ascontiguousarray(signal.values[:, scene])
        untouched[scene] = trust(certainty[scene], params.trusted) == 1
        values[:, scene], variance[:, scene] = fill_gaps(
            part, certainty[scene], signal.spacing, trusted=params.trusted
        )

    with progress.stage(0, 0.85):
        progress.steps(_scenes(signal), work)
    return filled_estimate(signal, values, variance, untouched)


def filled_estimate(
    signal: Signal, values: Floats, variance: Floats, untouched: NDArray[np.bool_]
) -> Estimate:
    """The estimate in which untouched positions keep their certainty. `variance` is overwritten."""
    variance += np.float32(signal.units.step**2 / 12)
    variance *= ~untouched
    uncertainty = np.sqrt(variance, out=variance)
    depth = ndimage.distance_transform_cdt(~untouched, "taxicab").astype(np.float32)
    certainty = certainty_from_uncertainty(uncertainty) * (_HIDING_DEPTH / (_HIDING_DEPTH + depth))
    np.copyto(certainty, signal.weights(), where=untouched)
    report = {"filled": int(np.count_nonzero(~untouched))}
    return Estimate(values, certainty, uncertainty, report=report, untouched=untouched)


def _scenes(signal: Signal) -> list[slice]:
    if not signal.axes.startswith("T") or signal.certainty is None:
        return [slice(None)]
    with progress.stage(0, 0):
        return scenes_with_gaps(signal.values.mean(axis=0), signal.certainty, Noise.white(0, signal.ndim))


METHOD = Method(
    name="fill",
    summary="Fills gaps of any size along edges, ridges and motion, and leaves trusted samples untouched.",
    dimensions=(2, 3, 4),
    params=FillParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=fill,
    fills_missing=True,
    bytes_per_sample=80,
)
