"""A zip's files that are not images, such as world files, reports and notes, which are carried unchanged."""

import re
import zipfile
from dataclasses import replace

from pellucid.formats.archive import writer
from pellucid.formats.archive.members import Members
from pellucid.formats.contents import File, present
from pellucid.image import Image

_KEY = "other_files"
_MOST_BYTES = 64 << 20


def with_others(image: Image, members: Members) -> Image:
    """The smallest come first, if there is not room for all."""
    files, left_out, room = {}, [], _MOST_BYTES
    for entry in sorted(members.others, key=lambda entry: entry.file_size):
        if (room := room - entry.file_size) >= 0:
            files[entry.filename] = members.archive.read(entry)
        else:
            left_out.append(entry.filename)
    warnings = [*image.metadata.get("warnings", ())]
    if left_out:
        warnings.append(
            f"The zip's files that are not images have over {_MOST_BYTES >> 20} MB, so the {len(left_out)} "
            f"largest were left out, such as {left_out[-1][-80:]!r}."
        )
    return replace(image, metadata={**image.metadata, **present(**{_KEY: files}, warnings=warnings)})


def write(image: Image, file: File) -> list[str]:
    warnings = writer.write(image, file)
    if files := image.metadata.get(_KEY):
        with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
            taken = set(archive.namelist())
            for given, content in files.items():
                name = "/".join(
                    part.replace(":", "_") for part in re.split(r"[/\\]", given) if part.strip(". ")
                )
                while not name or name in taken:
                    name += "_"
                taken.add(name)
                archive.writestr(name, content)
    return warnings
