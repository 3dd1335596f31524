"""Who may read a file, and giving a result no more readers than that."""

import os
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Access:
    """Who may read, besides the owner."""

    everyone: bool = True
    #: Where not everyone may: the group that may, if any.
    group: int | None = None

    @classmethod
    def of(cls, file: Path | int) -> "Access":
        """Of a path or a descriptor. A folder's files can be read by whoever may enter it."""
        status = os.stat(file)  # noqa: PTH116
        is_folder = stat.S_ISDIR(status.st_mode)
        if not is_folder and not stat.S_ISREG(status.st_mode):  # A pipe's mode says nothing of its data.
            return cls()
        group, others = (stat.S_IXGRP, stat.S_IXOTH) if is_folder else (stat.S_IRGRP, stat.S_IROTH)
        if not status.st_mode & group:
            return cls(False)
        if status.st_mode & others:
            return cls()
        return cls(False, None if _has_acl(file) else status.st_gid)

    def __and__(self, other: "Access") -> "Access":
        if self.everyone or other.everyone:
            return other if self.everyone else self
        return self if self == other else Access(False)

    def impose(self, path: Path) -> None:
        """Take away the rights of all others."""
        if self.everyone:
            return
        status, kept = path.stat(), stat.S_IRWXU
        with suppress(OSError):  # Only a member can give a file to a group.
            if self.group is not None:
                if status.st_gid != self.group:
                    os.chown(path, -1, self.group)
                kept |= stat.S_IRWXG | stat.S_ISGID
        set_mode(path, status.st_mode & kept)


def set_mode(path: Path, mode: int) -> None:
    with suppress(OSError):  # FAT and some network shares have no modes.
        path.chmod(mode)


def _has_acl(file: Path | int) -> bool:
    """With an access control list, the group's bits are a limit for those that it names."""
    with suppress(OSError, AttributeError):
        return "system.posix_acl_access" in os.listxattr(file)
    return False
