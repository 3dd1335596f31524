"""Between a codec's planes and RGB.

FFmpeg's own conversion blurs the chroma on the way in and again on the way out. Here it is repeated and then
averaged, so that a pixel which was not changed, and which RGB can show, comes back with the same code.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import av
import numpy as np

from pellucid.formats.contents import Array

# Luma's share of red and of blue, by H.273's matrix code. BT.601 is the rest.
_WEIGHTS = {1: (0.2126, 0.0722), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
_BT601 = (0.299, 0.114)
# Players take an unlabelled picture for BT.709 when it is taller than standard definition.
_STANDARD_ROWS = 576
BT709, UNSPECIFIED = 1, 2
_PLANAR = re.compile(r"yuv[aj]?(444|422|420|440|411|410)p(9le|1[0246]le)?")
_STEPS = {"444": (1, 1), "422": (1, 2), "420": (2, 2), "440": (2, 1), "411": (1, 4), "410": (4, 4)}
# FFmpeg turns these into planes and back without changing a code.
_INTERLEAVED = dict.fromkeys(("yuyv422", "uyvy422", "yvyu422"), "yuv422p")
_INTERLEAVED |= dict.fromkeys(("nv12", "nv21"), "yuv420p")
_PACKED = {
    (1, 8): "gray",
    (1, 16): "gray16le",
    (3, 8): "rgb24",
    (3, 16): "rgb48le",
    (4, 8): "rgba",
    (4, 16): "rgba64le",
}


def assumed_matrix(height: int) -> int:
    """For a clip that states none."""
    return BT709 if height > _STANDARD_ROWS else UNSPECIFIED


def weights_of(matrix: int) -> tuple[float, float]:
    return _WEIGHTS.get(matrix, _BT601)


@dataclass(frozen=True)
class Pixels:
    """How a clip's frames are stored."""

    #: FFmpeg's name for the layout.
    name: str
    matrix: int
    is_full_range: bool
    #: Whether each field has chroma rows of its own.
    is_interlaced: bool = False

    @property
    def planar(self) -> str:
        """The layout with the same codes in planes, if there is one."""
        return _INTERLEAVED.get(self.name, self.name)

    @property
    def steps(self) -> tuple[int, int] | None:
        """The rows and columns that share a chroma sample, or None if FFmpeg does the converting."""
        found = _PLANAR.fullmatch(self.planar)
        return _STEPS[found[1]] if found else None

    @property
    def channels(self) -> int:
        parts = av.VideoFormat(self.name).components
        if self.name.startswith(("gray", "mono")):
            return 1
        return 4 if any(part.is_alpha for part in parts) and self.name != "pal8" else 3

    @property
    def bits(self) -> int:
        bits = max(part.bits for part in av.VideoFormat(self.name).components)
        return bits if self.steps else 8 if bits <= 8 else 16

    def samples(self, frame: av.VideoFrame) -> Array:
        """A frame as (Y, X, channels)."""
        if self.steps is None:
            return np.atleast_3d(frame.to_ndarray(format=_PACKED[self.channels, self.bits]))
        return self.rgb(self.planes(frame))

    def planes(self, frame: av.VideoFrame) -> list[Array]:
        """Views of a planar frame."""
        frame = frame if frame.format.name == self.planar else frame.reformat(format=self.planar)
        dtype = np.uint8 if self.bits == 8 else np.uint16
        return [
            np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)[:, : plane.width]
            for plane in frame.planes
        ]

    def rgb(self, planes: Sequence[Array]) -> Array:
        forward, offsets = self._transform()
        rgb = (self.at_full_size(planes[:3]) - offsets) @ np.linalg.inv(forward).T
        return np.dstack([self._rounded(rgb), *planes[3:]])

    def rgb_errors(self, planes: Sequence[Array]) -> Array:
        """The RMS errors of red, green and blue, from the planes' own."""
        gains = np.square(np.linalg.inv(self._transform()[0])).T
        return np.asarray(np.sqrt(np.square(self.at_full_size(planes)) @ gains))

    def at_full_size(self, planes: Sequence[Array]) -> Array:
        """Luma and chroma as (Y, X, planes)."""
        height, width = planes[0].shape
        rows, columns = self._chroma_rows(height), np.arange(width) // (self.steps or (1, 1))[1]
        return np.stack([planes[0], *(plane[rows][:, columns] for plane in planes[1:])], axis=-1)

    def frame_of(self, planes: Sequence[Array]) -> av.VideoFrame:
        frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], self.planar)
        for plane, values in zip(self.planes(frame), planes, strict=False):
            plane[...] = values
        return frame

    def frame(self, samples: Array) -> av.VideoFrame:
        """In this layout if it is planar, and else packed, for FFmpeg to convert."""
        channels = samples.shape[-1]
        if self.steps is None:
            packed = np.ascontiguousarray(samples[..., 0] if channels == 1 else samples)
            return av.VideoFrame.from_ndarray(packed, _PACKED[channels, 8 * samples.itemsize])
        forward, offsets = self._transform()
        codes = samples[..., [0, 0, 0] if channels == 1 else slice(3)] @ forward.T + offsets
        chroma = np.moveaxis(self._rounded(self._averaged(codes[..., 1:])), -1, 0)
        return self.frame_of([self._rounded(codes[..., 0]), *chroma, samples[..., -1]])

    def _rounded(self, values: Array) -> Array:
        return np.asarray(
            np.rint(values).clip(0, 2**self.bits - 1), np.uint8 if self.bits == 8 else np.uint16
        )

    def _transform(self) -> tuple[Array, Array]:
        """codes = rgb @ forward.T + offsets."""
        red, blue = weights_of(self.matrix)
        luma = np.array([red, 1 - red - blue, blue])
        forward = np.array(
            [luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)]
        )
        unit = 2 ** (self.bits - 8)
        if not self.is_full_range:
            forward *= np.array([[219], [224], [224]]) * unit / (2**self.bits - 1)
        return forward.astype(np.float32), np.float32(unit) * np.array(
            [0 if self.is_full_range else 16, 128, 128], np.float32
        )

    def _chroma_rows(self, height: int) -> Array:
        """The chroma row of each row."""
        rows, step = np.arange(height), (self.steps or (1, 1))[0]
        return (
            rows // 4 * 2 + rows % 2 if self.is_interlaced and step == 2 and height % 4 == 0 else rows // step
        )

    def _averaged(self, chroma: Array) -> Array:
        down, across = self.steps or (1, 1)
        chroma = chroma[np.argsort(self._chroma_rows(len(chroma)), kind="stable")]
        chroma = np.pad(chroma, ((0, -len(chroma) % down), (0, -chroma.shape[1] % across), (0, 0)), "edge")
        parts = [chroma[row::down, column::across] for row in range(down) for column in range(across)]
        return np.asarray(sum(parts) / len(parts))
