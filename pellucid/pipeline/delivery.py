"""From a method's estimate or measurement back to the caller's shape, dtype and units."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.measurement import Measurement
from pellucid.core.runtime.tiling import Region, Tile, map_tiles
from pellucid.core.signal import Estimate, Floats
from pellucid.image import Image
from pellucid.method import Output
from pellucid.pipeline.intake import Intake, block_size, is_marked, opacity, opaque_value, storable_range
from pellucid.pipeline.rounding import dithered, without_bands


@dataclass(frozen=True)
class Form:
    """How the image is to come back. What is not filled does so as it came, with certainty 0."""

    #: For the positions that the data itself marks as missing, and for those given certainty 0.
    fill_marked: bool
    fill_masked: bool
    as_float32: bool = False
    dithered: bool = False
    #: Whether each value becomes the nearest that the input has.
    copied: bool = False
    #: Whether it is rounded after smoothing, which may leave bands.
    is_smoothed: bool = False


def deliver(intake: Intake, estimate: Estimate, form: Form, *, is_last: bool) -> dict[str, NDArray[Any]]:
    """The outputs by name. If it `is_last`, no step needs the estimate's values any more."""
    unfilled = _unfilled_positions(intake, form.fill_marked, form.fill_masked)
    certainty = estimate.certainty
    if unfilled is not None:
        certainty = np.where(unfilled, np.float32(0), certainty)
    outputs = {
        "image": _image(intake, estimate, unfilled, form),
        "certainty": np.ascontiguousarray(intake.layout.map_outward(certainty)),
    }
    if estimate.uncertainty is not None:
        outputs["uncertainty"] = _uncertainty(
            intake, estimate.uncertainty, estimate.values if is_last else None
        )
    for name, array in estimate.maps.items():
        outputs[name] = np.ascontiguousarray(intake.layout.map_outward(array))
    return outputs


