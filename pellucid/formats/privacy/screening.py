"""The one step before every writer that takes out of the metadata what must not be written."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pellucid.erasure import Erased, erased_in, with_erased
from pellucid.formats.keys import KEYS
from pellucid.formats.privacy.headers import geometry as harmless_geometry
from pellucid.image import Image


def screened(image: Image, *, strip: bool) -> tuple[Image, list[str]]:
    """The image without other copies of what was erased, and warnings. `strip` keeps only what is harmless.

    From here on `erased_in` gives the same verdict, however the samples are converted or split.
    """
    erased, metadata = erased_in(image), dict(image.metadata)
    taken: list[str] = []
    if strip:
        metadata = _harmless(metadata) | {"stripped": True}
        image = replace(image, geometry=harmless_geometry(image.geometry))
    if erased is not False:
        metadata, taken = _without_copies(metadata, erased)
    if "members" in metadata:
        members = metadata["members"]
        metadata["members"] = [replace(each, image=with_erased(each.image, erased)) for each in members]
    warning = f"What could show the erased or edited samples was left out: {'; '.join(taken)}."
    # A map has only the image's geometry, and the image's own warnings tell of the rest.
    warnings = [warning] if taken and "map" not in metadata else []
    return with_erased(replace(image, metadata=metadata), erased), warnings


def _harmless(metadata: Mapping[str, Any]) -> dict[str, Any]:
    left = {key: KEYS[key].stripped(value) for key, value in metadata.items() if key in KEYS}
    return {key: value for key, value in left.items() if value is not None}


def _without_copies(metadata: Mapping[str, Any], erased: Erased) -> tuple[dict[str, Any], list[str]]:
    left, taken = dict(metadata), list[str]()
    for name, key in KEYS.items():
        if name in metadata and (value := key.erased(metadata[name], erased)) is not metadata[name]:
            taken.append(key.copies or key.title)
            left[name] = value
            if value is None:
                del left[name]
    return left, list(dict.fromkeys(taken))
