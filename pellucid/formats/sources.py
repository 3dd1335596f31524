"""The files that reads have opened. No result may replace one of them, or have more readers."""

import io
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from pellucid.errors import InvalidParameterError
from pellucid.formats.access import Access

#: What all the names of one file share.
Identity = tuple[int, int]


@dataclass
class Sources:
    """What has been read."""

    access: Access = field(default_factory=Access)
    #: Each with its real path, if it has one. A folder is among them if all that it holds is one image.
    opened: dict[Identity, Path | None] = field(default_factory=dict)
    _folders_above: dict[Identity, Path | None] = field(default_factory=dict)

    def add(self, file: Path | int) -> None:
        """Add a path or a descriptor, here and to every `noting` that is open."""
        found = Sources()
        with suppress(OSError, ValueError):  # Its reader says why it cannot be read.
            found._gather(file)
        for each in (self, *_noting.get()):
            each.access &= found.access
            each.opened |= found.opened
            each._folders_above |= found._folders_above

    def add_open(self, file: object) -> None:
        # Asked for its descriptor, a spooled file would move to the disk.
        if isinstance(file, io.BufferedReader | io.BufferedRandom | io.FileIO):
            with suppress(OSError, ValueError, AttributeError):
                self.add(file.fileno())
                if isinstance(file.name, str) and identity(Path(file.name)) == identity(file.fileno()):
                    self.add(Path(file.name))

    def includes(self, path: Path) -> bool:
        """Whether it is one of them, or part of one."""
        real = Path(os.path.realpath(path))
        return bool(identity(real)) and any(_is_among(each, self.opened) for each in (real, *real.parents))

    def lies_in(self, folder: Path) -> bool:
        return _is_among(folder, self._folders_above)

    def _gather(self, file: Path | int) -> None:
        if (own := identity(file)) is None or own in self.opened:
            return
        self.access &= Access.of(file)
        if isinstance(file, int):
            self.opened[own] = None
            return
        real = self.opened[own] = file.resolve()
        for folder in {*real.parents, *file.absolute().parents}:
            if found := identity(folder):
                self._folders_above[found] = folder
        for top, subfolders, names in os.walk(real):
            for path in (Path(top, name) for name in (*subfolders, *names)):
                if path.is_symlink():
                    self._gather(path)
                else:
                    self.access &= Access.of(path)


_noting: ContextVar[tuple[Sources, ...]] = ContextVar("noting", default=())


@contextmanager
def noting(access: Access | None = None) -> Iterator[Sources]:
    """Within this, whatever is read is noted, and whatever is placed on the disk is held to it."""
    sources = Sources(access or Access())
    token = _noting.set((*_noting.get(), sources))
    try:
        yield sources
    finally:
        _noting.reset(token)


def note(file: Path | int) -> None:
    Sources().add(file)


def noted_access() -> Access:
    """That of the innermost `noting`: one private input of a batch does not hide the others' results."""
    return _noting.get()[-1].access if _noting.get() else Access()


def limited_to(access: Access) -> AbstractContextManager[Sources]:
    return noting(noted_access() & access)


def check_spared(path: Path) -> None:
    """Refuse a path that cannot be replaced without losing something that was read."""
    for sources in _noting.get():
        if (is_input := sources.includes(path)) or sources.lies_in(path):
            raise InvalidParameterError(
                f"{str(path)[:300]!r} {'is' if is_input else 'holds'} an input, and is never overwritten. "
                "Choose another name."
            )


def identity(file: Path | int) -> Identity | None:
    """None if there is no such file."""
    with suppress(OSError, ValueError):
        status = os.stat(file)  # noqa: PTH116
        return status.st_dev, status.st_ino
    return None


def _is_among(path: Path, known: dict[Identity, Path | None]) -> bool:
    if (own := identity(path)) not in known or own is None:
        return False
    # The number of a temporary file that is gone is soon given to another.
    return (name := known[own]) is None or identity(name) == own
