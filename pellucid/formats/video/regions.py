"""A clip by regions: as RGB, and in the planes that it stores."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import av
import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import LazyImage, Read, Region, blank, everything
from pellucid.formats.pictures.traits import TURNS, turned
from pellucid.formats.video.frames import Frames
from pellucid.formats.video.pixels import Pixels
from pellucid.image import Image


def lazy_clip(image: Image, frames: Frames, pixels: Pixels, orientation: int) -> LazyImage:
    """`image` is upright, and has blank data."""
    own, twin = (_lazy_clip(image, each, pixels, orientation) for each in (frames, frames.twin()))
    return replace(own, twin=twin)


def _lazy_clip(image: Image, frames: Frames, pixels: Pixels, orientation: int) -> LazyImage:
    def colours(frame: av.VideoFrame) -> list[Array]:
        samples = turned(pixels.samples(frame), "YXC", orientation)
        return [samples if "C" in str(image.axes) else samples[..., 0]]

    def planes(frame: av.VideoFrame) -> list[Array]:
        luma, *chroma = (turned(plane, "YX", orientation) for plane in pixels.planes(frame))
        return [luma.copy(), np.stack(chroma)]

    def reader(convert: Callable[[av.VideoFrame], list[Array]], index: int) -> Read:
        return lambda region: np.stack([each[index][region[1:]] for each in frames.run(region[0], convert)])

    steps, (count, height, width) = pixels.steps, image.data.shape[:3]
    # Turned on its side, chroma that is coarser along one axis would fit no layout.
    if steps is None or image.alpha or (TURNS[orientation][0] and steps[0] != steps[1]):
        return LazyImage(image, reader(colours, 0), is_clip=True)
    shapes = {
        "TYX": (count, height, width),
        "TCYX": (count, 2, -(-height // steps[0]), -(-width // steps[1])),
    }
    # Chroma has too little contrast to lose as much to the quantiser.
    hints = {"TYX": image.metadata.get("hints", {}), "TCYX": {}}
    outlines = (
        Image(
            blank(shape, image.data.dtype),
            axes,
            metadata={"hints": hints[axes] | {"is_video_code": True}},
            value_range=image.value_range,
        )
        for axes, shape in shapes.items()
    )
    own = (LazyImage(outline, reader(planes, index)) for index, outline in enumerate(outlines))
    return LazyImage(image, reader(colours, 0), is_clip=True, planes=tuple(own))


def frame_planes(planes: Sequence[LazyImage], number: int) -> list[Array]:
    """Luma, and each plane of chroma."""
    luma, chroma = (
        plane.read((slice(number, number + 1), *everything(plane.shape[1:])))[0] for plane in planes
    )
    return [luma, *chroma.reshape(-1, *chroma.shape[-2:])]


def from_planes(planes: Sequence[LazyImage], join: Callable[[list[Array]], Array]) -> Read:
    """A reader of what `join` makes of each frame's planes."""

    def read(region: Region) -> Array:
        numbers = range(region[0].start, region[0].stop)
        return np.stack([join(frame_planes(planes, number))[region[1:]] for number in numbers])

    return read
