"""OME-Zarr 0.4 to 0.6, as a folder or a zip."""

from pellucid.formats.science.ome_zarr.reader import inspect, inspect_folder
from pellucid.formats.science.ome_zarr.writer import write, write_folder, write_lazily

__all__ = ["inspect", "inspect_folder", "write", "write_folder", "write_lazily"]
