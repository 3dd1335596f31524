"""The one exception tree. Messages name the cause and the remedy; `code` is stable and goes over HTTP."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import ClassVar, TypeVar

T = TypeVar("T")


class PellucidError(Exception):
    """Base of every error that Pellucid raises."""

    code: ClassVar[str] = "error"


class InvalidInputError(PellucidError, ValueError):
    """The data, its axes, its spacing or its certainty cannot be used."""

    code = "invalid_input"


class UnfitProfileError(InvalidInputError):
    """The noise profile is plainly not of this data."""

    code = "unfit_profile"


class EmptyFileError(InvalidInputError):
    """The file has no bytes."""

    code = "empty_file"


class TruncatedFileError(InvalidInputError):
    """The file ends before its contents do."""

    code = "truncated_file"


class DamagedFileError(InvalidInputError):
    """The file is of a known format, but cannot be decoded."""

    code = "damaged_file"


class UnsupportedFormatError(InvalidInputError):
    """The file is no image, or of a kind that Pellucid does not read."""

    code = "unsupported_format"


class MissingExtraError(UnsupportedFormatError):
    """The format needs an optional package that is not installed."""

    code = "missing_extra"


class InvalidParameterError(PellucidError, ValueError):
    """A method or a parameter is unknown, or a value is out of range."""

    code = "invalid_parameter"


class TooLargeError(PellucidError):
    """The input exceeds a limit, or would not fit in memory."""

    code = "too_large"


class TemporaryFolderError(PellucidError):
    """The temporary folder is full, or cannot be written."""

    code = "storage_full"


class CancelledError(PellucidError):
    """The work was stopped on request."""

    code = "cancelled"


class WaitTimeoutError(PellucidError, TimeoutError):
    """A client has stopped waiting for a job, which goes on."""

    code = "wait_timeout"


def describe_unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `what`, and offer the nearest known name."""
    names = sorted(known)
    nearest = get_close_matches(name.lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {what} {name[:80]!r}.{hint} Known: {', '.join(names) or 'none'}."


def find_by_name(what: str, name: str, known: Mapping[str, T]) -> T:
    """The entry of this name, in any letter case and with hyphens for underscores."""
    key = str(name).strip().lower().replace("-", "_")
    if key not in known:
        raise InvalidParameterError(describe_unknown(what, str(name), known))
    return known[key]


def check_kind(method: str, kind: str, wanted: str, prefix: str) -> None:
    """Refuse the other kind of method. `prefix` makes "analyze" what the caller would type."""
    if kind != wanted:
        what, entry = ("a restoration method", "enhance") if kind == "restore" else ("an analysis", "analyze")
        raise InvalidParameterError(f"{method} is {what}. Run it with `{prefix}{entry}`.")
