"""Files with several images, and other libraries' ways to read them all."""

import io
import itertools
import re
import zipfile
from fractions import Fraction

import av
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pydicom
import tifffile
import zarr
from astropy.io import fits

from pellucid.formats.pictures.heif.heif_items import Heif
from tests.formats.files import by_pydicom, dicom_dataset, zipped
from tests.formats.instruments import as_lif, by_zeiss
from tests.formats.test_series import AXIAL, SAGITTAL, item

#: It is in every name and text, and no stripped file may hold it.
MARK = "Marker"
WELLS = ("A/1/0", "A/1/1", "B/2/0")


def field(number, *shape, dtype=np.uint8):
    """Noise of sigma 8 on a level that tells the images apart."""
    return np.random.default_rng(number).normal(60 + 40 * number, 8, shape).round().astype(dtype)


def scan(path, **options):
    """A landscape page lies between two of a stack."""
    with tifffile.TiffWriter(path, shaped=False, **options) as tiff:
        for number, shape in enumerate([(32, 24), (24, 32, 3), (32, 24), (33, 24)]):
            tiff.write(field(number, *shape), description=f"{MARK} {number}", compression="zlib")


def shaped_stacks(path):
    with tifffile.TiffWriter(path, byteorder=">") as tiff:
        tiff.write(field(0, 2, 24, 24, dtype="u2"), metadata={"axes": "TYX", "note": MARK})
        tiff.write(field(1, 5, 16, 24, dtype="f4"), metadata={"axes": "ZYX"})
        tiff.write(field(2, 24, 16))


def ome_positions(path):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for number in range(2):
            stated = {"axes": "CYX", "Name": f"{MARK}{number}", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
            data = field(number, 2, 32, 32, dtype="u2")
            tiff.write(data, metadata=stated, subifds=1, tile=(16, 16))
            tiff.write(data[:, ::2, ::2], subfiletype=1, tile=(16, 16))


def plate(path, version=3, wells=WELLS):
    def group(name, **ome):
        attributes = {"ome": {"version": "0.5", **ome}} if version == 3 else ome
        return zarr.create_group(path / name, zarr_format=version, attributes=attributes)

    def image(name, data):
        axes = [{"name": letter, "type": "space"} for letter in "yx"]
        level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2, 2]}]}
        group(name, multiscales=[{"axes": axes, "datasets": [level]}]).create_array("0", data=data)

    places = dict.fromkeys(name[:3] for name in wells)
    listed = [{"path": name, "rowIndex": at, "columnIndex": at} for at, name in enumerate(places)]
    rows, columns = ([{"name": name} for name in names] for names in ("AB", "12"))
    group("", plate={"name": MARK, "rows": rows, "columns": columns, "wells": listed})
    for well in places:
        group(well[0])
        group(well, well={"images": [{"path": name[-1]} for name in wells if name.startswith(well)]})
    for number, name in enumerate(wells):
        image(name, field(number, 24, 24 + number, dtype="u2"))
    group(f"{wells[0]}/labels", labels=[MARK])
    image(f"{wells[0]}/labels/{MARK}", np.eye(24, dtype="u1"))


def study_files():
    return {
        f"{MARK}{series}-{height}.dcm": by_pydicom(
            dicom_dataset(
                field(series, 24, 24, dtype="u2"),
                SeriesInstanceUID=f"1.2.{series}",
                SeriesDescription=MARK,
                ImagePositionPatient=[0, 0, height],
                ImageOrientationPatient=AXIAL,
            )
        )
        for series, count in enumerate((2, 3))
        for height in range(count)
    }


def crossed_stacks(path, syntax=None):
    """The frames of the two stacks alternate."""
    dataset = dicom_dataset(np.stack([field(frame, 15, 15) for frame in range(4)]))
    dataset.SOPClassUID = pydicom.uid.EnhancedMRImageStorage
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[frame, 0, frame]),
            PlaneOrientationSequence=item(ImageOrientationPatient=(AXIAL, SAGITTAL)[frame % 2]),
        )[0]
        for frame in range(4)
    ]
    if syntax:
        dataset.compress(syntax)
    path.write_bytes(by_pydicom(dataset))


def tracks(path, codecs=("libx264", "libx264"), sound="aac", aspect=Fraction(4, 3)):
    with av.open(str(path), "w") as container:
        container.metadata["title"] = MARK
        streams = [container.add_stream(codec, 25) for codec in codecs]
        for number, stream in enumerate(streams):
            context = stream.codec_context
            context.height, context.width, context.pix_fmt = 32, 48 + 16 * number, "yuv420p"
            context.options = {"crf": "4"} if "libx" in codecs[number] else {}
            context.options |= {"x265-params": "log-level=0"} if codecs[number] == "libx265" else {}
            context.bit_rate = 0 if "libx" in codecs[number] else 4_000_000
            stream.metadata["language"] = ("eng", "spa")[number]
        streams[1].codec_context.sample_aspect_ratio = aspect
        voice = container.add_stream(sound, 48000, layout="mono")
        for time, (number, stream) in itertools.product(range(6), enumerate(streams)):
            noise = np.random.default_rng(time).normal(0, 8, (32, stream.codec_context.width))
            frame = av.VideoFrame.from_ndarray((60 + 40 * number + noise).astype("u1"), "gray")
            frame.pts = time
            container.mux(stream.encode(frame))
        tone = av.AudioFrame.from_ndarray(np.sin(np.arange(11520, dtype="f4") / 9)[None] / 2, "fltp", "mono")
        tone.sample_rate, tone.pts = 48000, 0
        container.mux(voice.encode(tone))
        for stream in (*streams, voice):
            container.mux(stream.encode(None))


