"""Which files an input gives, and what they are called."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pellucid import formats
from pellucid.errors import InvalidParameterError, find_by_name
from pellucid.formats.joining import Wanted
from pellucid.formats.rows import TABULAR, UNDRAWN, check_tabular, default_output
from pellucid.formats.table import RAW_FORMATS, format_written_for
from pellucid.parts.finished import Finished
from pellucid_app.cli.batch.engines import Needs
from pellucid_app.cli.batch.inputs import STREAM, Input
from pellucid_app.filenames import split_name

_REPORT = "report.json"


@dataclass(frozen=True)
class Product:
    """One file to write."""

    #: None is standard output.
    path: Path | None
    #: The output that it holds or shows.
    output: str = ""
    #: By default the one that the path's suffix tells.
    format: str | None = None
    form: Literal["output", "preview", "comparison", "report", "members", "sidecar"] = "output"

    @property
    def target(self) -> formats.Format | None:
        """None if nothing but the output itself tells."""
        if self.format:
            return formats.find_format(self.format)
        return formats.format_for_path(self.path) if self.path else None


@dataclass(frozen=True)
class Wishes:
    """What the flags ask to be written."""

    is_batch: bool
    output: str | None = None
    format: str | None = None
    select: str | None = None
    #: Each is NAME or NAME=FILE.
    maps: Sequence[str] = field(default_factory=list)
    map_format: str | None = None
    compare: bool = False

    @property
    def names_folder(self) -> bool:
        """Whether OUT must be a folder, whatever its name."""
        if self.output in (None, STREAM):
            return False
        if not self.is_batch and Path(str(self.output)).suffix.lower() == ".zarr":
            return False
        return self.is_batch or str(self.output).endswith(("/", os.sep)) or Path(str(self.output)).is_dir()


class Layout:
    """The names of the files, for any input. Making one checks the wishes."""

    def __init__(self, wishes: Wishes, kinds: dict[str, str], is_analysis: bool, developed: str = "") -> None:
        """`kinds` are those of the outputs, the main one first. A raw file becomes the format `developed`."""
        self._wishes, self._kinds, self._developed = wishes, kinds, developed
        self._format = formats.find_format(wishes.format) if wishes.format else None
        self._map_format = formats.find_format(wishes.map_format) if wishes.map_format else None
        self._maps = [
            (self._known(name), file) for name, _, file in (each.partition("=") for each in wishes.maps)
        ]
        self._out = None if wishes.output in (None, STREAM) else Path(str(wishes.output))
        is_bare = self._out is not None and not self._out.suffix
        #: Whether each input gets a folder with every output.
        self.writes_all = is_analysis and (wishes.names_folder or is_bare)
        self.makes_folders = self.writes_all or wishes.names_folder
        self._main = self._known(wishes.select) if wishes.select else next(iter(kinds))
        self._check()
        target = self._format or (self._out and formats.format_for_path(self._out))
        if target and not self.writes_all:
            self._main = self._main if wishes.select else default_output(kinds, target.name)
            if kinds[self._main] == "table" and target.depths and not wishes.select:
                self._main = list(kinds)[1]  # A table is shown by the picture that comes with it.
            if target.name == "json":
                check_tabular(self._main, kinds[self._main])

    def needs(self, planned: Sequence[Product], files: Sequence[Wanted]) -> Needs:
        """What it takes to write these. An analysis's pictures may need any of its outputs."""
        main = planned[-1] if planned else Product(None)
        outputs = [self._main, *(name for name, _ in self._maps), *["certainty"] * self._wishes.compare]
        is_restored = self._kinds[self._main] == "image" and not self.writes_all
        folder = main.path and next(filter(Path.is_dir, main.path.absolute().parents))
        names = [*dict.fromkeys(outputs)] if is_restored else None
        return Needs(names, main.target, folder, self._wishes.compare, files)

    def planned(self, given: Input) -> list[Product]:
        """The files that are known before the work. The last one marks the input as done."""
        if self._wishes.output is None:
            return []
        if self.writes_all:
            return [Product(self._folder(given) / _REPORT, form="report")]
        main = self._main_product(given)
        extras = [self._map_product(main.path, name, file) for name, file in self._maps]
        if self._wishes.compare and main.path:
            extras.append(Product(_beside(main.path, "comparison", ".png"), form="comparison"))
        return [*dict.fromkeys(extras), main]

    def found(self, given: Input, result: Finished) -> list[Product]:
        """The further files that only the result tells: each output exactly, and a picture of each."""
        products: list[Product] = []
        for name in ([self._main] if self._wishes.select else result.names) if self.writes_all else ():
            kind = self._kinds.get(name, "magnitude")
            exact = self._format if self._format and kind not in TABULAR else result.own_format(name)
            products.append(Product(self._folder(given) / f"{name}{exact.suffix}", name))
            if kind not in UNDRAWN and exact.name != "png":
                products.append(Product(self._folder(given) / f"{name}.png", name, form="preview"))
        return products

    def _known(self, output: str) -> str:
        return find_by_name("output", output, {name: name for name in self._kinds})

    def _check(self) -> None:
        wishes, out = self._wishes, self._out
        for format in filter(None, (self._format, self._map_format)):
            format.require_writable()
        if wishes.output == STREAM and (wishes.compare or not all(file for _, file in self._maps)):
            raise InvalidParameterError("With -o -, give each map as NAME=FILE, and leave out --compare.")
        if wishes.is_batch and wishes.output == STREAM:
            raise InvalidParameterError("Standard output takes one file. For several, give -o a folder.")
        if wishes.is_batch and any(file for _, file in self._maps):
            raise InvalidParameterError("Several inputs cannot share a map's file. Give --map only a name.")
        is_named_as_file = formats.format_for_path(wishes.output or "")
        if out and self.makes_folders and not out.is_dir() and (out.exists() or is_named_as_file):
            raise InvalidParameterError(f"{str(out)!r} is a file's name, but a folder is needed here.")

    def _folder(self, given: Input) -> Path:
        assert self._out is not None
        if not self._wishes.is_batch:
            return self._out
        return self._out / given.relative.with_name(split_name(given.relative.name)[0] or given.relative.name)

    def _main_product(self, given: Input) -> Product:
        format = self._format.name if self._format else None
        if given.is_volume and self._out and not format and (self.makes_folders or not self._out.suffix):
            return Product(
                self._out / given.relative if self._wishes.is_batch else self._out,
                self._main,
                "zip",
                "members",
            )
        if self._out is None or not self.makes_folders:
            return Product(self._out, self._main, format)
        if given.path is None:
            raise InvalidParameterError("Standard input has no name to keep. Give -o a file, not a folder.")
        path = self._out / given.relative
        stem, suffix = split_name(path.name)
        if self._format and suffix.lower() not in self._format.suffixes:
            path = path.with_name(stem + self._format.suffix)
        elif self._developed and not format and _format_of(given).name in RAW_FORMATS:
            path = path.with_name(stem + formats.FORMATS[self._developed].suffix)
        elif not (named := formats.format_for_path(path)) or named.written_as:
            own = _format_of(given)
            format = format_written_for(own.name).name
            # A maker's own suffix would promise what the file no longer is.
            if own.written_as or (own.name == "tiff" and path.suffix):
                path = path.with_suffix(own.written_as[1] if own.written_as else ".ome.tif")
        return Product(path, self._main, format)

    def _map_product(self, main: Path | None, name: str, file: str) -> Product:
        if file or main is None:
            return Product(Path(file), name, self._wishes.map_format)
        own = formats.format_for_path(main)
        format = self._map_format or (own if own and own.holds("maps") else formats.FORMATS["tiff"])
        return Product(_beside(main, name, format.suffix), name)


def _format_of(given: Input) -> formats.Format:
    with given.source() as source:
        return formats.FORMATS[formats.probe(source, max_samples=2**63).format]


def _beside(main: Path, label: str, suffix: str) -> Path:
    return main.with_name(f"{split_name(main.name)[0]}-{label}{suffix}")