def psf_outputs(report: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """The blur that the last step to look for one has found. Independent slices each report their own."""
    found = [step["blur"]["psf"] for step in report.get("steps", [report]) if "blur" in step]
    return {"psf": np.array(found[-1], np.float32)} if found else {}


def deliver_measurement(
    intake: Intake, measurement: Measurement, declared: Sequence[Output], joint_axes: str
) -> dict[str, NDArray[Any]]:
    """An analysis's outputs by name, in the declared order. `joint_axes` were analysed together."""
    maps = {"certainty": measurement.certainty, **measurement.maps}
    outputs: dict[str, NDArray[Any]] = {}
    for output in declared:
        if output.name in maps:
            outputs[output.name] = _measured_map(intake, maps[output.name], output, joint_axes)
        elif output.name in measurement.histograms:
            outputs[output.name] = measurement.histograms[output.name]
        elif output.name in measurement.tables:
            outputs[output.name] = np.stack([*measurement.tables[output.name].values()], 1, dtype=np.float64)
        elif output.kind == "profile" and output.name in measurement.report:
            text = json.dumps(measurement.report[output.name], separators=(",", ":"))
            outputs[output.name] = np.frombuffer(bytearray(text.encode()), np.uint8)
    return outputs


def _measured_map(intake: Intake, array: NDArray[Any], output: Output, joint_axes: str) -> NDArray[Any]:
    for axis in {"vector": (-1,), "phase_vector": (-1,), "tensor": (-2, -1)}.get(output.kind, ()):
        count = array.shape[axis] - (output.kind == "phase_vector")
        array = intake.layout.components_outward(array, axis, joint_axes[-count:])
    array = np.ascontiguousarray(intake.layout.map_outward(array))
    if array.dtype.kind != "f":
        return array
    largest = float(np.finfo(np.float32).max)
    with np.errstate(over="ignore"):
        factor = min(intake.signal.units.scale, largest) if output.scaled else 1
        array = np.multiply(array, factor, dtype=np.float32 if array.dtype == np.float32 else np.float64)
    return np.asarray(array.clip(-largest, largest, out=array), np.float32)


def _unfilled_positions(intake: Intake, fill_marked: bool, fill_masked: bool) -> NDArray[np.bool_] | None:
    if intake.signal.certainty is None:
        return None
    masked = np.zeros(intake.signal.shape, bool)
    if intake.image.certainty is not None:
        masked = intake.layout.map_inward(intake.image.certainty) == 0
    unfilled = masked & (not fill_masked)
    # The caller's mark wins over the data's: what a masked sample holds, even NaN, must change nothing.
    if intake.marked is not None and not fill_marked:
        unfilled |= intake.marked & ~masked
    return unfilled


def _image(
    intake: Intake, estimate: Estimate, unfilled: NDArray[np.bool_] | None, form: Form
) -> NDArray[Any]:
    source, units, values = intake.image, intake.signal.units, estimate.values
    image = np.empty(source.data.shape, np.float32 if form.as_float32 else source.data.dtype)
    storing = replace(source, data=image, value_range=None) if form.as_float32 else source
    target = intake.layout.samples_inward(image)
    if intake.alpha is not None:
        target[-1] = intake.alpha
        if form.fill_marked and not intake.glows:
            target[-1][~(intake.alpha > 0)] = opaque_value(source)
    exact = np.float32 if image.dtype.kind != "f" and image.dtype.itemsize <= 2 else np.float64

    def convert(tile: Tile) -> None:
        block: Region = (slice(len(values)), *tile.core)
        restored = np.multiply(values[block], units.scale, dtype=exact)
        restored += units.offset
        if source.alpha == "premultiplied" and not intake.glows:
            if source.data.dtype.kind != "f":
                restored = np.clip(restored, 0, opaque_value(source))
            restored *= opacity(source, target[-1][tile.core])
        if form.dithered or form.is_smoothed:
            restored = (dithered if form.dithered else without_bands)(restored, tile.core[-2].start)
        target[block] = _stored(restored, storing)

    map_tiles(convert, values.shape[1:], block_size(values.shape))
    if form.copied:
        _snap(target[: len(values)], intake)
    if estimate.untouched is not None:
        known = True if intake.signal.certainty is None else intake.signal.certainty > 0
        np.copyto(target[: len(values)], intake.samples, where=estimate.untouched & known)
    if intake.marked is not None and len(values) > 1:
        np.copyto(target[: len(values)], intake.samples, where=_sound_samples_in_gaps(intake))
    if unfilled is not None:
        np.copyto(target[: len(values)], intake.samples, where=unfilled)
    return image


def _snap(channels: NDArray[Any], intake: Intake) -> None:
    for channel, given in zip(channels, intake.samples, strict=True):
        values = np.unique(given[intake.signal.weights() > 0])
        channel[...] = values[np.searchsorted(values[:-1] / 2 + values[1:] / 2, channel)]


def _sound_samples_in_gaps(intake: Intake) -> NDArray[np.bool_]:
    """Where only some channels of a position are missing, the others are still measurements."""
    sound: NDArray[np.bool_] = ~is_marked(intake.samples, intake.image.nodata)
    sound &= np.asarray(intake.marked)
    if intake.alpha is not None and not intake.glows:
        sound &= intake.alpha > 0
    if intake.image.certainty is not None:
        sound &= intake.layout.map_inward(intake.image.certainty) > 0
    return sound


def _stored(restored: NDArray[Any], source: Image) -> NDArray[Any]:
    """Round and clip to the source's dtype, stepping aside from its nodata value."""
    dtype = source.data.dtype
    low, high = storable_range(source)
    if dtype.kind != "f" and float(high) > high:  # The largest 64-bit integers round up as floats.
        high = float(np.nextafter(float(high), 0))
    rounded = restored if dtype.kind == "f" else np.rint(restored)
    stored: NDArray[Any] = np.clip(rounded, low, high, out=rounded).astype(dtype)
    if source.nodata is not None and (hit := is_marked(stored, source.nodata)).any():
        nodata = stored[hit][0]
        upward = ((restored[hit] >= nodata) & (nodata < high)) | (nodata <= low)
        if dtype.kind == "f":
            stored[hit] = np.nextafter(nodata, np.where(upward, high, low).astype(dtype))
        else:
            stored[hit] = np.where(upward, int(nodata) + 1, int(nodata) - 1)
    return stored


def _uncertainty(intake: Intake, uncertainty: Floats, spare: Floats | None) -> Floats:
    """`spare` is overwritten if it can serve: fresh pages cost a large picture a tenth of its time."""
    shape, units = intake.image.data.shape, intake.signal.units
    inward = intake.layout.samples_inward
    room = uncertainty if intake.layout.axes.removeprefix("C") == intake.signal.axes else spare
    scaled = np.zeros(shape, np.float32) if room is None or intake.alpha is not None else room.reshape(shape)
    largest = float(np.finfo(np.float32).max)

    def convert(tile: Tile) -> None:
        block: Region = (slice(len(uncertainty)), *tile.core)
        with np.errstate(over="ignore"):
            errors = uncertainty[block] * np.float32(min(units.scale, largest))
        np.minimum(errors, largest, out=inward(scaled)[block])

    map_tiles(convert, uncertainty.shape[1:], block_size(uncertainty.shape))
    return scaled
