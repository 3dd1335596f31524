"""Sending a point-spread function, whose numbers may be too many for a field of the form."""

import io
import json
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from pellucid import formats
from pellucid.client.uploads import LONGEST_AS_TEXT, form_text
from pellucid.formats.given import take_params
from pellucid.formats.writing import write_image
from pellucid.image import Image


def detach_psf(fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, tuple[str, BinaryIO]]]:
    """The fields, with each `psf` as numbers; or without it, and the file that stands for all of them."""
    fields = dict(fields)
    if isinstance(fields.get("steps"), list | tuple):
        fields["steps"] = [dict(step) if isinstance(step, Mapping) else step for step in fields["steps"]]
    steps = [step for step in [fields, *(fields.get("steps") or ())] if _deblurs(step)]
    for step in steps:
        step["params"] = take_params(step.get("params") or {})
    texts = {form_text(step["params"].get("psf")) for step in steps}
    if len(texts) != 1 or len(text := texts.pop()) <= LONGEST_AS_TEXT:
        return fields, {}
    try:
        psf = np.array(json.loads(text), np.float64)
    except (TypeError, ValueError):
        return fields, {}
    if psf.ndim not in (2, 3):
        return fields, {}
    for step in steps:
        del step["params"]["psf"]
    write_image(Image(psf, "ZYX"[-psf.ndim :]), file := io.BytesIO(), formats.FORMATS["tiff"])
    return fields, {"psf": ("psf.tif", file)}


def _deblurs(step: object) -> bool:
    """What is malformed is left for the service to explain."""
    return (
        isinstance(step, Mapping)
        and str(step.get("method")).strip().lower() == "deblur"
        and isinstance(step.get("params") or {}, Mapping)
    )
