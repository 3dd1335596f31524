"""One OME-XML document from those of single images."""

import itertools
import uuid
from collections.abc import Sequence
from typing import Any
from xml.dom import minidom

from pellucid.formats.joining.pieces import Joining
from pellucid.formats.pictures.tiff.ome import elements, printable
from pellucid.formats.pictures.tiff.ome_planes import DOCUMENT
from pellucid.formats.privacy.previews import without_encoded


def merged(joining: Joining, texts: Sequence[bytes], lengths: Sequence[int]) -> bytes:
    """`lengths` are the numbers of the pieces' pages."""
    documents: list[Any] = [minidom.parseString(text) for text in texts]
    for document, first in zip(documents, itertools.accumulate(lengths, initial=0), strict=False):
        for planes in elements(document, "TiffData"):
            planes.setAttribute("IFD", str(first + int(planes.getAttribute("IFD") or 0)))
    whole = _as_given(joining, documents) or _anew(joining, documents)
    whole.documentElement.setAttribute("UUID", uuid.uuid4().urn)
    text = whole.toxml("UTF-8").decode()
    return str(without_encoded(text) if joining.is_masked else text).encode()


def _images(document: Any) -> list[Any]:
    return [pixels.parentNode for pixels in elements(document, "Pixels")]


def _as_given(joining: Joining, documents: Sequence[Any]) -> Any:
    """The input's, with its plates, instruments and regions, if the pieces were described by it."""
    if not joining.keeps_all or DOCUMENT not in joining.source.parsed:
        return None
    whole = joining.source.parsed[DOCUMENT].cloneNode(True)
    own = {piece.number: _images(each)[0] for piece, each in zip(joining.pieces, documents, strict=True)}
    for number, image in enumerate(_images(whole)):
        if number not in own:  # Its planes are in files that are not there.
            pixels = elements(image, "Pixels")[0]
            for planes in (*elements(pixels, "TiffData"), *elements(pixels, "MetadataOnly")):
                pixels.removeChild(planes)
            mark = whole.createElement(pixels.tagName.replace("Pixels", "MetadataOnly"))
            pixels.insertBefore(mark, next(iter(elements(pixels, "Plane")), None))
        elif own[number].getAttribute("ID") == image.getAttribute("ID"):
            image.parentNode.replaceChild(whole.importNode(own[number], True), image)
        else:
            return None
    return whole


def _anew(joining: Joining, documents: Sequence[Any]) -> Any:
    """Annotations that are equal, such as the instrument's settings, are stored once."""
    whole: Any = minidom.Document()
    root = whole.appendChild(whole.importNode(documents[0].documentElement, False))
    annotations = whole.createElement("StructuredAnnotations")
    known: dict[str, str] = {}
    for piece, document in zip(joining.pieces, documents, strict=True):
        renamed = {}
        for note in elements(document, "MapAnnotation"):
            old, text = note.getAttribute("ID"), note.toxml()
            if text not in known:
                known[text] = f"Annotation:{len(known)}"
                annotations.appendChild(whole.importNode(note, True)).setAttribute("ID", known[text])
            renamed[old] = known[text]
        image = root.appendChild(whole.importNode(_images(document)[0], True))
        image.setAttribute("Name", printable(piece.name) or f"Image{piece.number}")
        for element in (image, *elements(image, "*")):
            if old := element.getAttribute("ID"):
                kind, _, rest = old.partition(":")
                own = ":".join([kind, str(piece.number), *rest.split(":")[1:]])
                element.setAttribute("ID", renamed.get(old, own))
    if known:
        root.appendChild(annotations)
    return whole
