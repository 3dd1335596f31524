"""Noise profiles as users hold them: in files, and as whatever may be given for `profile`."""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from pellucid.core.noise_model import profile as schema
from pellucid.errors import InvalidInputError, InvalidParameterError
from pellucid.formats.opening import opened
from pellucid.formats.placing import replacing
from pellucid.formats.sources import Sources
from pellucid.result import Result

ProfileFile: TypeAlias = str | os.PathLike[str] | bytes | IO[bytes] | IO[str]
#: The array is the output `profile` of the analysis noise, and the result is that analysis's.
GivenProfile: TypeAlias = schema.NoiseProfile | Mapping[str, Any] | ProfileFile | NDArray[np.uint8] | Result

# Many times what the largest profile takes, however it is indented.
_MOST_BYTES = 16 << 20
_NEWEST_VERSION = max(get_args(schema.NoiseProfile.model_fields["version"].annotation))
_REMEDY = "Make one with `calibrate`, or with the analysis noise."


class NoiseProfile(schema.NoiseProfile):
    """The noise of an instrument, in the units of its data. Give it to a denoiser as `profile`.

    `pellucid.calibrate` measures one. Its file is versioned JSON, which every later release can load.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. The file appears whole or not at all, and replaces one that exists."""
        with replacing(Path(path)) as file:
            file.write(self.to_bytes())

    def to_bytes(self) -> bytes:
        """What `save` writes."""
        return self.model_dump_json(exclude_defaults=True).encode() + b"\n"

    @classmethod
    def load(cls, path: ProfileFile) -> Self:
        """Read a profile from a path, an open file or a file's bytes.

        Raises
        ------
        InvalidInputError
            The file is absent, damaged, no profile, or of a later version; the message says which.
        """
        text = path.read(_MOST_BYTES + 1) if isinstance(path, io.TextIOBase) else _content(path)
        if len(text) > _MOST_BYTES:
            raise InvalidInputError(f"The file is far too large to be a noise profile. {_REMEDY}")
        try:
            value = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            where = f" ({error})" if isinstance(error, json.JSONDecodeError) else ""
            raise InvalidInputError(
                f"The noise profile is damaged: it is not valid JSON{where}. {_REMEDY}"
            ) from None
        return cls._from_json(value)

    @classmethod
    def of(cls, given: GivenProfile) -> Self:
        """From whatever a caller may give as `profile`."""
        if isinstance(given, schema.NoiseProfile):
            return cls._from_json(given.model_dump(mode="json"))
        if isinstance(given, Result):
            if "profile" not in given.report:
                raise InvalidParameterError(f"profile is a result that holds no noise profile. {_REMEDY}")
            return cls._from_json(given.report["profile"])
        if isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype == np.uint8:
            return cls.load(given.tobytes())
        if isinstance(given, str) and given.lstrip().startswith("{"):
            return cls.load(io.StringIO(given))
        if isinstance(given, str | os.PathLike | bytes) or hasattr(given, "read"):
            return cls.load(given)  # type: ignore[arg-type]
        return cls._from_json(given)

    @classmethod
    def _from_json(cls, value: object) -> Self:
        version = value.get("version") if isinstance(value, Mapping) else None
        if type(version) is not int:
            raise InvalidInputError(
                f"This is no noise profile, or a damaged one: it states no version. {_REMEDY}"
            )
        if version > _NEWEST_VERSION:
            raise InvalidInputError(
                f"The noise profile is of version {str(version)[:20]}, but this release reads up to version "
                f"{_NEWEST_VERSION}. Upgrade Pellucid, or calibrate again with this release."
            )
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"]))[:80]
            raise InvalidInputError(
                f"The noise profile is damaged{f' at {place}' if place else ''}: {fault['msg']}. {_REMEDY}"
            ) from None


def _content(source: Any) -> bytes:
    with opened(source) as file:
        Sources().add_open(file)  # No result may replace it.
        file.seek(0)
        return file.read(_MOST_BYTES + 1)


def with_json_profile(params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with their `profile` checked and as a JSON object."""
    if params.get("profile") is None:
        return dict(params)
    profile = NoiseProfile.of(params["profile"])
    return {**params, "profile": profile.model_dump(mode="json", exclude_defaults=True)}
