"""From arrays, images and files to the form that submits a job."""

import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from pellucid import formats
from pellucid.axes import POSITION_AXES, Spacing
from pellucid.errors import InvalidInputError, InvalidParameterError, MissingExtraError, PellucidError
from pellucid.formats.access import Access
from pellucid.formats.companions import pack_companions
from pellucid.formats.contents import Series
from pellucid.formats.given import Given, is_file, take_data, take_weights
from pellucid.formats.opening import opened
from pellucid.formats.sources import Sources, noting
from pellucid.formats.writing import write_image
from pellucid.image import Image
from pellucid.profiles import GivenProfile, NoiseProfile, with_json_profile
from pellucid.validation import settle

Data: TypeAlias = ArrayLike | Image | Given

#: Half of what the service allows a field.
LONGEST_AS_TEXT = 32 << 10
_IN_MEMORY_BYTES = 32 << 20
_HINTS_LOST = (
    "The service got the decoded samples, and not their file's bit depth, compression or interlacing. "
    "Pass the file's path for the same result as the library's."
)


@dataclass(frozen=True)
class Inputs:
    """The data of a job, and what the caller says about it."""

    data: Data | None
    certainty: Data | None = None
    mask: Data | None = None
    training: Data | None = None
    nodata: float | None = None
    axes: str | None = None
    spacing: Spacing | None = None
    series: Series = None
    profile: GivenProfile | None = None


@dataclass
class Upload:
    """A form's files and fields."""

    files: dict[str, tuple[str, BinaryIO]] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)
    #: The settled input, if it had to be decoded to make the form.
    source: Image | None = None
    warnings: list[str] = field(default_factory=list)
    #: Who may read what it was made from.
    access: Access = field(default_factory=Access)
    profile: NoiseProfile | None = None


def scratch(stack: ExitStack) -> BinaryIO:
    """A file that moves from memory to disk as it grows."""
    return cast(BinaryIO, stack.enter_context(SpooledTemporaryFile(_IN_MEMORY_BYTES)))


def prepare(inputs: Inputs, stack: ExitStack) -> Upload:
    """Files go as they are, and arrays exactly. All stay open until `stack` closes."""
    given = {
        "image": inputs.data,
        "certainty": inputs.certainty,
        "mask": inputs.mask,
        "training": inputs.training,
    }
    upload = Upload(
        fields={
            "nodata": inputs.nodata,
            "axes": inputs.axes,
            "spacing": inputs.spacing,
            "series": inputs.series,
        }
    )
    if inputs.profile is not None:
        upload.profile = NoiseProfile.of(inputs.profile)
    upload.files = {name: _open(name, value, stack) for name, value in given.items() if is_file(value)}
    sources = Sources()
    for _, file in upload.files.values():
        sources.add_open(file)
    upload.access = sources.access
    if isinstance(inputs.data, str | os.PathLike):
        with noting() as beside:
            if pack_companions(Path(inputs.data), packed := scratch(stack)):
                upload.files["beside"] = "beside.zip", packed
        upload.access &= beside.access
    arrays = {name: value for name, value in given.items() if value is not None and not is_file(value)}
    if "training" in arrays:
        upload.files["training"] = _training(arrays.pop("training"), stack)
    if not arrays:
        return upload
    if inputs.data is None:
        raise InvalidParameterError("With `source`, give the mask and the certainty as files, not as arrays.")
    upload.source = source = _settled(inputs, upload)
    upload.access &= source.metadata.get("access", Access())
    if "image" in arrays:
        upload.files["image"] = _encoded(source, stack)
        upload.fields = {"nodata": source.nodata, "axes": source.axes, "spacing": source.spacing}
        upload.warnings = [*source.metadata.get("warnings", ())]
        if source.metadata.get("hints") or source.value_range:
            upload.warnings.append(_HINTS_LOST)
    upload.files.pop("mask", None)
    if source.certainty is not None:
        # TIFF names the axes, so that a narrow volume does not pass for a colour picture.
        upload.files["certainty"] = _as_tiff(Image(source.certainty), stack)
    return upload


