"""FITS. Rows stay in their stored order, as astropy gives them. Other extensions are carried unchanged."""

import io
import itertools
import math
import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Inventory,
    Reading,
    check_length,
    check_size,
    describe_shape,
    present,
    quoted,
)
from pellucid.formats.gzipping import gunzipped, is_gzipped, packing
from pellucid.formats.lazy import as_bytes
from pellucid.formats.samples import arranged, is_moved, known_samples
from pellucid.formats.scaling import Scaling
from pellucid.formats.science import fits_wcs
from pellucid.formats.science.fits_blocks import BLOCK, check_units
from pellucid.formats.science.fits_history import with_history
from pellucid.formats.science.fits_others import without_images
from pellucid.formats.streams import lent
from pellucid.image import Image

_DTYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# FITS has the other integers as these, shifted by half their range.
_SHIFTED = {"i1": "u1", "u2": "i2", "u4": "i4", "u8": "i8"}
OF_THE_SAMPLES = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|DATA(MIN|MAX|SUM)|CHECKSUM|"
)
COORDINATES = re.compile(
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)\d|(CD|PC|PV|PS)\d+_\d+|WCS\w+|L(ON|AT)POLE|RADE(C?)SYS|EQUINOX|SPECSYS|REST(FRQ|WAV))[A-Z]?|[AB]P?_\w+"
)
# Sections of the detector, IRAF's physical pixels, and distortions that other extensions hold.
_IN_PIXELS = re.compile(r"(DATA|TRIM|BIAS|CCD|DET|AMP|ORIG)SEC\w?|LT[VM]\d.*|(CPDIS|CPERR|D2IM\w*|D[PQ])\d.*")
_MAPS = re.compile(
    r"ERR|VAR|UNCERT|SIGMA|RMS|WHT|WEIGHT|MASK|FLAG|QUAL|BPM|PSF|EXPMAP|(^|_)(DQ|STAT|WT)($|_|\d)"
)
EMPTY_PRIMARY: bytes = fits.PrimaryHDU().header.tostring().encode()
_TIMES = ("TIME", "UTC", "TAI", "TT", "MJD", "JD")


@dataclass(frozen=True)
class _Kept:
    header: Any
    shape: tuple[int, ...]
    #: The extensions before and after the image, as they were.
    before: bytes
    after: bytes
    compression: str | None
    is_zipped: bool
    numbers: fits_wcs.Numbers


