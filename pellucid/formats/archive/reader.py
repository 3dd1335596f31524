"""Reading one of a zip's stacks."""

import io
from dataclasses import replace

import numpy as np

from pellucid.errors import InvalidInputError
from pellucid.formats.archive.groups import find_groups
from pellucid.formats.archive.members import Frame, Members, naming
from pellucid.formats.archive.others import with_others
from pellucid.formats.archive.stack import Member, Order
from pellucid.formats.contents import Array, Contents, File, Reading, describe_shape, present
from pellucid.formats.keys import KEYS
from pellucid.formats.opening import Accompanied, open_source
from pellucid.formats.reading import Header, read
from pellucid.formats.verbatim import without_original
from pellucid.geometry import Geometry
from pellucid.image import Image

_SHARED = {name for name, key in KEYS.items() if key.is_shared}


def inspect(file: File, reading: Reading) -> Contents:
    members, groups = find_groups(file, reading)
    main = max(range(len(groups)), key=lambda index: groups[index].samples)
    titles, names = [group.title for group in groups], [group.name for group in groups]
    chosen, told = reading.pick("zip", titles, main, names=names)
    frames, order = groups[chosen].frames, groups[chosen].order()
    first, dtype = frames[0].header, np.result_type(*{frame.header.dtype for frame in frames})
    for frame in frames:
        with naming(frame.entry):
            _check_alike(frame.header, first, order)
    axes, shape = "".join(order.lengths) + first.axes, (*order.lengths.values(), *first.shape)

    def load() -> Image:
        samples, files = np.empty((len(frames), *first.shape), dtype), []
        for index, frame in enumerate(frames[index] for index in order.indices):
            image = _read(members, frame, reading)
            samples[index] = image.data
            files.append(Member(frame.entry.filename, replace(image, data=np.empty(0), axes=first.axes)))
        image = _stacked(samples, files, replace(order, warnings=told + order.warnings))
        return image if reading.is_piece and chosen != main else with_others(image, members)

    return Contents(shape, dtype, axes, load)


def _read(members: Members, frame: Frame, reading: Reading) -> Image:
    with naming(frame.entry):
        member = Accompanied(io.BytesIO(members.archive.read(frame.entry)), frame.entry.filename)
    with naming(frame.entry), open_source(member, reading.max_samples) as held:
        held.in_pieces = reading.is_piece and frame.series is not None
        return without_original(read(held, max_samples=reading.max_samples, series=frame.series))


def _check_alike(header: Header, first: Header, order: Order) -> None:
    if set(header.axes) & {*order.lengths, *"T" * bool(order.lengths)}:
        raise InvalidInputError(f"It is a stack itself ({header.axes}). Send it alone.")
    if header.shape != first.shape:
        raise InvalidInputError(
            f"The frames have different sizes: this is {describe_shape(header.shape)} and the first is "
            f"{describe_shape(first.shape)}. They cannot be one stack."
        )
    is_series = header.format == first.format == "dicom"  # Only some of its slices may be rescaled.
    if not is_series and (header.dtype != first.dtype or "dicom" in (header.format, first.format)):
        raise InvalidInputError(
            f"The frames are of different kinds: this is {header.dtype} {header.format} and the first is "
            f"{first.dtype} {first.format}. They cannot be one stack."
        )


def _stacked(samples: Array, members: list[Member], order: Order) -> Image:
    images = [member.image for member in members]
    first, axes = images[0], "".join(order.lengths) + str(images[0].axes)
    warnings = [*order.warnings, *(text for image in images for text in image.metadata.get("warnings", ()))]
    metadata = {key: value for key, value in first.metadata.items() if key in _SHARED or not order.lengths}
    metadata |= present(colour="bands" if "C" in order.lengths else None)
    metadata |= present(members=members, warnings=list(dict.fromkeys(warnings)))
    ends = [end for image in images for end in image.value_range or ()]
    return Image(
        samples.reshape(*order.lengths.values(), *samples.shape[1:]),
        axes,
        metadata=metadata,
        nodata=_common_nodata(samples, members),
        alpha=first.alpha,
        geometry=_geometry(order, first.geometry),
        value_range=(min(ends), max(ends)) if len(ends) == 2 * len(images) else None,
    )


def _geometry(order: Order, first: Geometry) -> Geometry:
    """Only DICOM's slices tell how far apart they are."""
    if order.spacing or order.affine is not None:
        return order.geometry()
    return first.with_axes(
        {letter: replace(first[letter], step=None) for letter in "TZ" if letter in order.lengths}
    )


def _common_nodata(samples: Array, members: list[Member]) -> float | None:
    """One value for what each frame marks as missing in its own way."""
    values = [member.image.nodata for member in members]
    if len(set(map(repr, values))) == 1:
        return values[0]
    if samples.dtype.kind != "f":
        raise InvalidInputError("The zip's frames have different nodata values. They cannot be one stack.")
    for frame, value in zip(samples, values, strict=True):
        frame[frame == value] = np.nan
    return None
