"""Blurred and reduced pictures, as bytes with their truth."""

import io
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from scenes.measures import Array, psnr

KINDS = ("gaussian", "disc", "motion")
_FINE, _CUT = 15, 12


class Blurred(NamedTuple):
    given: Array
    truth: Array
    #: The parameters that tell `deblur` the blur.
    told: dict[str, Any]


def as_bytes(picture: Array) -> Array:
    return np.asarray(np.rint(picture).clip(0, 255), np.uint8)


def as_jpeg(picture: Array, quality: int) -> bytes:
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
    return file.getvalue()


def psf_of(kind: str, size: float, direction: float = 0) -> Array:
    """A disc or a streak is drawn finely, and then reduced."""
    reach = int(3.5 * size if kind == "gaussian" else size if kind == "disc" else size / 2) + 1
    fine = 1 if kind == "gaussian" else _FINE
    y, x = (np.indices((fine * (2 * reach + 1),) * 2) + 0.5) / fine - reach - 0.5
    along, across = (
        x * np.cos(direction) + y * np.sin(direction),
        y * np.cos(direction) - x * np.sin(direction),
    )
    drawn = {
        "gaussian": np.exp(-(x * x + y * y) / (2 * size**2)),
        "disc": np.hypot(x, y) <= size,
        "motion": (np.abs(along) <= size / 2) & (np.abs(across) <= 0.1),
    }[kind]
    psf = drawn.reshape(2 * reach + 1, fine, -1, fine).sum(axis=(1, 3))
    return np.asarray(psf / psf.sum())


def blurred(picture: Array, psf: Array, seed: int = 0, sigma: float = 1) -> tuple[Array, Array]:
    """With noise, and with its truth. The frame is a crop, so light from outside falls into it."""
    soft = signal.fftconvolve(picture, psf.reshape(psf.shape + (1,) * (picture.ndim - 2)), "same", (0, 1))
    frame = np.s_[_CUT:-_CUT, _CUT:-_CUT]
    return as_bytes(soft + np.random.default_rng(seed).normal(0, sigma, soft.shape))[frame], picture[frame]


def randomly_blurred(picture: Array, kind: str, seed: int) -> Blurred:
    random = np.random.default_rng(seed)
    least, most = {"gaussian": (0.8, 2.5), "disc": (1.5, 5), "motion": (5, 17)}[kind]
    told = {"kind": kind, "size": random.uniform(least, most)}
    told |= {"direction": random.uniform(0, np.pi)} if kind == "motion" else {}
    return Blurred(*blurred(picture, psf_of(**told), seed), told)  # type: ignore[arg-type]


def shake(seed: int, side: int = 17) -> Array:
    """The path of a hand whose speed drifts."""
    random = np.random.default_rng(seed)
    path = np.cumsum(ndimage.gaussian_filter1d(random.normal(size=(2, 600)), 50, axis=1), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    places = np.rint(_FINE * (path / np.abs(path).max() * (side // 2 - 1) + side / 2)).astype(int)
    np.add.at(fine := np.zeros((side * _FINE,) * 2), tuple(places), 1)
    psf = ndimage.gaussian_filter(fine, _FINE / 3).reshape(side, _FINE, side, _FINE).sum(axis=(1, 3))
    return np.asarray(psf / psf.sum())


def aligned_psnr(picture: Array, truth: Array, border: int = 20) -> float:
    """Of grey pictures, after the best shift in half samples. A PSF does not tell where its middle is."""
    inner, scores = truth[border:-border, border:-border], []
    for shift in np.ndindex(2, 2):
        moved = ndimage.shift(picture.astype(float), np.divide(shift, 2), mode="nearest")
        likeness = signal.fftconvolve(moved - moved.mean(), (inner - inner.mean())[::-1, ::-1], "valid")
        best = np.unravel_index(likeness.argmax(), likeness.shape)
        for near in np.ndindex(3, 3):
            top, left = np.clip(np.add(best, near) - 1, 0, 2 * border)
            scores.append(psnr(moved[top : top + len(inner), left : left + inner.shape[1]], inner))
    return max(scores)


def resized(picture: Array, size: tuple[int, int], way: Image.Resampling = Image.Resampling.BICUBIC) -> Array:
    """To (rows, columns), by Pillow, whose cubic reduction is that of the literature on enlarging."""
    planes = np.moveaxis(np.atleast_3d(picture).astype(np.float32), -1, 0)
    made = np.stack([np.asarray(Image.fromarray(plane).resize(size[::-1], way)) for plane in planes], -1)
    return made if picture.ndim == 3 else made[..., 0]
