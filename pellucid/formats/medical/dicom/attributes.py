"""What a dataset says about its samples: their type, units, padding and place in the patient."""

from typing import Any

import numpy as np
from pydicom import Dataset, uid

from pellucid.axes import Assumed
from pellucid.formats.contents import Array
from pellucid.formats.scaling import Scaling

FLOAT_ELEMENTS = {32: "FloatPixelData", 64: "DoubleFloatPixelData"}
LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
PALETTE_TAGS = range(0x00281101, 0x00281224)
#: These describe the old samples, or where they lay.
STALE = (0x00280106, 0x00280107, 0x00280108, 0x00280109, 0x00880200, 0x7FE00001, 0x7FE00002)
OF_THE_SAMPLES = {*PALETTE_TAGS, *STALE}
_PADDING = {
    "i": "PixelPadding",
    "u": "PixelPadding",
    "f4": "FloatPixelPadding",
    "f8": "DoubleFloatPixelPadding",
}
SIGN_OFFSET = 2**15


class _Signed(Scaling):
    """Signed samples, which a multi-frame secondary capture can store only with an offset."""

    @property
    def physical_dtype(self) -> np.dtype[Any]:
        return np.dtype(np.int16)


def frame_count(dataset: Dataset) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def is_palette(dataset: Dataset) -> bool:
    return bool(dataset.get("PhotometricInterpretation") == "PALETTE COLOR")


def stated(dataset: Dataset, name: str, group: str = "", frame: int = 0) -> Any:
    """An attribute's value, which an enhanced file keeps in a functional group, for one frame or for all."""
    for sequence, index in (
        ("PerFrameFunctionalGroupsSequence", frame),
        ("SharedFunctionalGroupsSequence", 0),
    ):
        items = dataset.get(sequence) or ()
        if group and index < len(items) and items[index].get(group) and name in items[index].get(group)[0]:
            return items[index].get(group)[0].get(name)
    return dataset.get(name)


def scaling_of(dataset: Dataset) -> Scaling:
    """Slopes and intercepts broadcast against (frames, Y, X, channels)."""
    allocated = int(dataset.BitsAllocated)
    if dataset.get("PixelRepresentation") is None and allocated in FLOAT_ELEMENTS:
        dtype, limits = np.dtype(f"f{allocated // 8}"), None
    else:
        bits, is_signed = (
            int(dataset.get("BitsStored") or allocated),
            bool(dataset.get("PixelRepresentation")),
        )
        dtype = np.dtype(f"{'i' if is_signed else 'u'}{max(1, allocated // 8)}")
        low = -(2 ** (bits - 1)) if is_signed else 0
        limits = (low, low + 2**bits - 1) if bits < 8 * dtype.itemsize else None
    if dataset.get("SamplesPerPixel", 1) > 1 or is_palette(dataset):
        return Scaling(dtype, limits=limits)
    frames = range(frame_count(dataset) if dataset.get("PerFrameFunctionalGroupsSequence") else 1)
    slope, intercept = (
        np.array(
            [float(stated(dataset, name, "PixelValueTransformationSequence", i) or default) for i in frames]
        )
        for name, default in (("RescaleSlope", dataset.get("DoseGridScaling") or 1), ("RescaleIntercept", 0))
    )
    is_capture = dataset.get("SOPClassUID") == uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    is_offset = is_capture and dtype == np.uint16 and (slope == 1).all() and (intercept == -SIGN_OFFSET).all()
    return (_Signed if is_offset else Scaling)(
        dtype, slope.reshape(-1, 1, 1, 1), intercept.reshape(-1, 1, 1, 1), limits
    )


def padding_of(dataset: Dataset, dtype: np.dtype[Any]) -> tuple[Any, Any] | None:
    """The least and greatest stored value that mean "not part of the image"."""
    prefix = _PADDING[dtype.str[1:] if dtype.kind == "f" else dtype.kind]
    ends = [dataset.get(prefix + name) for name in ("Value", "RangeLimit")]
    ends = [
        int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends if end is not None
    ]
    if not ends or dataset.get("SamplesPerPixel", 1) > 1 or is_palette(dataset):
        return None
    if dtype == np.int16:  # Scanners often label a signed value as unsigned.
        ends = [end - 2**16 if end >= 2**15 else end for end in ends]
    return min(ends), max(ends)


def is_cine(dataset: Dataset) -> bool:
    return any(name in dataset for name in ("FrameTime", "FrameTimeVector", "CineRate"))


def durations_of(dataset: Dataset) -> list[float]:
    """Milliseconds for each frame of a cine loop."""
    if (steps := dataset.get("FrameTimeVector")) and frame_count(dataset) > 1:
        return [*map(float, steps[1:]), float(steps[-1])]
    step = dataset.get("FrameTime") or (1000 / dataset.CineRate if dataset.get("CineRate") else None)
    return [float(step)] * frame_count(dataset) if step else []


def position_of(dataset: Dataset, frame: int = 0) -> Array | None:
    position = stated(dataset, "ImagePositionPatient", "PlanePositionSequence", frame)
    return np.array(position, float) if position and len(position) == 3 else None


def directions_of(dataset: Dataset, frame: int = 0) -> Array | None:
    """Unit vectors along X, Y and the slice's normal."""
    cosines = stated(dataset, "ImageOrientationPatient", "PlaneOrientationSequence", frame)
    if not cosines or len(cosines) != 6:
        return None
    across, down = np.array(cosines, float).reshape(2, 3)
    return np.array([across, down, np.cross(across, down)])


def spacing_of(dataset: Dataset) -> dict[str, float]:
    """Millimetres and seconds, where they are stated."""
    sides = stated(dataset, "PixelSpacing", "PixelMeasuresSequence") or dataset.get("ImagerPixelSpacing")
    spacing = dict(zip("YX", map(float, np.atleast_1d(sides or [])), strict=False))
    if not spacing and (aspect := dataset.get("PixelAspectRatio")):
        spacing = {"Y": float(aspect[0]) / (float(aspect[1]) or 1), "X": Assumed(1)}
    if durations := durations_of(dataset):
        spacing["T"] = float(np.mean(durations)) / 1000
    if sides and (step := slice_step(dataset)):
        spacing["Z"] = abs(step)
    return spacing


def slice_step(dataset: Dataset) -> float:
    """The signed distance from one frame to the next along their normal, or 0 if it is unknown."""
    first, second, directions = position_of(dataset), position_of(dataset, 1), directions_of(dataset)
    if first is not None and second is not None and directions is not None and (first != second).any():
        return float((second - first) @ directions[2])
    offsets = np.atleast_1d(dataset.get("GridFrameOffsetVector") or [])
    if len(offsets) > 1:
        return float(offsets[1]) - float(offsets[0])
    names = ("SpacingBetweenSlices", "SliceThickness")
    return next(
        (float(value) for name in names if (value := stated(dataset, name, "PixelMeasuresSequence"))), 0
    )


def affine_of(dataset: Dataset, step: Array | None = None, frame: int = 0) -> Array | None:
    """From X, Y, Z indices to NIfTI's right, anterior, superior. `step` leads to the next slice."""
    origin, directions, spacing = position_of(dataset, frame), directions_of(dataset), spacing_of(dataset)
    if origin is None or directions is None or "X" not in spacing or not directions[2].any():
        return None
    affine = np.eye(4)
    affine[:3, :3] = directions.T * [spacing["X"], spacing["Y"], slice_step(dataset) or 1]
    affine[:3, 3] = origin
    if step is not None:
        affine[:3, 2] = step
    affine[:2] *= -1
    return affine
