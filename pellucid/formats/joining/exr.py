"""An OpenEXR file has a layer for each image. Every piece has all the layers, and one of them restored."""

import io
from typing import Any

import OpenEXR

from pellucid.formats.contents import File
from pellucid.formats.joining.pieces import Joining, Piece
from pellucid.formats.pictures.exr import layers_of


def join(joining: Joining, file: File) -> list[str]:
    first, *others = joining.pieces
    parts = _parts(first)
    planes = [{name: channel.pixels for name, channel in part.channels.items()} for part in parts]
    headers = [{name: value for name, value in part.header.items() if name != "chunkCount"} for part in parts]
    for piece in others:
        own = _parts(piece)
        if not len(layers_of(own)) == len(layers_of(parts)) > joining.pieces[-1].number:
            raise ValueError("what is erased from one layer cannot be found in the others")
        part, _, names = layers_of(own)[piece.number]
        planes[part] |= {name: own[part].channels[name].pixels for name in names}
    for header in headers:
        del header["channels"]
    joined = [
        OpenEXR.Part(header, own, header.get("name", "")) for header, own in zip(headers, planes, strict=True)
    ]
    OpenEXR.File(joined).write(written := io.BytesIO())
    file.write(written.getbuffer())
    return []


def _parts(piece: Piece) -> list[Any]:
    return list(OpenEXR.File(io.BytesIO(piece.path.read_bytes()), separate_channels=True).parts)
