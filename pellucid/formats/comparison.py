"""The input, the restored image and its certainty, side by side in one picture."""

import io
from dataclasses import replace

import numpy as np

from pellucid.errors import MissingExtraError
from pellucid.formats.display import display_window, preview
from pellucid.formats.painting import shading_of
from pellucid.formats.rows import UNDRAWN
from pellucid.regrid import OutputGrid, Regrid
from pellucid.result import Result

# In pixels. Small pictures are enlarged by a whole factor, so that their captions fit.
_LONGEST_SIDE, _LEAST_WIDTH = 2048, 256
_GROUND, _INK = "#11161b", "#e8edf1"


def comparison_picture(result: Result, side: int = _LONGEST_SIDE) -> bytes:
    """A PNG of the middle slice. The input and the restored image share one scale of brightness."""
    source, axes = result.source, result.report["axes"]
    if source is None:
        raise MissingExtraError(
            "A comparison needs the input's format here too: pip install 'pellucid[all]'."
        )
    grid = OutputGrid.of_report(result.report)
    window = display_window(result.image, source=(made := grid.outline(source)))
    given = preview(
        source.data, str(source.axes), window=None if grid.develops else window, max_size=side, source=source
    )
    for regrid in grid.regrids:
        given = _turned(given, regrid)
    after = preview(result.image, axes, window=window, max_size=side, source=made)
    panels = {"Input": given, f"Restored ({result.report['method']})": after}
    panels["Certainty (black 0, white 1)"] = preview(result.certainty, axes, "certainty", max_size=side)
    return _side_by_side(panels)


def drawable(result: Result) -> Result:
    """The same result, which a notebook shows as a picture."""
    return replace(result, _draw=picture_of)


def picture_of(result: Result, side: int) -> bytes:
    """The comparison, or for an analysis its first output that can be drawn."""
    name = next(name for name in result.outputs if result.kinds.get(name) not in UNDRAWN)
    if name == "image":
        return comparison_picture(result, side)
    shading = result.outputs[shading_of(name, result.outputs)]
    kind = result.kinds.get(name, "magnitude")
    return preview(result.outputs[name], result.report["axes"], kind, max_size=side, certainty=shading)


def _turned(png: bytes, regrid: Regrid) -> bytes:
    from PIL import Image

    planes = np.atleast_3d(np.asarray(Image.open(io.BytesIO(png)).convert("RGBA"))).transpose(2, 0, 1)
    Image.fromarray(regrid.turned(planes).transpose(1, 2, 0)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _side_by_side(pngs: dict[str, bytes]) -> bytes:
    from PIL import Image, ImageDraw, ImageFont

    panels = {caption: Image.open(io.BytesIO(png)) for caption, png in pngs.items()}
    size = [*panels.values()][-1].size
    zoom = max(1, min(-(-_LEAST_WIDTH // size[0]), _LONGEST_SIDE // size[1]))
    width, height = size[0] * zoom, size[1] * zoom
    gap = max(8, width // 64)
    column, top = max(width, _LEAST_WIDTH) + gap, 4 * gap
    sheet = Image.new("RGB", (len(panels) * column + gap, top + height + gap), _GROUND)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(2 * gap)
    for index, (caption, panel) in enumerate(panels.items()):
        shown = panel.convert("RGBA").resize((width, height), Image.Resampling.NEAREST)
        sheet.paste(shown, (gap + index * column, top), shown)
        pen.text((gap + index * column, gap), caption, _INK, font)
    file = io.BytesIO()
    sheet.save(file, "PNG")
    return file.getvalue()
