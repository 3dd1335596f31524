"""Putting a file or a folder in its place: whole or not at all, and no more readable than its sources."""

import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pellucid.errors import InvalidParameterError
from pellucid.formats.access import Access, set_mode
from pellucid.formats.contents import File
from pellucid.formats.sniffing import is_zarr_folder
from pellucid.formats.sources import check_spared, noted_access
from pellucid.formats.stopping import raise_if_stopped, unwinding_on_stop

# Zarr's threads go on writing after an interruption, and make their folders again.
_ERASING_ROUNDS, _ERASING_PAUSE = 50, 0.1


@contextmanager
def workspace(parent: Path) -> Iterator[Path]:
    """A hidden, private folder that is erased at the exit, even if a signal ends the process."""
    folder = parent / f".pellucid-{secrets.token_hex(8)}.partial"
    with unwinding_on_stop():
        try:
            folder.mkdir(stat.S_IRWXU)
            yield folder
            shutil.rmtree(folder, ignore_errors=True)
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        except BaseException:
            for _ in range(_ERASING_ROUNDS):
                if not folder.exists():
                    break
                shutil.rmtree(folder, ignore_errors=True)
                time.sleep(_ERASING_PAUSE)
            raise


@contextmanager
def staged(path: Path, access: Access | None = None) -> Iterator[Path]:
    """Where to make the file or folder that takes the place of `path` at the exit."""
    real = path.resolve()
    with explaining_writes(path), workspace(real.parent) as folder:
        (folder / "new").mkdir()
        new, old = folder / "new" / (path.name or real.name), folder / "old"
        yield new
        raise_if_stopped()
        settle_access(new, real, access)
        try:
            if real.is_dir():
                real.rename(old)
            new.replace(real)
        finally:
            if old.exists() and not real.exists():
                old.rename(real)


@contextmanager
def replacing(path: Path, access: Access | None = None) -> Iterator[File]:
    """A file that takes the place of `path` once it is whole. `access` is that of a source not noted."""
    check_spared(path)
    with staged(path, access) as new:
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not a regular file")
        with new.open("xb+") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """A folder that takes the place of `path` once it is whole. Only a Zarr is ever replaced."""
    check_spared(path)
    with staged(path) as new:
        if path.exists() and not is_zarr_folder(path) and (not path.is_dir() or any(path.iterdir())):
            raise OSError(0, "it exists, and is no Zarr")
        new.mkdir()
        yield new


def settle_access(new: Path, replaced: Path, access: Access | None = None) -> None:
    """It takes the mode of what it replaces, less the readers that a source does not have."""
    access = noted_access() & (access or Access())
    if replaced.exists():
        access &= Access.of(replaced)
        set_mode(new, replaced.stat().st_mode & 0o777)
    if not access.everyone:
        access.impose(new)
        for path in new.rglob("*"):
            access.impose(path)


@contextmanager
def explaining_writes(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidParameterError(f"Cannot write {str(path)[:300]!r}: {error.strerror}.") from error
