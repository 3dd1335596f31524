"""Clips, through PyAV."""

from pellucid.formats.video.reader import inspect
from pellucid.formats.video.writer import write, write_lazily

__all__ = ["inspect", "write", "write_lazily"]
