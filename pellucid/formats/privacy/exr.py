"""OpenEXR's attributes, names and other channels."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import OpenEXR

from pellucid.erasure import Erased
from pellucid.formats.privacy.covering import covered
from pellucid.formats.privacy.previews import without_encoded
from pellucid.formats.privacy.words import Vocabulary

_TECHNICAL = """
channels compression lineOrder type chunkCount dwaCompressionLevel version dataWindow displayWindow
pixelAspectRatio tiles chromaticities
"""
# Of views, layers and channels, as renderers name them.
_NAMES = Vocabulary("""
r g b a x y z u v w ar ag ab ry by zback id red green blue alpha rgb rgba left right centre center depth
normal n p position motion vector forward backward disparity diffuse specular albedo emission shadow ao direct
indirect combined beauty color colour viewlayer band layer channel part
""")


def stripped(kept: Any) -> Any:
    names = [name for _, others in kept.parts for name in others]
    new = _renamed([*names, *kept.channels])
    parts = []
    for number, (header, others) in enumerate(kept.parts):
        left = {name: value for name, value in header.items() if name in _TECHNICAL.split()}
        left |= {
            name: header[name]
            for name in ("view", "multiView")
            if name in header and all(view in _NAMES for view in np.atleast_1d(header[name]).tolist())
        }
        if "name" in header:
            left["name"] = header["name"] if header["name"] in _NAMES else f"part{number}"
        parts.append((left, {new[name]: samples for name, samples in others.items()}))
    return replace(kept, parts=parts, channels={new[name]: dtype for name, dtype in kept.channels.items()})


def _renamed(channels: list[str]) -> dict[str, str]:
    """A name is its layer's, a dot and its own. What is not harmless is numbered, in its order."""

    def numbered(stem: str, names: Iterable[str]) -> dict[str, str]:
        ordered = sorted(set(names))
        if all(name in _NAMES for name in ordered):
            return {name: name for name in ordered}
        return {
            name: name and f"{stem}{index:0{len(str(len(ordered)))}}" for index, name in enumerate(ordered)
        }

    split = {name: name.rpartition(".") for name in channels}
    layers = numbered("layer", (layer for layer, _, _ in split.values()))
    unknown = numbered("channel", (own for _, _, own in split.values() if own not in _NAMES))
    return {name: layers[layer] + dot + unknown.get(own, own) for name, (layer, dot, own) in split.items()}


def erased(kept: Any, places: Erased) -> Any:
    """Channels on the image's grid are painted over. Others go, and all do where the places are not known."""
    window, parts, own = kept.parts[kept.part][0]["dataWindow"], list[Any](), 0
    has_copies = False
    for number, (header, others) in enumerate(kept.parts):
        left = {
            name: value
            for name, value in header.items()
            if not isinstance(value, OpenEXR.PreviewImage | OpenEXR.OpaqueAttribute)
            and without_encoded(value) is value
        }
        has_copies |= bool(others) or len(left) < len(header)
        channels = {}
        if not isinstance(places, bool) and np.array_equal(header["dataWindow"], window):
            channels = {name: covered(samples, places) for name, samples in others.items()}
        own = len(parts) if number == kept.part else own
        if channels or number == kept.part:
            parts.append((left, channels))
    return replace(kept, parts=parts, part=own) if has_copies else kept
