"""Putting all that delivery needs of the input on the output's grid."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network.enlarger import enlarge
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Units
from pellucid.pipeline.intake import Intake, opacity, opaque_value
from pellucid.pipeline.layout import Layout
from pellucid.regrid import DEVELOPED_DTYPE, OutputGrid

_WHITE = float(np.iinfo(DEVELOPED_DTYPE).max)
#: Developed values run from 0 for black to 1 for white.
DEVELOPED = Units(_WHITE, 0, 1 / _WHITE, (0, 1))
# In working units: what float32 adds to a flat area.
_ROUNDING = 1e-6


def on_new_grid(
    intake: Intake, estimate: Estimate, grid: OutputGrid, *, trained: bool
) -> tuple[Intake, Estimate]:
    """As if the input had had that grid. What is marked or masked covers the same part of the scene."""
    place, signal = intake.signal.where, intake.signal
    image = grid.outline(intake.image, place.origin)
    layout = Layout(str(image.axes), image.data.shape)
    blank = np.broadcast_to(np.float32(0), estimate.values.shape)
    if grid.develops:
        developed = replace(signal, values=blank, certainty=None, units=DEVELOPED)
        samples = layout.samples_inward(image.data)
        return Intake(image, layout, developed, samples, None, False, None), estimate

    def nearest(array: Any) -> Any:
        return None if array is None else grid.nearest(array, place)

    if (given := intake.image.certainty) is not None:
        image = replace(image, certainty=layout.map_outward(nearest(intake.layout.map_inward(given))))
    samples, marked, alpha = nearest(intake.samples), nearest(intake.marked), None
    if intake.alpha is not None:
        alpha = _enlarged_alpha(intake, grid, trained=trained)
        if marked is not None and not intake.glows:
            marked = (marked & nearest(intake.alpha > 0)) | ~(alpha > 0)
            samples *= (alpha > 0) | (intake.image.alpha == "straight")
    if image.data.dtype.kind == "f":  # A flat area keeps its exact value.
        is_flat = np.abs(estimate.values - nearest(signal.values)) <= _ROUNDING
        estimate = replace(estimate, untouched=is_flat & (intake.image.alpha != "premultiplied"))
    signal = replace(signal, values=blank, certainty=nearest(signal.certainty))
    return Intake(image, layout, signal, samples, alpha, intake.glows, marked), estimate


@progress.uncounted()
def _enlarged_alpha(intake: Intake, grid: OutputGrid, *, trained: bool) -> NDArray[Any]:
    assert intake.alpha is not None
    place, values = intake.signal.where, np.nan_to_num(opacity(intake.image, intake.alpha))[None]
    least, most = float(values.min()), float(values.max())
    for regrid in grid.regrids:
        positions = [regrid.positions(*each) for each in enumerate(place.window(values.shape))]
        scale, place = regrid.size[1] / regrid.length[1], regrid.place(place, values.shape)
        values = enlarge(values, None, (positions[0], positions[1]), scale, [slice(1)], trained=trained)[0]
    alpha = values[0].clip(min(least, 0), max(most, 1)).astype(np.float64)
    alpha[alpha < _ROUNDING], alpha[np.abs(alpha - 1) < _ROUNDING] = 0, 1
    alpha *= opaque_value(intake.image)
    return np.asarray(alpha if intake.alpha.dtype.kind == "f" else np.rint(alpha), intake.alpha.dtype)
