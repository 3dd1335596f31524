"""Which images a TIFF holds, and which of them is the main one."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import File, Reading, check_size
from pellucid.formats.pictures.tiff import ome_planes
from pellucid.formats.pictures.tiff.stack import (
    Candidate,
    Stack,
    check_numbers,
    check_present,
    sides_of,
    title_of,
    within,
)
from pellucid.formats.pictures.traits import ORIENTATION

# tifffile's letters for positions, tiles and regions, each of which is an image of its own.
_APART = "PMR"
# An overview has its image's proportions, within this many of its own pixels.
_ROUNDING = 2


@dataclass(frozen=True)
class Images:
    tiff: TiffFile
    candidates: list[Candidate]
    main: int
    warnings: list[str]


def find_images(file: File, reading: Reading) -> Images:
    def parse() -> Images:
        tiff = ome_planes.open_tiff(file)
        check_size(tiff.pages.first.shape, reading.max_samples)
        candidates, main, warnings = ome_planes.images(tiff, reading)
        if not candidates:
            candidates, main = _plain_images(tiff) if is_plain(tiff) else (_named_images(tiff), 0)
        return Images(tiff, candidates, main, warnings)

    return reading.once("images", parse)


def choose(images: Images, reading: Reading) -> Stack:
    candidates, warnings = images.candidates, images.warnings
    index, told = reading.pick(
        "TIFF",
        [candidate.title for candidate in candidates],
        images.main,
        aside={index for index, candidate in enumerate(candidates) if candidate.is_absent},
        names=[candidate.name for candidate in candidates],
    )
    elsewhere = {number for number, candidate in enumerate(candidates) if candidate.is_elsewhere}
    reading.listing = replace(reading.listing, elsewhere=elsewhere)
    stack = candidates[index].open()
    check_size(stack.first.chunks, reading.max_samples)
    if stack.first.dtype is None or stack.first.dtype.kind not in "biufc":
        raise UnsupportedFormatError(f"The TIFF holds samples of type {stack.first.dtype}. Export numbers.")
    overviews = [sides for sides in stack.overviews if _is_overview(sides, sides_of(stack.first))]
    return replace(
        stack, warnings=[*warnings, *told, *stack.warnings], overviews=sorted(set(overviews), reverse=True)
    )


def is_plain(tiff: TiffFile) -> bool:
    """Whether nothing but the pages themselves tells how they belong together."""
    every = tiff.series
    if every[0].kind == "shaped" and len(every) > 1:
        return all(len(series) == 1 and series.shape == series.keyframe.shape for series in every)
    # Later releases of tifffile name a GeoTIFF's series, but group its pages as those of any file.
    return every[0].kind in ("generic", "uniform", "geotiff")


def _plain_images(tiff: TiffFile) -> tuple[list[Candidate], int]:
    """Pages that are alike are a stack. Of those near the largest in size, the deepest is the main one."""
    every = [page.aspage() for page in tiff.pages]
    if len(every) == 1 and (tiff.imagej_metadata or {}).get("images", 1) > 1:
        raise EOFError  # ImageJ promises more images than the file has room for.
    every = [page for page in (*every, *within(every[0])) if not page.is_mask] or every[:1]
    groups: dict[object, list[TiffPage]] = defaultdict(list)
    for page in [page for page in every if not page.is_reduced] or every[:1]:
        colours = None if page.colormap is None else np.asarray(page.colormap).tobytes()
        shown = (page.photometric, colours, page.tags.valueof(ORIENTATION, 1), tuple(page.extrasamples))
        groups[page.shape, page.dtype, page.bitspersample, shown].append(page)
    reduced = [sides_of(page) for page in every[1:] if page.is_reduced]
    stacks = list(groups.values())
    sizes = [len(pages) * math.prod(sides_of(pages[0])) for pages in stacks]
    depths = [
        np.max(pages[0].bitspersample) * (2 * size >= max(sizes))
        for pages, size in zip(stacks, sizes, strict=True)
    ]
    candidates = [
        Candidate(
            title_of("", (len(pages), *pages[0].shape)[len(pages) == 1 :], pages[0].dtype),
            partial(_of_pages, pages, reduced),
            places=[page.index for page in pages],
        )
        for pages in stacks
    ]
    return candidates, max(range(len(stacks)), key=lambda index: (depths[index], sizes[index]))


def _of_pages(pages: list[TiffPage], reduced: list[tuple[int, int]]) -> Stack:
    return replace(Stack.of(pages, {"I": len(pages)}), overviews=reduced)


def _named_images(tiff: TiffFile) -> list[Candidate]:
    candidates = []
    for series in [
        tiff.series[0],
        *(
            other
            for other in tiff.series[1:]
            if not other.keyframe.subfiletype & 5 and not _is_thumbnail(other)
        ),
    ]:
        leading = series.shape[: max(series.ndim - series.keyframe.ndim, 0)]
        apart = [
            axis for axis in range(len(leading)) if series.axes[axis] in _APART and series.kind != "shaped"
        ]
        if not apart or math.prod(leading) != len(series):
            candidates.append(
                Candidate(
                    title_of(series.name, series.shape, series.dtype),
                    partial(_of_series, series),
                    series.name,
                )
            )
            continue
        numbers = np.moveaxis(np.arange(len(series)).reshape(leading), apart, range(len(apart)))
        lengths = {series.axes[axis]: length for axis, length in enumerate(leading) if axis not in apart}
        title = title_of(series.name, (*lengths.values(), *series.keyframe.shape), series.dtype)
        for own in numbers.reshape(-1, math.prod(lengths.values())).tolist():
            candidates.append(Candidate(title, partial(_of_some, series, own, lengths)))
    return candidates


def lesser_pictures(tiff: TiffFile) -> list[str]:
    """The names of those that a slide scanner adds to its image."""
    named = [] if tiff.pages.first.is_ome or is_plain(tiff) else tiff.series[1:]
    lesser = [each for each in named if each.keyframe.is_reduced or _is_thumbnail(each)]
    return [each.name.lower() for each in lesser if each.name in ("Thumbnail", "Label", "Macro")]


def _is_thumbnail(series: TiffPageSeries) -> bool:
    """Aperio's is not marked as reduced."""
    return bool(series.kind != "shaped" and series.name == "Thumbnail")