def inspect(file: File, reading: Reading) -> Contents:
    if is_zipped := is_gzipped(file):
        file = gunzipped(file, reading.max_samples)
    check_units(lent(file))
    with warnings.catch_warnings(action="ignore"):
        units = fits.open(lent(file), do_not_scale_image_data=True, memmap=False, lazy_load_hdus=False)
    images = image_units(units)
    if not images:
        raise UnsupportedFormatError("The FITS file holds no image, but only tables or spectra.")
    titles = [f"{units[index].name} {describe_shape(units[index].shape)}" for index in images]
    aside = _maps_among([units[index].name for index in images])
    main = next((at for at in range(len(images)) if at not in aside), 0)
    chosen, told = reading.pick("FITS", titles, main, aside=aside)
    unit = units[images[chosen]]
    header, place = unit.header, units.fileinfo(images[chosen])
    shape, axes = _layout(header, unit.shape)
    check_size(shape, reading.max_samples)
    is_coded = isinstance(unit, fits.CompImageHDU)
    check_length(
        file,
        place["datLoc"]
        + (place["datSpan"] - BLOCK + 1 if is_coded else math.prod(shape) * abs(header["BITPIX"]) // 8),
        "FITS",
    )
    scaling, shifted = _scaling(header)

    def load() -> Image:
        with warnings.catch_warnings(action="ignore"):
            stored = np.asarray(unit.data, scaling.dtype).reshape(shape)
        blank = (
            header.get("BLANK") if stored.dtype.kind != "f" and isinstance(header.get("BLANK"), int) else None
        )
        nodata = (
            None
            if blank is None
            else float(_physical(np.array([blank]).astype(stored.dtype), scaling, shifted)[0])
        )
        before, after = EMPTY_PRIMARY * bool(place["hdrLoc"]), b""
        if not reading.is_piece:
            file.seek(0)
            before = file.read(place["hdrLoc"])
            file.seek(place["datLoc"] + place["datSpan"])
            after = file.read()
        stored_numbers = [
            number for number, length in enumerate(unit.shape[::-1], 1) if number < 3 or length > 1
        ]
        numbers = dict(zip(axes[::-1], stored_numbers, strict=True))
        kept = _Kept(
            header, shape, before, after, unit.compression_type if is_coded else None, is_zipped, numbers
        )
        suffix = ".fits.gz" if is_zipped else ".fits.fz" if is_coded else None
        metadata = present(fits=kept, colour="rgb" if "C" in axes else "bands", warnings=told, suffix=suffix)
        limits = None if shifted else scaling.value_range
        return Image(
            _physical(stored, scaling, shifted),
            axes,
            metadata=metadata,
            nodata=nodata,
            value_range=limits,
            geometry=fits_wcs.geometry_of(header, numbers),
        )

    inventory = partial(_inventory, [unit] if reading.is_piece else units)
    return Contents(shape, shifted or scaling.physical_dtype, axes, load, inventory=inventory)


def image_units(units: Any) -> list[int]:
    return [
        index
        for index, unit in enumerate(units)
        if unit.is_image and len(unit.shape) > 1 and min(unit.shape) > 0
    ]


def _maps_among(names: list[str]) -> set[int]:
    """Errors, weights and flags describe an image, and must not be denoised."""
    is_science = [name.startswith("SCI") for name in names]
    return {
        at for at, name in enumerate(names) if not is_science[at] and (any(is_science) or _MAPS.search(name))
    }


def _layout(header: Any, stored: tuple[int, ...]) -> tuple[tuple[int, ...], str]:
    """Three planes along an axis without a name are a colour picture."""
    kinds = [
        str(header.get(f"CTYPE{len(stored) - axis}", "")).strip().upper() for axis in range(len(stored) - 2)
    ]
    leading = [(size, kind) for size, kind in zip(stored, kinds, strict=False) if size > 1]
    shape = (*(size for size, _ in leading), *stored[-2:])
    if len(leading) > 2:
        raise UnsupportedFormatError(
            f"The FITS image has the size {describe_shape(shape)}, but at most four axes can be restored."
        )
    if len(leading) == 1:
        size, kind = leading[0]
        return shape, ("C" if size == 3 and kind in ("", "RGB") else "T" if kind in _TIMES else "Z") + "YX"
    return shape, "TZYX"[-len(shape) :]


def _scaling(header: Any) -> tuple[Scaling, str | None]:
    """With the second, the samples are integers of that dtype."""
    stored = _DTYPES[header["BITPIX"]]
    slope, intercept = header.get("BSCALE", 1), header.get("BZERO", 0)
    shifted = next((name for name, own in _SHIFTED.items() if own == stored), None)
    if shifted and slope == 1 and intercept == np.iinfo(shifted).min - np.iinfo(stored).min:
        return Scaling(np.dtype(stored)), shifted
    return Scaling(np.dtype(stored), float(slope) or 1.0, float(intercept)), None


def _physical(stored: Array, scaling: Scaling, shifted: str | None) -> Array:
    return _turned_over(stored, shifted) if shifted else scaling.physical(stored)


def _turned_over(samples: Array, dtype: str) -> Array:
    """A shift by half the range changes only the highest bit."""
    bits = samples.view(f"u{samples.itemsize}")
    return np.asarray(bits ^ bits.dtype.type(1 << 8 * samples.itemsize - 1)).view(dtype)


def _inventory(units: Any) -> Inventory:
    cards = (
        name for unit in units if unit.is_image for name in unit.header if not OF_THE_SAMPLES.fullmatch(name)
    )
    return dict.fromkeys(
        [
            *(f"the card {quoted(name)}" for name in cards),
            *(f"the extension {index}" for index in range(1, len(units))),
        ],
        "fits",
    )


def regridded(kept: _Kept, _: Image) -> _Kept:
    """Tables stay, and so does an empty primary unit."""
    header = fits.Header([card for card in kept.header.cards if not _IN_PIXELS.fullmatch(card.keyword)])
    before = kept.before and without_images(kept.before)
    after = without_images(EMPTY_PRIMARY + kept.after)[BLOCK:]
    is_same = (len(header), before, after) == (len(kept.header), kept.before, kept.after)
    return kept if is_same else replace(kept, header=header, before=before, after=after)


def of_a_map(kept: _Kept) -> _Kept:
    """Only the coordinates, and the axes that they refer to."""
    cards = [
        card
        for card in kept.header.cards
        if COORDINATES.fullmatch(card.keyword) or card.keyword.startswith(("NAXIS", "SIMPLE"))
    ]
    return replace(kept, header=fits.Header(cards), before=b"", after=b"", compression=None)


def _numbers(axes: str, kept: _Kept | None) -> dict[str, int]:
    """Each axis keeps the number that its coordinates have. New ones come after those."""
    numbers = dict(kept.numbers) if kept else {}
    free = itertools.count(kept.header["NAXIS"] + 1 if kept else 1)
    if not set(axes) <= {*numbers, "C"}:  # The caller has renamed them.
        numbers, free = {}, itertools.count(1)
    return numbers | {letter: next(free) for letter in "XYZCT" if letter in axes and letter not in numbers}


def write(image: Image, file: File) -> list[str]:
    metadata, axes, data = image.metadata, str(image.axes), image.data
    kept: _Kept | None = metadata.get("fits")
    header, numbers = _header(kept, metadata), _numbers(axes, kept)
    is_own = kept is not None and kept.shape == data.shape and not image.geometry.change
    if kept and is_own:
        numbers = dict(kept.numbers)
        lengths = [kept.header[f"NAXIS{axis + 1}"] for axis in range(kept.header["NAXIS"])]
    else:
        data = arranged(data, axes, "".join(sorted(axes, key=numbers.__getitem__, reverse=True)))
        stated = {numbers[letter]: length for letter, length in zip(axes, image.data.shape, strict=True)}
        lengths = [stated.get(number + 1, 1) for number in range(max(stated))]
    if kept is None or is_moved(image):
        fits_wcs.place(header, image.geometry, numbers)
    is_whole = kept is not None and (is_own or bool(image.geometry.change))
    stored, storage = _stored(data, image.nodata, kept.header if kept else None)
    stored = stored.reshape(lengths[::-1])
    before, after = (kept.before, kept.after) if kept and is_whole else (b"", b"")
    suffix = metadata.get("suffix", "")
    with packing(file, suffix.endswith(".fits.gz")) as stream, warnings.catch_warnings(action="ignore"):
        stream.write(before)
        if (kept and kept.compression and is_whole) or suffix.endswith(".fz"):
            if kept and "SIMPLE" in kept.header:  # funpack then makes it the primary image again.
                header.insert(0, ("SIMPLE", True))
            stream.write(
                _compressed(stored, header, storage, kept.compression if kept else None)[
                    BLOCK * bool(before) :
                ]
            )
        else:
            _write_unit(stream, stored, header, storage, is_first=not before, is_last=not after)
        stream.write(after)
    return []


def _header(kept: _Kept | None, metadata: Any) -> Any:
    cards = kept.header.cards if kept else ()
    cards = [card for card in cards if not card.keyword or not OF_THE_SAMPLES.fullmatch(card.keyword)]
    return fits.Header(with_history(cards, metadata["history"]) if "history" in metadata else cards)


def _stored(data: Array, nodata: float | None, original: Any) -> tuple[Array, dict[str, Any]]:
    """The samples as the file has them, and the cards that say how."""
    missing = ~known_samples(data, nodata)
    if (
        original is not None
        and "BITPIX" in original
        and not (scaling := _scaling(original)[0]).is_identity
        and scaling.physical_dtype == data.dtype
    ):
        cards = {name: original[name] for name in ("BSCALE", "BZERO", "BLANK") if name in original}
        blank = cards.get("BLANK") if scaling.dtype.kind != "f" else None
        stored = scaling.stored(data, None if blank is None else (blank, blank))
        return (stored if blank is None else np.where(missing, stored.dtype.type(blank), stored)), cards
    if data.dtype.kind in "bf":
        stored = data.astype(
            {"bool": "u1", "float16": "f4"}.get(data.dtype.name, data.dtype.name), copy=False
        )
        return (
            np.where(missing, np.nan, stored).astype(stored.dtype)
            if nodata is not None and data.dtype != bool
            else stored
        ), {}
    own = _SHIFTED.get(data.dtype.str[1:])
    zero = np.iinfo(data.dtype).min - np.iinfo(own).min if own else 0
    cards = present(
        BSCALE=own and 1,
        BZERO=own and zero,
        BLANK=None if nodata is None or not math.isfinite(nodata) else int(nodata) - zero,
    )
    return _turned_over(np.ascontiguousarray(data), own) if own else data, cards


def _write_unit(
    stream: Any, stored: Array, header: Any, storage: dict[str, Any], *, is_first: bool, is_last: bool
) -> None:
    """astropy would scale the samples by itself, and rewrite the other extensions."""
    depth = next(bits for bits, dtype in _DTYPES.items() if dtype == stored.dtype.str[1:])
    sizes = {f"NAXIS{axis}": size for axis, size in enumerate(stored.shape[::-1], 1)}
    kind = {"SIMPLE": True} if is_first else {"XTENSION": "IMAGE"}
    more = ({} if is_last else {"EXTEND": True}) if is_first else {"PCOUNT": 0, "GCOUNT": 1}
    cards = kind | {"BITPIX": depth, "NAXIS": stored.ndim} | sizes | more | storage
    stream.write(fits.Header([*cards.items(), *header.cards]).tostring().encode("ascii", "replace"))
    stream.write(as_bytes(stored.astype(stored.dtype.newbyteorder(">"))))
    stream.write(bytes(-stored.nbytes % BLOCK))


def _compressed(stored: Array, header: Any, storage: dict[str, Any], scheme: str | None) -> bytes:
    """A whole file, whose first unit is empty. Floats are not quantised."""
    is_exact = stored.dtype.kind != "f" and stored.itemsize < 8 and scheme in (None, "RICE_1", "RICE_ONE")
    unit = fits.CompImageHDU(
        stored,
        header,
        compression_type="RICE_1" if is_exact else "GZIP_2",
        quantize_level=0.0,
        do_not_scale_image_data=True,
    )
    unit.header.update(storage)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(file := io.BytesIO(), output_verify="silentfix+ignore")
    return file.getvalue()
