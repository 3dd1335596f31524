"""libjxl's own interface, for the colour profile and the timing that imagecodecs does not pass on.

It is the library that imagecodecs has loaded. The structures are those of its headers, stable since 0.9.
"""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from ctypes import Structure, byref, c_double, c_float, c_int, c_size_t, c_uint8, c_uint32, c_void_p
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from pellucid.formats.contents import MAX_METADATA_BYTES, Array

_OLDEST_VERSION = 9000
_SUCCESS, _NEEDS_MORE, _NEEDS_BUFFER, _COLOUR, _FRAME, _PIXELS = 0, 2, 5, 0x100, 0x400, 0x1000
_ORIGINAL, _OF_THE_DATA = 0, 1
_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
_EXPONENT_BITS = {"float32": 8, "float16": 5}
_EFFORT_SETTING, _PREDICTOR_SETTING, _RELATIVE_INTENT, _TICKS_A_SECOND = 0, 27, 1, 1000
# libjxl's white point and primaries, by H.273's code for the two. Its transfer functions have H.273's codes.
_GAMUTS = {1: (1, 1), 2: (1, 1), 9: (1, 9), 11: (11, 11), 12: (1, 11)}
_TRANSFERS = {2: 13, **dict.fromkeys((1, 6, 14, 15), 1), **{code: code for code in (8, 13, 16, 17, 18)}}


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _BasicInfo(Structure):
    _fields_ = (
        *_fields(c_uint32, "have_container xsize ysize bits_per_sample exponent_bits_per_sample"),
        *_fields(c_float, "intensity_target min_nits"),
        ("relative_to_max_display", c_int),
        ("linear_below", c_float),
        *_fields(
            c_uint32, "uses_original_profile have_preview have_animation orientation num_color_channels"
        ),
        *_fields(c_uint32, "num_extra_channels alpha_bits alpha_exponent_bits alpha_premultiplied"),
        *_fields(c_uint32, "preview_xsize preview_ysize tps_numerator tps_denominator num_loops"),
        *_fields(c_uint32, "have_timecodes intrinsic_xsize intrinsic_ysize"),
        ("padding", c_uint8 * 100),
    )


class _PixelFormat(Structure):
    _fields_ = (*_fields(c_uint32, "num_channels data_type endianness"), ("align", c_size_t))


class _FrameHeader(Structure):
    _fields_ = (*_fields(c_uint32, "duration timecode name_length is_last"), ("layer_info", c_uint32 * 10))


class _ColourEncoding(Structure):
    _fields_ = (
        *_fields(c_int, "color_space white_point"),
        ("white_point_xy", c_double * 2),
        ("primaries", c_int),
        ("primaries_xy", c_double * 6),
        ("transfer_function", c_int),
        ("gamma", c_double),
        ("rendering_intent", c_int),
    )


class _Cms(Structure):
    _fields_ = (("pointers", c_void_p * 8),)


# JxlBitDepth: samples have the codestream's bits, and are not scaled to their type's.
_AS_STORED = (c_uint32 * 3)(1, 0, 0)


@dataclass
class Description:
    """What a file says of its samples beside their values."""

    icc: bytes | None = None
    #: H.273's codes for the primaries and the transfer function. `encode` prefers them to the profile.
    cicp: tuple[int, int] | None = None
    #: In milliseconds.
    durations: Sequence[float] = field(default_factory=list)
    #: How often it is played. 0 is for ever.
    loop: int = 0


