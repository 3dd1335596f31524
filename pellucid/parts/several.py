"""A file with several images: checking all of them before any work, and one report for all."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pellucid import formats
from pellucid.axes import check_spacing, position_shape, working_axes
from pellucid.errors import InvalidInputError, InvalidParameterError, TooLargeError
from pellucid.formats import Format, Header
from pellucid.formats.contents import Listing, check_size
from pellucid.formats.joining import Wanted, images_to_join
from pellucid.formats.lazy import blank
from pellucid.formats.opening import OpenSource
from pellucid.formats.outputs import default_format
from pellucid.image import Image
from pellucid.parts.budget import Limits
from pellucid.parts.files import header_of
from pellucid.pipeline.steps import Step, as_plan, asks_for_floats, check_steps
from pellucid.report import ImageReport, Report
from pellucid.result import Result
from pellucid.summary import summarise
from pellucid.validation import certainty_factors

#: The budget with which an image is one part.
WHOLE = 1 << 60


@dataclass(frozen=True)
class Several:
    """The images of a file that are all to be restored."""

    source: OpenSource
    listing: Listing
    #: By each one's number, with the axes that were asked for.
    headers: Mapping[int, Header]

    @classmethod
    def checked(
        cls,
        source: OpenSource,
        main: Header,
        steps: Sequence[Step],
        described: Mapping[str, Any],
        limits: Limits,
    ) -> "Several":
        """Raises if the request does not suit each. `described` are the arguments of `settle`."""
        source, listing, headers, total = replace(source, in_pieces=True), main.listing, {}, 0
        most = source.most_samples(limits.max_samples, limits.max_in_parts)
        for number in listing.images:
            with naming(listing, number):
                header = header_of(
                    source, described.get("axes"), number, limits.max_samples, limits.max_in_parts
                )
                _check_fit(header, steps, described)
            headers[number] = replace(header, listing=listing)
            check_size([total := total + math.prod(header.shape)], most)
        return cls(source, listing, headers)


def main_header(source: OpenSource, limits: Limits) -> Header | None:
    """None for a format that never holds more than one image."""
    if not source.format.holds("series"):
        return None
    return formats.probe(source, max_samples=limits.max_samples, max_in_parts=limits.max_in_parts)


def with_target(wanted: Wanted, main: Header, steps: Sequence[Step]) -> Wanted:
    return wanted if wanted.target else replace(wanted, target=own_format(wanted.output, main, steps))


def own_format(output: str, main: Header, steps: Sequence[Step]) -> Format:
    """The one that an output gets if none is named."""
    source = Image(blank(main.shape, main.dtype), main.axes, metadata={"format": main.format})
    array = blank(main.shape, "float32" if asks_for_floats(steps) else main.dtype)
    return default_format(Result({output: array}, {}, source=source), output, None)


def are_all_restored(
    main: Header | None, series: Any, steps: Sequence[Step], wanted: Sequence[Wanted]
) -> bool:
    """Whether there is more than one image to restore. Raises if one of these files cannot hold them all."""
    if main is None or steps[-1].method.kind == "analysis":
        return False
    targets = (each.target or own_format(each.output, main, steps) for each in wanted)
    return any([images_to_join(main, series, target) for target in targets])  # noqa: C419


def is_as_stated(described: Mapping[str, Any]) -> bool:
    """Whether the caller says nothing of the samples that a file would record."""
    return all(described.get(name) is None for name in ("axes", "spacing", "nodata"))


@contextmanager
def naming(listing: Listing, number: int) -> Iterator[None]:
    """Errors say which image they are about."""
    try:
        yield
    except (InvalidInputError, InvalidParameterError, TooLargeError) as error:
        if len(listing.images) == 1:
            raise
        raise type(error)(
            f"Image {listing.describe([number])}: {error} To restore only one of the file's "
            f"{len(listing.images)} images, name it with `series`."
        ) from error


def joined_report(
    listing: Listing, steps: Sequence[Step], reports: Mapping[int, Mapping[str, Any]]
) -> dict[str, Any]:
    """The main image's, with the warnings and seconds of all, and a line for each.

    `auto` plans each image by itself, so it stands in the plan of them all.
    """
    report, asked, images = Report.model_validate(reports[listing.chosen]), as_plan(steps), []
    for number, own in sorted(reports.items()):
        image = ImageReport(series=number, title=listing.titles[number], summary=summarise(own))
        images.append(image if own["plan"] == asked else image.but(plan=own["plan"]))
        if number != listing.chosen:
            report = report.beside(Report.model_validate(own))
    return report.but(plan=asked, series=listing.chosen, images=images).as_json()


def _check_fit(header: Header, steps: Sequence[Step], described: Mapping[str, Any]) -> None:
    check_steps(steps, working_axes(header.axes, header.shape))
    if described.get("spacing") is not None:
        check_spacing(described["spacing"], header.axes)
    for name in ("certainty", "mask"):
        shape = getattr(described.get(name), "shape", None)
        if shape not in (None, header.shape, position_shape(header.axes, header.shape)):
            outline = Image(blank(header.shape, header.dtype), header.axes)
            certainty_factors(outline, header.shape, **{name: blank(shape or (), bool)})
