"""Small files of the formats that are only read."""

import io
import struct
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

#: Zeiss's library has no wheels for later ones.
CAN_WRITE_CZI = sys.version_info < (3, 14)


def _new_czi(path, **options):
    if not CAN_WRITE_CZI:
        pytest.skip("pylibCZIrw has no wheels for this Python.")
    from pylibCZIrw import czi

    return czi.create_czi(str(path), **options)


def by_zeiss(planes, compression="uncompressed:", tiles=((0, 0),)):
    """`planes` are by scene, Z and channel. Zeiss's own library writes the file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "made.czi")
        with _new_czi(path, compression_options=compression) as file:
            for scene, depth, channel in np.ndindex(planes.shape[:3]):
                for x, y in tiles:
                    plane = np.atleast_3d(planes[scene, depth, channel])
                    file.write(plane, (x + 1000 * scene, y), {"Z": depth, "C": channel, "T": 0}, scene=scene)
            file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=2e-7, scale_y=2e-7, scale_z=1e-6)
        return path.read_bytes()


def czi_series(frames, positions="", stamps=()):
    """By time, Y and X. `positions` is the XML that tells the times, and `stamps` are attached seconds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "made.czi")
        with _new_czi(path) as file:
            for time, frame in enumerate(frames):
                file.write(np.atleast_3d(frame), plane={"T": time})
            file.write_metadata(document_name="@" * 400, scale_x=2e-7, scale_y=2e-7)
        data = path.read_bytes()
    # The long name makes room, so that no offset changes.
    times = f"<Dimensions><T><Positions>{positions}</Positions></T>".encode()
    data = data.replace(b"@" * (len(times) - 12), b"", 1).replace(b"<Dimensions>", times, 1)
    return _with_time_stamps(data, stamps) if stamps else data


def _with_time_stamps(data, stamps):
    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    content = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
    entry = struct.pack("<2s10xq4x16x8s80s", b"A1", len(data), b"CZTIMS", b"TimeStamps")
    data += segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(content), entry) + content)
    directory = segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    return data[:104] + struct.pack("<q", len(data)) + data[112:] + directory


#: The code, step and unit of each of a LIF's axes.
_LIF_AXES = {"X": (1, 5e-7, "m"), "Y": (2, 5e-7, "m"), "Z": (3, 2e-6, "m"), "T": (4, 0.25, "s")}


def as_lif(*stacks, orders=()):
    """Each is 16-bit, with voxels of 2 by 0.5 micrometres. Its axes are in `orders`, or else ZCYX."""
    elements, blocks = "", b""
    for number, stack in enumerate(stacks):
        order = orders[number] if orders else "ZCYX"
        channel_bytes = stack.strides[order.index("C")]
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" '
            f'Min="0" Max="65535" Unit="" LUTName="{name}" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{index * channel_bytes}"/>'
            for index, name in enumerate(("Blue", "Green"))
        )
        axes = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{stack.shape[axis]}" Origin="0" '
            f'Length="{step * (stack.shape[axis] - 1)}" BytesInc="{stack.strides[axis]}" BitInc="0" '
            f'Unit="{unit}"/>'
            for letter, (code, step, unit) in _LIF_AXES.items()
            if (axis := order.find(letter)) >= 0
        )
        described = f"<Channels>{channels}</Channels><Dimensions>{axes}</Dimensions>"
        elements += f'<Element Name="Series{number}"><Data><Image><ImageDescription>{described}'
        elements += (
            f'</ImageDescription></Image></Data><Memory Size="{stack.nbytes}" MemoryBlockID="M{number}"/>'
        )
        elements += "<Children/></Element>"
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, stack.nbytes, 0x2A, 2)
        blocks += f"M{number}".encode("utf-16-le") + stack.tobytes()
    project = f'<Element Name="Project"><Data><Experiment/></Data><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'.encode("utf-16-le")
    return struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + blocks