def _of_some(series: TiffPageSeries, numbers: list[int], lengths: dict[str, int]) -> Stack:
    stack = Stack.of([series[number] for number in numbers], lengths)
    return replace(stack, axes="".join(lengths) + series.axes[-series.keyframe.ndim :])


def _of_series(series: TiffPageSeries) -> Stack:
    check_numbers(series.keyframe)
    start = series.dataoffset
    if start is None:
        check_present(list(series))
    elif start + series.nbytes > series.keyframe.parent.filehandle.size:
        raise EOFError
    overviews = [sides_of(level.keyframe) for level in series.levels[1:]]
    return Stack(series.keyframe, series.shape, series.axes, series.asarray, series, start, (), overviews)


def _is_overview(sides: tuple[int, int], whole: tuple[int, int]) -> bool:
    """Not a thumbnail, which is of any size, but a whole number of times smaller."""
    factor = round(max(whole) / max(*sides, 1))
    return (
        factor > 1
        and min(sides) > 0
        and all(abs(own - side / factor) < _ROUNDING for own, side in zip(sides, whole, strict=True))
    )


def mask_page(tiff: TiffFile, stack: Stack) -> TiffPage | None:
    """GDAL's mask, which is not 0 where the samples are valid. It comes before the next image."""
    if set(stack.axes) <= set("YXS") and stack.first.parent is tiff:
        for index in range(stack.first.treeindex[0] + 1, len(tiff.pages)):
            page = tiff.pages[index].aspage()
            if page.is_mask and page.shape == sides_of(stack.first):
                return page
            if not page.is_mask and not page.is_reduced:
                break
    return None
