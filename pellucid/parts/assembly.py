"""The finished parts as whole outputs, to be read by regions and written to files."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from pellucid.axes import position_axes
from pellucid.developing import fit_to_be_seen
from pellucid.erasure import as_restored
from pellucid.errors import InvalidParameterError, TooLargeError, describe_unknown
from pellucid.formats import MAX_SAMPLES, Encoded, Encoding, Format
from pellucid.formats.before import Before, with_before
from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import LazyImage, Region, blank, everything, sides
from pellucid.formats.outputs import output_image
from pellucid.formats.samples import colour_of, length_of
from pellucid.formats.writing import describe_encoded, write_image, write_to_path
from pellucid.image import Image
from pellucid.parts.geometry import overlap, relative, without_channels
from pellucid.parts.open_parts import OpenParts
from pellucid.parts.plan import Plan
from pellucid.parts.reports import Notes, merged, pooled_error
from pellucid.parts.restoring import array_name
from pellucid.parts.work import Work
from pellucid.pipeline.delivery import psf_outputs
from pellucid.result import Result


class Assembly:
    def __init__(self, work: Work, plan: Plan, parts: OpenParts) -> None:
        self.work, self.plan, self._parts = work, plan, parts
        self._failure: BaseException | None = None

    @cached_property
    def outputs(self) -> dict[str, LazyImage]:
        """Each has its axes, and no other metadata."""
        stored = self._parts.file(0).arrays
        names = [output.name for output in self.work.outputs if array_name(output.name, 0) in stored]
        outputs = {name: self._output(name, stored) for name in names}
        if any(output.kind == "psf" for output in self.work.outputs):
            for name, psf in psf_outputs(self._report_of([0])).items():
                outputs[name] = LazyImage.of(Image(psf, "ZYX"[-psf.ndim :]))
        return outputs

    def outline(self) -> Result:
        """The result with blank arrays, and the first part's report: a file's header precedes the others."""
        arrays = {name: output.image.data for name, output in self.outputs.items()}
        kinds = {output.name: output.kind for output in self.work.outputs}
        return Result(arrays, self._report_of([0]), source=self.work.source.image, kinds=kinds)

    def report(self) -> dict[str, Any]:
        return self._report_of(range(len(self.plan)))

    def _report_of(self, numbers: Iterable[int]) -> dict[str, Any]:
        return merged(self.work, self.plan, map(self._notes, numbers)).as_json()

    def _notes(self, number: int) -> Notes:
        notes: Notes = self._parts.notes(number)["layers"]
        return notes

    def write(
        self,
        name: str,
        target: Format,
        destination: Path | File,
        encoding: Encoding,
        on_read: Callable[[Region], object] = lambda _: None,
    ) -> Encoded:
        """`on_read` is told each region before it is read."""
        if name not in self.outputs:
            raise InvalidParameterError(describe_unknown("output", name, self.outputs))
        outline, lazy = self.outline(), self._watched(self.outputs[name], on_read)
        with self._own_failures():
            if is_whole := name == "psf" or needs_all_samples(
                self.work.source, name, lazy.image.data, target
            ):
                outline = replace(outline, outputs={name: lazy.whole()})
            if name == "image":
                outline = replace(outline, source=self._source_of(outline.image))
            outline = fit_to_be_seen(outline, name, target)
            image, warnings = output_image(outline, name, None, target)
            if name == "image" and "grid" not in outline.report:
                is_kept = partial(self.is_kept, on_read)
                before = Before(self.work.source, is_kept, self._error_in, None if is_whole else lazy)
                image = with_before(image, before)
            if isinstance(destination, Path):
                warnings += write_to_path(image, destination, target, encoding, None if is_whole else lazy)
            else:
                warnings += write_image(image, destination, target, encoding, None if is_whole else lazy)
        return describe_encoded(image, target, warnings)

    def is_kept(self, on_read: Callable[[Region], object] = lambda _: None) -> bool:
        """Whether no sample changed. In most results, the first part says no."""
        for number in range(len(self.plan)):
            on_read(self.core_of(number))
            tiles = itertools.chain(*self._notes(number))
            if not all(tile.get("is_kept") for tile in tiles):
                return False
        return True

    def core_of(self, number: int) -> Region:
        """Of a part, on the outputs' grid."""
        return self.work.grid.region(self.work.layers[0].axes, self.plan.parts().core(number))

    def _error_in(self, frames: slice) -> float | None:
        """Of the parts that hold a clip's frames, and for anything else of the first part."""
        parts = self.plan.parts()
        region = (frames, *everything(self.work.layers[0].shape[1:]))
        numbers = parts.touching(region) if self.work.source.is_clip else [0]
        return pooled_error(self.work, map(self._notes, numbers))

    def _source_of(self, restored: Array) -> Image:
        """With word of what the masks erased: where, if the input is in memory anyway."""
        source, layer = self.work.source, self.work.layers[0]
        if not source.is_decoded:
            return as_restored(source.image, restored, is_masked=bool(layer.factors))
        return as_restored(layer.read(everything(layer.shape)), restored)

    def _output(self, name: str, stored: Mapping[str, Any]) -> LazyImage:
        layers = [
            self._layer(name, index, stored[array_name(name, index)])
            for index in range(len(self.work.layers))
        ]
        if not self.work.is_in_planes:
            return layers[0]
        from pellucid.formats.video.regions import from_planes  # PyAV is an extra.

        source = self.work.source.image
        pixels = source.metadata["video"].pixels
        if name in ("image", "uncertainty"):
            image = Image(blank(source.data.shape, layers[0].image.data.dtype), source.axes)
            read = from_planes(layers, pixels.rgb if name == "image" else pixels.rgb_errors)
            return LazyImage(image, read, planes=tuple(layers) if name == "image" else ())
        # A position is as certain as its least certain plane, and a defect if any plane has one.
        pool = np.min if name == "certainty" else np.max
        return replace(
            layers[0], read=from_planes(layers, lambda planes: pool(pixels.at_full_size(planes), -1))
        )

    def _layer(self, name: str, index: int, stored: Mapping[str, Any]) -> LazyImage:
        layer, grid, key = self.work.layers[index], self.plan.parts(index), array_name(name, index)
        change = self.work.grid
        axes, shape = change.axes(layer.axes), change.shape(layer.axes, layer.shape)
        own = axes if len(stored["shape"]) == len(shape) else position_axes(axes)

        def on_own_axes(region: Region) -> Region:
            return region if own == axes else without_channels(region, axes)

        def read(region: Region) -> Array:
            found = np.zeros(sides(region), stored["dtype"])
            for number in grid.touching(
                change.source_region(layer.axes, dict(zip(own, region, strict=True)))
            ):
                core, file = (
                    on_own_axes(change.region(layer.axes, grid.core(number))),
                    self._parts.file(number),
                )
                if key in file.arrays:
                    shared = overlap(region, core)
                    found[relative(shared, region)] = file.read(key, relative(shared, core))
            return found

        return LazyImage(Image(blank(sides(on_own_axes(everything(shape))), stored["dtype"]), own), read)

    def _watched(self, lazy: LazyImage, on_read: Callable[[Region], object]) -> LazyImage:
        def read(region: Region) -> Array:
            try:
                on_read(region)
                return lazy.read(region)
            except Exception as error:
                self._failure = error
                raise

        return replace(lazy, read=read, planes=tuple(self._watched(plane, on_read) for plane in lazy.planes))

    @contextmanager
    def _own_failures(self) -> Iterator[None]:
        """A writer would state whatever goes wrong in a part as a fault of its format."""
        self._failure = None
        try:
            yield
        except Exception:
            if self._failure is None:
                raise
            raise self._failure from self._failure.__cause__


def needs_all_samples(source: LazyImage, name: str, array: Array, target: Format) -> bool:
    """Whether writing this output takes all of it in memory. Raises if that is too much."""
    image = source.image
    is_own_clip = "video" in image.metadata and image.metadata["format"] == target.name
    is_picture = array.dtype == np.uint8 and not image.value_range and colour_of(image) in ("grey", "rgb")
    is_picture &= not image.alpha and 1 in (length_of(image, "T"), length_of(image, "Z"))
    holds = not target.is_clip or (
        name == "image" and array.dtype == image.data.dtype and (is_own_clip or is_picture)
    )
    # A file that was decoded at once may have a layout that only the whole can be put back in.
    if target.in_regions and holds and not source.is_decoded:
        return False
    if array.size > MAX_SAMPLES and not source.is_decoded:
        raise TooLargeError(
            f"{name} has {array.size:,} samples, and to be written as {target.title} it would have to be in "
            "memory at once. Choose the input's own format, tiff, npy or zarr."
        )
    return True
