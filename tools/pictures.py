"""Make the manual's pictures from scikit-image's public-domain samples: `python -m tools.pictures`."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import pellucid
from pellucid import api
from pellucid.formats import preview

Array = NDArray[Any]
Panels = Mapping[str, Array]

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
_GAP, _CAPTION = 6, 24


def _bytes(values: Array) -> Array:
    return np.asarray(np.clip(np.rint(values), 0, 255), np.uint8)


def _noisy(clean: Array, sigma: float) -> Array:
    return _bytes(clean + sigma * np.random.default_rng(0).standard_normal(clean.shape))


def _shown(result: pellucid.Result, name: str) -> Array:
    """An output as the service previews it."""
    png = preview(result.outputs[name], "YX", result.kinds[name], certainty=result.certainty)
    return np.asarray(Image.open(io.BytesIO(png)))


def _cameraman() -> Array:
    return np.asarray(data.camera()[70:290, 150:370])


def headline() -> Panels:
    soft = ndimage.gaussian_filter(data.astronaut().astype(float), 1.3, axes=(0, 1))[:340, 50:390]
    given = _noisy(soft * [0.36, 0.3, 0.24], 1)
    result = api.enhance(given, "photo")
    return {"input": given, "photo": result.image, "certainty": _bytes(255 * result.certainty)}


def denoisers() -> Panels:
    noisy = _noisy(_cameraman(), 25)
    methods = ("patch", "steerable", "scale_adaptive", "adaptive", "diffusion", "channel", "quadtree")
    return {"noisy": noisy} | {method: api.enhance(noisy, method).image for method in methods}


def gaps() -> Panels:
    clean = data.chelsea()[60:280, 120:340]
    y, x = np.indices(clean.shape[:2])
    masks = {
        "85% missing": np.random.default_rng(0).random(y.shape) < 0.85,
        "scratches": ((x + 2 * y) % 70 < 8) | ((x // 16 % 5 == 2) & (y // 16 % 5 == 2)),
    }
    panels: dict[str, Array] = {}
    for name, mask in masks.items():
        panels[name] = clean * ~mask[..., None]
        panels[f"fill ({name})"] = api.enhance(panels[name], "fill", mask=mask).image
    return panels


def repairs() -> Panels:
    clean, random = _cameraman(), np.random.default_rng(0)
    speckled = np.where(random.random(clean.shape) < 0.05, random.choice([0, 255], clean.shape), clean)
    jpeg = io.BytesIO()
    Image.fromarray(clean).save(jpeg, "JPEG", quality=8)
    faults: list[tuple[str, Array, str, dict[str, Any]]] = [
        ("hot and dead pixels", _bytes(speckled), "defects", {}),
        ("stripes", _bytes(clean + 10 * random.standard_normal(clean.shape[1])), "destripe", {}),
        ("JPEG quality 8", np.asarray(Image.open(jpeg)), "deblock", {}),
        ("blur", _noisy(ndimage.gaussian_filter(clean.astype(float), 1.6), 1), "deblur", {"size": 1.6}),
    ]
    panels: dict[str, Array] = {}
    for fault, damaged, method, params in faults:
        panels |= {fault: damaged, method: api.enhance(damaged, method, **params).image}
    return panels


def analyses() -> Panels:
    picture = _cameraman()
    shown = {"orientation": "angle", "phase": "phase", "lines": "overlay"}
    return {"input": picture} | {
        method: _shown(api.analyze(picture, method), output) for method, output in shown.items()
    }


def sheet(panels: Panels, columns: int = 4) -> Image.Image:
    """Equal-sized panels in rows, each above its caption."""
    height, width = next(iter(panels.values())).shape[:2]
    columns = min(columns, len(panels))
    across, down = width + _GAP, height + _CAPTION
    canvas = Image.new("RGB", (columns * across - _GAP, -(-len(panels) // columns) * down), "white")
    pen, font = ImageDraw.Draw(canvas), ImageFont.load_default(14)
    for index, (caption, panel) in enumerate(panels.items()):
        left, top = index % columns * across, index // columns * down
        canvas.paste(Image.fromarray(panel).convert("RGB"), (left, top))
        pen.text((left + 2, top + height + 3), caption, "black", font)
    return canvas


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for make in (headline, denoisers, gaps, repairs, analyses):
        sheet(make()).save(FOLDER / f"{make.__name__}.webp", quality=88, method=6)


if __name__ == "__main__":
    main()