@cache
def library() -> Any:
    """None where imagecodecs has linked it in so that it cannot be reached."""
    with suppress(OSError, AttributeError):
        found = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
        for name in ("JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
            getattr(found, name).restype = c_void_p
        found.JxlGetDefaultCms.restype = ctypes.POINTER(_Cms)
        found.JxlEncoderDistanceFromQuality.restype = c_float
        return found if found.JxlDecoderVersion() >= _OLDEST_VERSION else None
    return None


def has_code_for(cicp: tuple[int, int]) -> bool:
    return cicp[0] in _GAMUTS and cicp[1] in _TRANSFERS


def takes_profile(icc: bytes) -> bool:
    with suppress(ValueError):
        pixel = np.zeros((1, 1, 1, 1 if icc[16:20] == b"GRAY" else 3), np.uint8)
        return bool(
            library() and encode(pixel, 8, None, 1, Description(icc, durations=[0]), is_premultiplied=False)
        )
    return False


def count_frames(data: bytes, limit: int) -> int:
    """From their headers alone, and no further than `limit`."""
    with _created("Decoder") as decoder:
        _call("JxlDecoderSubscribeEvents", decoder, _FRAME)
        _call("JxlDecoderSetInput", decoder, data, c_size_t(len(data)))
        for count in range(limit):
            if (event := library().JxlDecoderProcessInput(decoder)) == _SUCCESS:
                return count
            if event != _FRAME:
                raise _failure(event)
    return limit


def _failure(event: int) -> Exception:
    return EOFError() if event == _NEEDS_MORE else ValueError("libjxl cannot decode it")


def own_profile(data: bytes) -> bytes:
    """That of the picture before it was coded."""
    with _created("Decoder") as decoder:
        _call("JxlDecoderSubscribeEvents", decoder, _COLOUR)
        _call("JxlDecoderSetInput", decoder, data, c_size_t(len(data)))
        if (event := library().JxlDecoderProcessInput(decoder)) != _COLOUR:
            raise _failure(event)
        return _profile(decoder, _ORIGINAL)


def decode(data: bytes, frames: Array, *, converts: bool) -> Description:
    """Fill `frames`, as (frames, Y, X, channels). `converts` says that it is lossy and has an ICC profile."""
    lib, found, durations, info = library(), Description(), list[float](), _BasicInfo()
    layout, header = _layout(frames), _FrameHeader()
    with _created("Decoder") as decoder:
        _call("JxlDecoderSubscribeEvents", decoder, _COLOUR | _FRAME | _PIXELS)
        _call("JxlDecoderSetKeepOrientation", decoder, True)
        _call("JxlDecoderSetInput", decoder, data, c_size_t(len(data)))
        while (event := lib.JxlDecoderProcessInput(decoder)) != _SUCCESS:
            if event == _COLOUR:
                _call("JxlDecoderGetBasicInfo", decoder, byref(info))
                if converts:  # Or the samples would be linear sRGB.
                    own = _profile(decoder, _ORIGINAL)
                    _call("JxlDecoderSetCms", decoder, lib.JxlGetDefaultCms().contents)
                    lib.JxlDecoderSetOutputColorProfile(decoder, None, own, c_size_t(len(own)))
                found.icc = _profile(decoder, _OF_THE_DATA)
            elif event == _FRAME:
                _call("JxlDecoderGetFrameHeader", decoder, byref(header))
                durations.append(1000 * header.duration * info.tps_denominator / (info.tps_numerator or 1))
            elif event == _NEEDS_BUFFER:
                frame = frames[len(durations) - 1]
                _call("JxlDecoderSetImageOutBuffer", decoder, byref(layout), *_buffer(frame))
                if frames.dtype.kind == "u":
                    _call("JxlDecoderSetImageOutBitDepth", decoder, _AS_STORED)
            elif event != _PIXELS:
                raise _failure(event)
    if len(durations) < len(frames):
        raise EOFError
    found.durations, found.loop = durations, info.num_loops
    return found


def encode(
    frames: Array,
    bits: int,
    quality: int | None,
    effort: int,
    description: Description,
    *,
    is_premultiplied: bool,
) -> bytes:
    """`frames` are in C order. With no quality it is lossless."""
    settings = {_EFFORT_SETTING: effort}
    if frames.dtype == np.float32 and quality is None:
        with suppress(ValueError):
            return _encode(frames, bits, quality, settings, description, is_premultiplied)
        # Between floats of opposite signs, a prediction's error may overflow.
        settings[_PREDICTOR_SETTING] = 0
    return _encode(frames, bits, quality, settings, description, is_premultiplied)


def _encode(
    frames: Array,
    bits: int,
    quality: int | None,
    options: dict[int, int],
    description: Description,
    is_premultiplied: bool,
) -> bytes:
    lib, info, layout = library(), _BasicInfo(), _layout(frames)
    lib.JxlEncoderInitBasicInfo(byref(info))
    count, info.ysize, info.xsize, channels = frames.shape
    info.bits_per_sample, info.exponent_bits_per_sample = bits, _EXPONENT_BITS.get(frames.dtype.name, 0)
    info.num_color_channels, info.uses_original_profile = 1 if channels < 3 else 3, quality is None
    if channels > info.num_color_channels:
        info.num_extra_channels, info.alpha_premultiplied = 1, is_premultiplied
        info.alpha_bits, info.alpha_exponent_bits = bits, info.exponent_bits_per_sample
    info.have_animation, info.num_loops = count > 1, description.loop
    info.tps_numerator, info.tps_denominator = _TICKS_A_SECOND, 1
    with _created("Encoder") as encoder:
        _call("JxlEncoderUseContainer", encoder, True)
        _call("JxlEncoderSetBasicInfo", encoder, byref(info))
        if description.cicp:
            colour = _colour(description.cicp, is_grey=channels < 3)
            _call("JxlEncoderSetColorEncoding", encoder, byref(colour))
        elif description.icc:
            _call("JxlEncoderSetICCProfile", encoder, description.icc, c_size_t(len(description.icc)))
        settings, header = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None)), _FrameHeader()
        for option, value in options.items():
            _call("JxlEncoderFrameSettingsSetOption", settings, option, ctypes.c_int64(value))
        if quality is None:
            _call("JxlEncoderSetFrameLossless", settings, True)
        else:
            distance = lib.JxlEncoderDistanceFromQuality(c_float(quality))
            _call("JxlEncoderSetFrameDistance", settings, c_float(distance))
        if frames.dtype.kind == "u":
            _call("JxlEncoderSetFrameBitDepth", settings, _AS_STORED)
        lib.JxlEncoderInitFrameHeader(byref(header))
        for frame, duration in zip(frames, description.durations, strict=False):
            header.duration = max(round(duration), 1) * (count > 1)  # A frame of no duration is a layer.
            _call("JxlEncoderSetFrameHeader", settings, byref(header))
            _call("JxlEncoderAddImageFrame", settings, byref(layout), *_buffer(frame))
        lib.JxlEncoderCloseInput(encoder)
        return b"".join(_output(encoder))


