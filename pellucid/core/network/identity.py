"""Telling one trained network from another, without loading it."""

import hashlib
from functools import cache

from pellucid.core.network import session

_HEX_DIGITS = 16


@cache
def weights_hash() -> str:
    """A short SHA-256 over the names and contents of the weights' files."""
    digest = hashlib.sha256()
    for name in sorted(path.name for path in session.WEIGHTS.iterdir() if path.is_file()):
        digest.update(name.encode() + hashlib.sha256((session.WEIGHTS / name).read_bytes()).digest())
    return digest.hexdigest()[:_HEX_DIGITS]