def _variant(values):
    """Nikon's nested values."""
    data = b""
    for name, value in values.items():
        label = (name + "\0").encode("utf-16-le")
        if isinstance(value, dict):
            inner = _variant(value)
            kind, body = (
                11,
                struct.pack("<IQ", len(value), 14 + len(label) + len(inner)) + inner + bytes(8 * len(value)),
            )
        elif isinstance(value, str):
            kind, body = 8, (value + "\0").encode("utf-16-le")
        else:
            kind, layout = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
            body = struct.pack(layout, value)
        data += bytes([kind, len(label) // 2]) + label + body
    return data


def as_nd2(frames, seconds=None):
    """16-bit frames by position, Y, X and two channels, with pixels of 0.25 micrometres.

    With `seconds` they are a time series that was taken as fast as possible, at these times if any.
    """
    count, height, width, channels = frames.shape
    sizes = {"uiWidth": width, "uiWidthBytes": frames.strides[1], "uiHeight": height, "uiComp": channels}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": count, "ePixelType": 1}
    sizes |= {
        "eCompression": 2,
        "uiVirtualComponents": channels,
        "uiTileWidth": width,
        "uiTileHeight": height,
    }
    planes = {
        f"a{index}": {
            "uiCompCount": 1,
            "uiSampleIndex": 0,
            "uiModalityMask": 1,
            "uiColor": 255,
            "pFluorescentProbe": {"m_sName": name},
            "sDescription": name,
        }
        for index, name in enumerate(("DAPI", "GFP"))
    }
    picture = {
        "dCalibration": 0.25,
        "dAspect": 1.0,
        "bCalibrated": True,
        "dXPos": 0.0,
        "dYPos": 0.0,
        "dZPos": 0.0,
    }
    picture["sPicturePlanes"] = {"uiCount": 2, "uiCompCount": 2, "sPlaneNew": planes, "sSampleSetting": {}}
    points = {
        f"i{index}": {"dPosX": 9.0 * index, "dPosY": 0.0, "dPosZ": 0.0, "dPFSOffset": 0.0}
        for index in range(count)
    }
    loop = {"eType": 2, "uLoopPars": {"uiCount": count, "bUseZ": False, "Points": points}}
    if seconds is not None:
        period = dict.fromkeys(("dStart", "dPeriod", "dDuration", "dAvgPeriodDiff", "dMaxPeriodDiff"), 0.0)
        loop = {"eType": 1, "uLoopPars": {"uiCount": count, "dMinPeriodDiff": 0.0, **period}}
    chunks = {
        b"ImageAttributesLV!": _variant({"SLxImageAttributes": sizes}),
        b"ImageMetadataLV!": _variant({"SLxExperiment": loop}),
        b"ImageMetadataSeqLV|0!": _variant({"SLxPictureMetadata": picture}),
        **{b"ImageDataSeq|%d!" % index: bytes(8) + frame.tobytes() for index, frame in enumerate(frames)},
    }

    if seconds:
        chunks[b"CustomData|AcqTimesCache!"] = (1000 * np.array(seconds, "<f8")).tobytes()

    def chunk(name, body):
        name = name.ljust(4072, b"\0") if name.startswith(b"ImageData") else name
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(body)) + name + body

    data, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in chunks.items():
        table += name + struct.pack("<QQ", len(data), len(body))
        data += chunk(name, body)
    end = b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    return data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table + end)


def as_nef(mosaic, model="NIKON D700", pattern=(1, 0, 2, 1), tags=()):
    """A small picture, and the frame in a directory of its own."""
    file = io.BytesIO()
    side = int(len(pattern) ** 0.5)
    with tifffile.TiffWriter(file, shaped=False) as tiff:
        camera = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, model), (274, "H", 1, 6), *tags]
        tiff.write(np.zeros((12, 16, 3), "u1"), subfiletype=1, subifds=1, extratags=camera)
        filters = [(33421, "H", 2, (side, side)), (33422, "B", len(pattern), pattern)]
        tiff.write(mosaic, photometric="cfa", subfiletype=0, extratags=filters)
    return file.getvalue()