def decode_source(inputs: Inputs, upload: Upload) -> Image | None:
    """The input as the library's result would hold it; None if only the service can read its format."""
    try:
        return upload.source or _settled(inputs, upload)
    except MissingExtraError:
        return None


def with_json_profiles(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields, with the `profile` among any step's parameters as JSON."""

    def taken(step: Any) -> Any:
        """What is malformed is left for the service to explain."""
        is_sound = isinstance(step, Mapping) and isinstance(step.get("params"), Mapping)
        return {**step, "params": with_json_profile(step["params"])} if is_sound else step

    steps = fields.get("steps")
    return {**taken(fields), "steps": [*map(taken, steps)] if isinstance(steps, list | tuple) else steps}


def form_part(name: str, value: Any) -> tuple[str | None, str]:
    """The file's name, if it is too long to go as a field; and its text."""
    text = form_text(value)
    return f"{name}.json" if len(text) > LONGEST_AS_TEXT else None, text


def form_text(value: Any) -> str:
    """A field's value as the service reads it."""
    if isinstance(value, str):
        return value
    try:
        return json.dumps(value, default=_plain)
    except (TypeError, ValueError) as error:
        raise InvalidParameterError(f"A parameter cannot be sent as JSON: {error}.") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"it is a {type(value).__name__}")


def _settled(inputs: Inputs, upload: Upload) -> Image:
    files = {name: file for name, (_, file) in upload.files.items()}
    masks: dict[str, Any] = {"certainty": inputs.certainty, "mask": inputs.mask}
    masks = {name: take_weights(files.get(name, own), name, inputs.data) for name, own in masks.items()}
    # The service has its own limit on size, which may be higher than the default.
    given: Any = inputs.data
    data: Any = (
        formats.read(given if "beside" in files else files["image"], max_samples=2**63, series=inputs.series)
        if "image" in files
        else take_data(given)
    )
    return settle(data, **masks, nodata=inputs.nodata, axes=inputs.axes, spacing=inputs.spacing)


def _open(name: str, source: Any, stack: ExitStack) -> tuple[str, BinaryIO]:
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    try:
        file = stack.enter_context(opened(source))
    except PellucidError as error:
        raise error if name == "image" else type(error)(f"{name}: {error}") from None
    shown = Path(path).name if isinstance(path, str | os.PathLike) else name
    return shown.encode(errors="replace").decode(), cast(BinaryIO, file)


def _training(given: Any, stack: ExitStack) -> tuple[str, BinaryIO]:
    """A bare array leaves its axes open, to be told from the data's."""
    image = settle(given)
    return _as_tiff(image, stack) if isinstance(given, Image) and given.axes else _encoded(image, stack)


def _encoded(image: Image, stack: ExitStack) -> tuple[str, BinaryIO]:
    if image.alpha:  # The form has no field for it.
        return _as_tiff(image, stack)
    file = scratch(stack)
    np.save(file, image.data, allow_pickle=False)
    return "array.npy", file


def _as_tiff(image: Image, stack: ExitStack) -> tuple[str, BinaryIO]:
    """Under the axes that TIFF stores without turning the array. The form gives the true ones."""
    has_channels = (image.axes or "").endswith("C") or image.data.ndim > len(POSITION_AXES)
    if image.alpha and image.axes and not image.axes.endswith("C"):
        raise InvalidInputError(
            "An image with alpha is sent with C as its last axis. Move it, or give a path."
        )
    axes = (POSITION_AXES + "C" * has_channels)[-image.data.ndim :]
    colour = {key: value for key, value in image.metadata.items() if key == "colour"}
    bare = Image(image.data, axes, metadata=colour, alpha=image.alpha)
    file = scratch(stack)
    write_image(bare, file, formats.FORMATS["tiff"])
    return "array.tif", file
