"""Telling apart results that have other samples, though they began as the same file."""

import hashlib

import numpy as np

from pellucid.formats.contents import Array


def digest(samples: Array) -> str:
    found = hashlib.sha256(f"{samples.shape} {samples.dtype.name}".encode())
    found.update(np.ascontiguousarray(samples, samples.dtype.newbyteorder("=")).data)
    return found.hexdigest()
