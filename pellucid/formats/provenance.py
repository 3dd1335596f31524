"""Telling apart results that have other samples, though they began as the same file."""

import hashlib

import numpy as np

from pellucid.core.network.identity import weights_hash
from pellucid.formats.contents import Array
from pellucid.result import Result


def digest(samples: Array) -> str:
    found = hashlib.sha256(f"{samples.shape} {samples.dtype.name}".encode())
    found.update(np.ascontiguousarray(samples, samples.dtype.newbyteorder("=")).data)
    return found.hexdigest()


def circumstances(result: Result) -> str:
    """All but the file and the settings that decides a result. It is the same for slices treated alike."""
    source = result.source
    if source is None or "digest" not in source.metadata:
        return ""
    is_as_read = digest(source.data) == source.metadata["digest"]
    return repr(
        [
            weights_hash(),
            None if is_as_read else digest(result.image),
            None if source.certainty is None else digest(np.asarray(source.certainty)),
            # Each slice may have a slope of its own, and so its own value for padding.
            None if repr(source.nodata) == repr(source.metadata["padding_value"]) else [source.nodata],
            source.axes,
            source.spacing,
        ]
    )
