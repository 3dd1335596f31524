"""A zip has the files of all its images: under their own names, or else in a folder for each image."""

import shutil
import zipfile

from pellucid.formats.contents import File
from pellucid.formats.joining.pieces import Joining, Piece


def join(joining: Joining, file: File) -> list[str]:
    names = [name for piece in joining.pieces for name in _names(piece)]
    keeps_names = joining.keeps_all and len(set(names)) == len(names)
    digits = len(str(joining.pieces[-1].number))
    with zipfile.ZipFile(file, "w") as joined:
        for piece in joining.pieces:
            with zipfile.ZipFile(piece.path) as archive:
                for entry in archive.infolist():
                    name = entry.filename if keeps_names else f"{piece.number:0{digits}}/{entry.filename}"
                    copy = zipfile.ZipInfo(name, entry.date_time)
                    copy.compress_type, copy.file_size = entry.compress_type, entry.file_size
                    copy.external_attr = entry.external_attr
                    with archive.open(entry) as member, joined.open(copy, "w") as packed:
                        shutil.copyfileobj(member, packed)
    return []


def _names(piece: Piece) -> list[str]:
    with zipfile.ZipFile(piece.path) as archive:
        return archive.namelist()