def chips(path, kind=fits.ImageHDU):
    units = [fits.PrimaryHDU(header=fits.Header({"OBSERVER": MARK}))]
    for number in range(2):
        units.append(kind(field(number, 24, 24, dtype="i2"), name="SCI"))
        units.append(fits.ImageHDU(field(9, 24, 24, dtype="f4"), name="ERR"))
    table = fits.BinTableHDU.from_columns([fits.Column(MARK, "J", array=[1, 2])])
    fits.HDUList([*units, table]).writeto(path)


def layers(path):
    channels = {
        f"{layer}.{letter}": field(number, 24, 24, dtype="f4")
        for number, layer in enumerate(("diffuse", "specular", "CryptoObject00"))
        for letter in "RGB"
    }
    OpenEXR.File({"type": OpenEXR.scanlineimage, "owner": MARK}, channels).write(str(path))


def album(path):
    heif = pillow_heif.HeifFile()
    for number in range(2):
        heif.add_frombytes("RGB", (64 + 16 * number, 64), field(number, 64, 64 + 16 * number, 3).tobytes())
    heif.save(path, quality=-1, chroma=444, matrix_coefficients=0, primary_index=1)


def collection(path):
    first, second = (Heif.parse(imagecodecs.avif_encode(field(at, 32, 32 + at, 3), 100)) for at in (0, 1))
    first.adopt(second)
    path.write_bytes(first.built())


def pgms(path):
    path.write_bytes(
        b"".join(b"P5 %d 24 255\n" % (24 + at) + field(at, 24, 24 + at).tobytes() for at in (0, 1))
    )


def scenes(path):
    path.write_bytes(by_zeiss(np.stack([field(scene, 2, 2, 24, 24, dtype="u2") for scene in range(3)])))


#: How to make each file.
MAKERS = {
    "scan.tif": scan,
    "big.tif": lambda path: scan(path, bigtiff=True, byteorder=">"),
    "stacks.tif": shaped_stacks,
    "positions.ome.tif": ome_positions,
    "plate.zarr": plate,
    "old.zarr": lambda path: plate(path, 2),
    "well.zarr": lambda path: plate(path, wells=WELLS[:1]),
    "study.zip": lambda path: path.write_bytes(zipped(study_files())),
    "stacks.dcm": crossed_stacks,
    "coded.dcm": lambda path: crossed_stacks(path, pydicom.uid.RLELossless),
    "tracks.mkv": tracks,
    "tracks.mp4": lambda path: tracks(path, ("libx264", "libx265")),
    "tracks.ts": tracks,
    "tracks.avi": lambda path: tracks(path, ("mpeg4", "mpeg4"), "mp2"),
    "chips.fits": chips,
    "chips.fits.gz": chips,
    "chips.fits.fz": lambda path: chips(path, fits.CompImageHDU),
    "layers.exr": layers,
    "album.heic": album,
    "two.avif": collection,
    "two.pgm": pgms,
    "scenes.czi": scenes,
    "series.lif": lambda path: path.write_bytes(
        as_lif(*(field(at, 2, 2, 16, 16 + at, dtype="u2") for at in (0, 1)))
    ),
}


def made(folder, name):
    MAKERS[name](folder / name)
    return folder / name


def all_images(path):
    """In the file's order. A plain TIFF's are its pages, and DICOM's its frames."""
    name = path.name
    if name.endswith(".tif"):
        with tifffile.TiffFile(path) as tiff:
            return [each.asarray() for each in (tiff.series if tiff.is_ome or tiff.is_shaped else tiff.pages)]
    if name.endswith(".zarr"):
        arrays = zarr.open_group(path, mode="r").members(max_depth=None)
        return [
            each[:] for key, each in sorted(arrays) if isinstance(each, zarr.Array) and "labels" not in key
        ]
    if name.endswith(".zip"):
        with zipfile.ZipFile(path) as archive:
            return [
                pydicom.dcmread(io.BytesIO(archive.read(each))).pixel_array for each in archive.namelist()
            ]
    if name.endswith(".dcm"):
        return list(pydicom.dcmread(path).pixel_array)
    if ".fits" in name:
        with fits.open(path) as units:
            units.verify("exception")
            return [each.data.copy() for each in units if each.is_image and each.shape and each.name != "ERR"]
    if name.endswith(".exr"):
        channels = OpenEXR.File(str(path)).channels()
        return [channels[layer].pixels for layer in sorted(channels)[1:]]
    if name.endswith(".heic"):
        return [np.array(each) for each in pillow_heif.open_heif(path)]
    if name.endswith(".avif"):
        with av.open(str(path)) as container:
            return [frame.to_ndarray(format="rgb24") for frame in container.decode(container.streams.video)]
    if name.endswith(".pgm"):
        return list(_netpbm(path.read_bytes()))
    with av.open(str(path)) as container:
        frames = {stream.index: [] for stream in container.streams.video}
        for packet in container.demux(container.streams.video):
            frames[packet.stream.index] += [frame.to_ndarray(format="gray") for frame in packet.decode()]
    return [*map(np.stack, frames.values())]


def _netpbm(data):
    while data:
        header = re.match(rb"P5\s(?:#.*\n)*(\d+)\s(\d+)\s255\s", data)
        width, height = map(int, header.groups())
        yield np.frombuffer(data, "u1", width * height, header.end()).reshape(height, width)
        data = data[header.end() + width * height :]


def assert_all_restored(before, after):
    assert [each.shape for each in after] == [each.shape for each in before]
    for old, new in zip(before, after, strict=True):
        assert abs(new.mean() - old.mean()) < 2.5
        assert new.std() < 0.6 * old.std()
