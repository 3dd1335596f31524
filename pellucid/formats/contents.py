"""What a format's module finds in a header, and the checks that every reader shares."""

import io
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, Literal, TypeVar

from numpy.typing import DTypeLike, NDArray

from pellucid.errors import InvalidParameterError, TooLargeError, TruncatedFileError, UnsupportedFormatError
from pellucid.formats.lazy import LazyImage
from pellucid.image import Image

#: The most that are decoded at once, and the most in a file that is read by regions.
MAX_SAMPLES, MAX_SAMPLES_IN_PARTS = 400_000_000, 2_000_000_000_000
#: The most that one piece of metadata may unpack to. The largest print profiles have a few megabytes.
MAX_METADATA_BYTES = 32 << 20

File = IO[bytes]
Array = NDArray[Any]
T = TypeVar("T")
#: One of a file's images, counted from 0, or its main one. None is all of them, or else the main one.
Series = int | Literal["main"] | None


#: All that a file holds beside its samples, whether or not it is understood: each thing in the user's words,
#: with the key of `Image.metadata` that carries it to other formats, if any does.
Inventory = dict[str, str]

_LISTED_SERIES = 6


class NoImageError(UnsupportedFormatError):
    """The file is no image, or of a kind that Pellucid does not read."""


@dataclass(frozen=True)
class Listing:
    """What `series` can choose in a file."""

    titles: Sequence[str] = ("",)
    chosen: int = 0
    #: Those that are not restored with the others, such as a map of errors beside an image.
    aside: Collection[int] = ()
    #: The file's own name for each, if it has such.
    names: Sequence[str] = ()
    #: Those that lie wholly in other files of a set.
    elsewhere: Collection[int] = ()

    @property
    def images(self) -> list[int]:
        return [index for index in range(len(self.titles)) if index == self.chosen or index not in self.aside]

    def describe(self, numbers: Sequence[int]) -> str:
        listed = "; ".join(f"{index}: {self.titles[index][:60]}" for index in numbers[:_LISTED_SERIES])
        return listed + ("; ..." if len(numbers) > _LISTED_SERIES else "")


@dataclass
class Reading:
    """What is asked of a format's module."""

    max_samples: int
    #: Which of several images, counted from 0. None is the main one.
    series: int | None = None
    #: For a file that came by its path: its name, and how to open another in the same folder.
    name: str | None = None
    sibling: Callable[[str], File | None] = lambda _: None
    #: Shared by all the readings of one open file.
    parsed: dict[str, Any] = field(default_factory=dict)
    #: Whether the result will be joined with those of the file's other images, and so need not carry them.
    is_piece: bool = False
    #: What `pick` was told.
    listing: Listing = field(default_factory=Listing)

    def once(self, key: str, parse: Callable[[], T]) -> T:
        """What is the same for each of a file's images, so that many do not take quadratic time."""
        if key not in self.parsed:
            self.parsed[key] = parse()
        found: T = self.parsed[key]
        return found

    def pick(
        self,
        title: str,
        images: Sequence[str],
        main: int = 0,
        *,
        aside: Collection[int] = (),
        names: Sequence[str] = (),
    ) -> tuple[int, list[str]]:
        """The one to read of the images so described, and a warning unless that was plain."""
        self.listing = Listing(images, main if self.series is None else self.series, aside, names)
        listed = self.listing.describe(range(len(images)))
        if self.series is None:
            told = f"The {title} file holds {len(images)} images ({listed}). Only number {main} was read."
            return main, [f"{told} Choose another with `series`."] * (len(images) > 1)
        if self.series >= len(images):
            held = f"{len(images)} images, counted from 0 ({listed})" if len(images) > 1 else "one image"
            raise InvalidParameterError(f"series is {self.series}, but the {title} file holds {held}.")
        return self.series, []


@dataclass(frozen=True)
class Contents:
    """What a file declares, and how to decode it once its size has been accepted."""

    shape: tuple[int, ...]
    dtype: DTypeLike
    axes: str | None
    load: Callable[[], Image]
    #: How to read it by regions, where the file allows that.
    lazily: Callable[[], LazyImage] | None = None
    inventory: Callable[[], Inventory] = dict


def picture_layout(frames: int, height: int, width: int, channels: int) -> tuple[tuple[int, ...], str]:
    """The shape and axes of a still or an animation: one frame or one channel is no axis."""
    sizes = {"T": frames, "Y": height, "X": width, "C": channels}
    axes = "".join(letter for letter, size in sizes.items() if letter in "YX" or size != 1)
    return tuple(sizes[letter] for letter in axes), axes


def check_size(shape: Sequence[int], max_samples: int) -> None:
    if any(hasattr(length, "__len__") for length in shape):
        raise ValueError("it states several values for one length")
    # A length of 0 or less must not hide a wild one beside it.
    samples = math.prod(max(abs(int(length)), 1) for length in shape)
    if samples > max_samples:
        raise TooLargeError(
            f"The file declares {describe_shape(shape)} = {samples:,} samples, but the limit is "
            f"{max_samples:,}. To lift it, set max_samples, or for the command and the service "
            "PELLUCID_MAX_SAMPLES."
        )


def describe_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def file_size(file: File) -> int:
    position = file.tell()
    size = file.seek(0, io.SEEK_END)
    file.seek(position)
    return size


def cut_off(title: str) -> TruncatedFileError:
    return TruncatedFileError(f"The {title} file is cut off: it ends before its data does. Copy it again.")


def check_length(file: File, needed: int, title: str) -> None:
    if file_size(file) < needed:
        raise cut_off(title)


def check_count(count: int, room: int, things: str) -> int:
    """A count that a file states, before it drives a loop or an allocation. `room` is how many could fit."""
    if not 0 <= count <= room:
        raise ValueError(f"it declares {count:,} {things}, but has room for at most {room:,}")
    return count


def read_exactly(file: File, count: int) -> bytes:
    """Read `count` bytes, which must be there. A wild count allocates nothing."""
    if count < 0 or (count > 1 << 20 and file.tell() + count > file_size(file)):
        raise EOFError
    data = file.read(count)
    if len(data) < count:
        raise EOFError
    return data


def read_all(file: File) -> bytes:
    file.seek(0)
    return file.read()


def present(**entries: Any) -> dict[str, Any]:
    """The entries that hold something."""
    return {
        key: value
        for key, value in entries.items()
        if value is not None and not (isinstance(value, bytes | str | list | tuple | dict) and not value)
    }


def quoted(code: bytes | str) -> str:
    """A file's own word for a thing, safe to show."""
    return ascii((code.decode("latin-1") if isinstance(code, bytes) else code)[:40].strip())
