"""An AVIF file has its items as HEIC does."""

from pellucid.formats.joining.heic import join

__all__ = ["join"]
