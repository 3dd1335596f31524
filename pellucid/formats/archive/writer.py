"""Writing a stack as a zip with a file for each frame."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pellucid.formats.archive.stack import Member
from pellucid.formats.before import before_of, with_before
from pellucid.formats.contents import File
from pellucid.formats.provenance import digest
from pellucid.formats.samples import arranged, colour_of, is_moved
from pellucid.formats.table import FORMATS, format_written_for
from pellucid.formats.writing import Encoding, write_image
from pellucid.geometry import Geometry
from pellucid.image import Image


def write(image: Image, file: File) -> list[str]:
    warnings: list[str] = []
    with zipfile.ZipFile(file, "w") as archive:
        for name, frame in _with_befores(image):
            target, member = format_written_for(frame.metadata["format"]), io.BytesIO()
            warnings += write_image(
                frame,
                member,
                target,
                Encoding(bool(image.metadata.get("stripped")), image.metadata.get("quality")),
            )
            is_raw = target.name in ("tiff", "dicom", "bmp", "pnm", "pfm", "npy", "nifti")
            if written_as := FORMATS[frame.metadata["format"]].written_as:
                name += written_as[1]
            archive.writestr(
                name, member.getvalue(), zipfile.ZIP_DEFLATED if is_raw else zipfile.ZIP_STORED, 1
            )
    return list(dict.fromkeys(warnings))


def _with_befores(image: Image) -> Iterator[tuple[str, Image]]:
    """Each frame of a result is coded by what restoring changed in it."""
    if (before := before_of(image)) is None:
        yield from _frames(image)
        return
    given = _frames(replace(image, data=before.samples.whole()))
    for (name, frame), (_, earlier) in zip(_frames(image), given, strict=True):
        yield name, with_before(frame, before.with_samples(earlier))


def _frames(image: Image) -> Iterator[tuple[str, Image]]:
    """Each file's name and image: as the input's were, or else numbered PNG or TIFF."""
    members: list[Member] = image.metadata.get("members", [])
    done = {key: image.metadata[key] for key in ("methods", "settings", "history") if key in image.metadata}
    axes = str(members[0].image.axes) if members else "YXC" if "C" in str(image.axes) else "YX"
    data = image.data if members else arranged(image.data, image.axes, "TZ" + axes)
    frames = data.reshape(-1, *data.shape[-len(axes) :])
    if len(frames) == len(members) and not (len(members) > 1 and image.geometry.change.touches("TZ")):
        if "dicom" in members[0].image.metadata:
            done["stack_digest"] = digest(image.data)
        for index, (name, member, frame) in enumerate(
            zip(_safe_names(members), members, frames, strict=True)
        ):
            if member.image.nodata is not None and frame.dtype.kind == "f" and image.nodata is None:
                frame = np.where(np.isnan(frame), frame.dtype.type(member.image.nodata), frame)
            metadata, geometry = {**member.image.metadata, **done}, _member_geometry(image, member, index)
            yield name, replace(member.image, data=frame, metadata=metadata, geometry=geometry)
        return
    is_picture = data.dtype in (bool, np.uint8, np.uint16) and colour_of(image) in ("grey", "rgb")
    target = FORMATS["png" if is_picture and image.nodata is None and not image.value_range else "tiff"]
    metadata = {**image.metadata, "format": target.name, "dtype": None}
    for index, frame in enumerate(frames):
        name = f"frame{index:0{len(str(len(frames)))}d}{target.suffix}"
        geometry = _frame_geometry(image, axes, index)
        yield name, replace(image, data=frame, axes=axes, spacing=None, metadata=metadata, geometry=geometry)


def _member_geometry(image: Image, member: Member, index: int) -> Geometry:
    """Each keeps its own place, however unevenly they lie, unless the whole stack was put elsewhere."""
    if change := image.geometry.change:
        return member.image.geometry.regridded(change)
    if is_moved(image):
        return _frame_geometry(image, str(member.image.axes), index)
    return member.image.geometry


def _frame_geometry(image: Image, axes: str, index: int) -> Geometry:
    """Of the frame with these axes at this place in the stack."""
    lengths = dict(zip(str(image.axes), image.data.shape, strict=True))
    order = (
        [*lengths][: -len(axes)]
        if "members" in image.metadata
        else [each for each in "TZ" if each in lengths]
    )
    geometry = image.geometry
    for letter, at in zip(order, np.unravel_index(index, [lengths[each] for each in order]), strict=True):
        geometry = geometry.without(letter, int(at)) if letter in "TZ" else geometry
    # To take a frame from its stack changes no grid that the frame's headers know of.
    return replace(geometry, change=image.geometry.change.only("YX"))


def _safe_names(members: list[Member]) -> list[str]:
    """Distinct names that stay inside the folder that the zip is unpacked in."""
    names: dict[str, None] = {}
    for index, member in enumerate(members):
        parts = [part.replace(":", "_") for part in re.split(r"[/\\]", member.name) if part.strip(". ")]
        name = "/".join(parts)
        names[f"{index}/{name or 'frame'}" if not name or name in names else name] = None
    return list(names)
