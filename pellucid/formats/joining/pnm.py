"""Binary PNM images follow each other."""

import shutil

from pellucid.formats.contents import File
from pellucid.formats.joining.pieces import Joining


def join(joining: Joining, file: File) -> list[str]:
    for piece in joining.pieces:
        with piece.path.open("rb") as own:
            shutil.copyfileobj(own, file)
    return []
