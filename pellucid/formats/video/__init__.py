"""Clips, through PyAV."""

from pellucid.formats.video.reader import inspect
from pellucid.formats.video.writer import write

__all__ = ["inspect", "write"]