def _output(encoder: c_void_p) -> Iterator[bytes]:
    room, status = ctypes.create_string_buffer(1 << 20), _NEEDS_MORE
    while status == _NEEDS_MORE:
        place, left = ctypes.cast(room, c_void_p), c_size_t(len(room))
        status = library().JxlEncoderProcessOutput(encoder, byref(place), byref(left))
        yield ctypes.string_at(room, len(room) - left.value)
    if status != _SUCCESS:
        raise ValueError("libjxl cannot encode it")


def _colour(cicp: tuple[int, int], *, is_grey: bool) -> _ColourEncoding:
    colour = _ColourEncoding(
        is_grey, transfer_function=_TRANSFERS[cicp[1]], rendering_intent=_RELATIVE_INTENT
    )
    colour.white_point, colour.primaries = _GAMUTS[cicp[0]]
    return colour


def _profile(decoder: c_void_p, which: int) -> bytes:
    _call("JxlDecoderGetICCProfileSize", decoder, which, byref(size := c_size_t()))
    if size.value > MAX_METADATA_BYTES:
        raise ValueError("its ICC profile is too large")
    profile = ctypes.create_string_buffer(size.value)
    _call("JxlDecoderGetColorAsICCProfile", decoder, which, profile, size)
    return profile.raw


def _layout(frames: Array) -> _PixelFormat:
    return _PixelFormat(frames.shape[-1], _TYPES[frames.dtype.name])


def _buffer(frame: Array) -> tuple[c_void_p, c_size_t]:
    assert frame.flags.c_contiguous
    return c_void_p(frame.ctypes.data), c_size_t(frame.nbytes)


def _call(name: str, *arguments: Any) -> None:
    if getattr(library(), name)(*arguments) != _SUCCESS:
        raise ValueError(f"{name} failed")


@contextmanager
def _created(kind: str) -> Iterator[c_void_p]:
    handle = c_void_p(getattr(library(), f"Jxl{kind}Create")(None))
    if not handle:
        raise MemoryError
    try:
        yield handle
    finally:
        getattr(library(), f"Jxl{kind}Destroy")(handle)
