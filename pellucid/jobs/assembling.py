"""The files of a split job, from its finished parts: for the worker that ends it, and for conversions."""

import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pellucid import formats
from pellucid.formats.contents import File, Series
from pellucid.formats.joining import Joiner, Wanted, images_to_join
from pellucid.formats.lazy import LazyImage, Region, sides
from pellucid.formats.outputs import default_format
from pellucid.formats.placing import workspace
from pellucid.formats.samples import rises
from pellucid.jobs.record import StoredArray
from pellucid.jobs.split import OpenJob
from pellucid.parts.assembly import Assembly
from pellucid.parts.files import is_masked
from pellucid.parts.several import is_as_stated, joined_report, with_target
from pellucid.parts.views import window_of

Advance = Callable[[float], None]


def write_output(
    opened: OpenJob, wanted: Wanted, file: File, advance: Advance = lambda _: None, *, series: Series = None
) -> tuple[formats.Encoded, Callable[[], dict[str, Any]]]:
    """With all the job's images, unless `series` names one. The second gives the report."""
    if opened.is_several and series is None and (numbers := _to_join(opened, wanted)):
        return _joined(opened, with_target(wanted, opened.main, opened.steps), numbers, file, advance)
    assembly = opened.assembly(series)
    target = wanted.target or default_format(assembly.outline(), wanted.output, None)
    return _write(assembly, replace(wanted, target=target), file, advance), assembly.report


def _to_join(opened: OpenJob, wanted: Wanted) -> list[int]:
    target = with_target(wanted, opened.main, opened.steps).target
    assert target is not None
    return images_to_join(opened.main, None, target)


def _write(assembly: Assembly, wanted: Wanted, destination: Path | File, advance: Advance) -> formats.Encoded:
    work = assembly.work
    total, done = sum(math.prod(work.grid.shape(layer.axes, layer.shape)) for layer in work.layers), 0

    def count(region: Region) -> None:
        nonlocal done
        advance(min(done / total, 0.99))
        done += math.prod(sides(region))

    assert wanted.target is not None
    return assembly.write(wanted.output, wanted.target, destination, wanted.encoding, count)


def _joined(
    opened: OpenJob, wanted: Wanted, numbers: Sequence[int], file: File, advance: Advance
) -> tuple[formats.Encoded, Callable[[], dict[str, Any]]]:
    listing, reports, is_kept = opened.main.listing, {}, is_as_stated(opened.described)
    pieces: list[formats.Encoded] = []

    def write_piece(assembly: Assembly, done: int, path: Path) -> Sequence[str]:
        pieces.append(_write(assembly, wanted, path, lambda own: advance((done + own) / len(numbers))))
        return pieces[-1].warnings

    with workspace(Path(tempfile.gettempdir())) as folder:
        joiner = Joiner(opened.source, listing, wanted, folder / "0", is_masked=is_masked(opened.described))
        for done, number in enumerate(numbers):
            assembly = opened.assembly(number)
            if wanted.output in assembly.outputs:
                joiner.add(number, partial(write_piece, assembly, done))
            reports[number], is_kept = assembly.report(), is_kept and assembly.is_kept()
        encoded = joiner.write(file, is_kept=is_kept)
    return replace(encoded, from_lossy=any(piece.from_lossy for piece in pieces)), partial(
        joined_report, listing, opened.steps, reports
    )


def describe_arrays(assembly: Assembly, main_format: str) -> tuple[dict[str, StoredArray], StoredArray]:
    """An image's outputs, and its input."""
    outline, source, grid = assembly.outline(), assembly.work.source, assembly.work.grid
    made = grid.outline(source.image)
    outputs: dict[str, StoredArray] = {}
    for name, output in assembly.outputs.items():
        kind = outline.kinds[name]
        target = default_format(outline, name, kind) if outputs else formats.find_format(main_format)
        outputs[name] = _described(output, len(outputs), kind, window_of(output, kind, made), target)
    # Before and after must be shown alike.
    window = window_of(source, "image", source.image) if grid.develops else outputs["image"].window
    return outputs, _described(source, len(outputs), "image", window, formats.FORMATS["npy"])


def _described(
    lazy: LazyImage, number: int, kind: str, window: tuple[float, float], target: formats.Format
) -> StoredArray:
    return StoredArray(
        start=number,
        stop=number,
        shape=list(lazy.shape),
        dtype=lazy.image.data.dtype.name,
        axes=str(lazy.image.axes),
        kind=kind,
        window=window,
        rises=rises(lazy.image),
        format=target.name,
        media_type=target.media_type,
    )
