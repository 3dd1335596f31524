"""Writing files without losing any that exist."""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from pellucid import formats
from pellucid.errors import InvalidParameterError
from pellucid.formats.comparison import comparison_picture
from pellucid.formats.contents import File
from pellucid.formats.joining import Wanted
from pellucid.formats.painting import shading_of
from pellucid.formats.placing import replacing
from pellucid.formats.sidecar_placing import Placement
from pellucid.formats.sidecars import Sidecars
from pellucid.formats.sources import check_spared, identity
from pellucid.formats.writing import target_of
from pellucid.parts.finished import Finished
from pellucid_app.cli.batch.products import Product
from pellucid_app.cli.batch.stacks import place_stack

_DRAWN_SIDE = 2048


@dataclass
class OutputFiles:
    """The files of one run."""

    overwrite: bool
    skip_existing: bool
    encoding: formats.Encoding
    #: Who has each place, by its real path and, once written, by its identity: letter case may not count.
    _owners: dict[object, str] = field(default_factory=dict)
    _sidecars: dict[Path, bytes] = field(default_factory=dict)

    def claim(self, products: Iterable[Product], owner: str) -> list[Product]:
        """Those that are to be written. Refuses now what could otherwise only be refused after the work."""
        return [product for product in products if self._claim(product, owner)]

    def claim_sidecars(self, products: Iterable[Product], sidecars: Sidecars, owner: str) -> list[Placement]:
        """The files that will place these on the map. Results may share one that is the same for both."""
        placements = []
        for product in products:
            if product.form == "output" and product.path and product.target:
                is_map, is_stripped = product.output != "image", self.encoding.strip_metadata
                own = Placement.of(
                    sidecars, product.path, product.target, is_map=is_map, is_stripped=is_stripped
                )
                files = {
                    path: content
                    for path, content in own.files.items()
                    if self._sidecars.get(path) == content
                    or self._claim(Product(path, form="sidecar"), owner)
                }
                self._sidecars |= files
                placements.append(Placement(files, own.stale if self.overwrite else []))
        return placements

    def wanted(self, products: Iterable[Product]) -> list[Wanted]:
        """What `write` will ask of a result."""
        return [
            Wanted(
                each.output,
                each.target,
                self._encoding(each),
                Wanted.suffix_of(each.path if each.form == "output" else None),
            )
            for each in products
            if each.form in ("output", "members")
        ]

    def write(self, product: Product, result: Finished, owner: str, told: Sequence[str]) -> list[str]:
        """Write one file, whole or not at all, and return the warnings. A report has those `told` so far."""
        if product.path is None:
            return self._to_stream(product, result)
        try:
            product.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InvalidParameterError(
                f"Cannot make the folder {error.filename!r}: {error.strerror}."
            ) from None
        warnings = []
        if product.form == "members":
            with TemporaryFile() as packed:
                warnings = self._encode(product, result, packed)
                place_stack(packed, product.path, lambda path: os.path.realpath(path) in self._owners)
        elif product.form == "output":
            target, encoding = target_of(product.path, product.format), self._encoding(product)
            warnings = list(result.write(product.output, target, product.path, encoding).warnings)
        else:
            with replacing(product.path) as file:
                file.write(_content(product, result, told))
        self._owners[identity(product.path) or product.path] = owner
        return warnings

    def _claim(self, product: Product, owner: str) -> bool:
        path = product.path
        if path is None:
            if sys.stdout.isatty() and product.format != "json":
                raise InvalidParameterError("Standard output is a terminal. Redirect it, or give -o a file.")
            return True
        shown, existing, place = repr(str(path)), identity(path), os.path.realpath(path)
        check_spared(path)
        if earlier := self._owners.get(place) or self._owners.get(existing):
            raise InvalidParameterError(
                f"{shown} is taken by a result of {earlier!r}. Write this one elsewhere."
            )
        self._owners[place] = owner
        if product.form == "members" and path.is_dir() and not any(path.iterdir()):
            return True
        if existing and self.skip_existing:
            return False
        if existing and not self.overwrite:
            raise InvalidParameterError(f"{shown} exists. Choose another name, or pass --overwrite.")
        if not (
            nearest := next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        ).is_dir():
            raise InvalidParameterError(f"Cannot make the folder of {shown}: {nearest.name!r} is a file.")
        if not product.format and product.form != "sidecar":
            if (found := formats.format_for_path(path)) is None:
                raise InvalidParameterError(
                    f"The suffix of {shown} is not that of a known format. End the name in .png or .tif, or "
                    "pass --format."
                )
            found.require_writable()
        return True

    def _to_stream(self, product: Product, result: Finished) -> list[str]:
        with TemporaryFile() as file:  # Encoders go back in their file, which a pipe cannot.
            warnings = self._encode(product, result, file)
            file.seek(0)
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return warnings

    def _encode(self, product: Product, result: Finished, file: File) -> list[str]:
        name, format, encoding = product.output, product.format, self._encoding(product)
        target = formats.find_format(format) if format else result.own_format(name)
        return list(result.write(name, target, file, encoding).warnings)

    def _encoding(self, product: Product) -> formats.Encoding:
        """The quality is the image's alone."""
        own = self.encoding if product.output == "image" else replace(self.encoding, quality=None)
        return own.for_named(product.format)


def with_warnings(report: dict[str, Any], told: Sequence[str]) -> dict[str, Any]:
    return report | {"warnings": [*report["warnings"], *told]}


def _content(product: Product, made: Finished, told: Sequence[str]) -> bytes:
    if product.form == "report":
        return json.dumps(with_warnings(made.report(), told), indent=2).encode() + b"\n"
    result = made.middle(_DRAWN_SIDE)
    if product.form == "comparison":
        return comparison_picture(result)
    return formats.preview(
        result.outputs[product.output],
        result.report["axes"],
        result.kinds.get(product.output, "magnitude"),
        source=result.outline,
        certainty=result.outputs[shading_of(product.output, result.outputs)],
    )
