"""Files that hold several images, or whose image lies in several files."""

import io
import re

import numpy as np
import pydicom
import pytest
import tifffile

import pellucid
from pellucid import errors
from tests.formats.files import (
    by_pillow,
    by_pydicom,
    by_tifffile,
    dicom_dataset,
    encoded,
    ramp,
    read,
    rewritten,
    scattered,
    tiff_of,
    zipped,
)

PLANES = scattered(3, 4, 2, 8, 9, dtype=np.uint16)


def told(image):
    return " ".join(image.metadata.get("warnings", ()))


def pages(*arrays):
    with tifffile.TiffWriter(file := io.BytesIO(), shaped=False) as tiff:
        for array in arrays:
            tiff.write(array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("arrays", "main"),
    [
        ((ramp(8, 8), ramp(16, 16)), 1),
        ((ramp(16, 16), ramp(9, 9)), 0),
        ((ramp(20, 16, 3), ramp(16, 16, dtype=np.uint16)), 1),
    ],
    ids=["larger", "first", "raw beside a display page"],
)
def test_the_main_page_is_taken_with_a_warning_and_series_chooses(arrays, main):
    data = pages(*arrays)
    assert np.array_equal(read(data).data, arrays[main])
    assert "2 images" in told(read(data))
    for series, array in enumerate(arrays):
        image = pellucid.read(data, series=series)
        assert (image.data.tolist(), told(image)) == (array.tolist(), "")


@pytest.mark.parametrize("series", [1, -1, 0.5, "0", True])
def test_a_series_that_cannot_be_is_refused(series):
    with pytest.raises(pellucid.InvalidParameterError, match="series is"):
        pellucid.read(by_pillow(ramp(8, 8), "PNG"), series=series)


def test_a_scanner_keeps_its_picture_behind_a_thumbnail():
    with tifffile.TiffWriter(file := io.BytesIO(), shaped=False) as tiff:
        tiff.write(ramp(5, 7, 3), subfiletype=1, subifds=1)
        tiff.write(ramp(32, 40, 3))
    assert np.array_equal(read(file.getvalue()).data, ramp(32, 40, 3))
    assert "thumbnail" in encoded(read(file.getvalue()))[1]


def ome_file(planes, places, identity="", sizes='SizeT="3"'):
    """`places` are each run's file, first time and number of planes."""
    runs = "".join(
        f'<TiffData FirstT="{time}" IFD="0" PlaneCount="{count}">'
        f'<UUID FileName="{name}">urn:{name}</UUID></TiffData>'
        for name, time, count in places
    )
    pixels = f'ID="p" DimensionOrder="XYCZT" Type="uint16" SizeX="9" SizeY="8" SizeZ="4" SizeC="2" {sizes}'
    xml = f'<OME xmlns="x" {identity}><Image ID="i"><Pixels {pixels}>{runs}</Pixels></Image></OME>'
    return by_tifffile(planes.reshape(-1, 8, 9), photometric="minisblack", description=xml, metadata=None)


def test_an_ome_file_that_names_itself_keeps_its_axes_under_any_name():
    image = read(ome_file(PLANES, [("renamed.ome.tif", 0, 24)]))
    assert (image.axes, image.data.tolist(), told(image)) == ("TZCYX", PLANES.tolist(), "")


def test_a_set_is_read_whole_from_a_path_and_in_part_from_bytes(tmp_path):
    places = [(f"{time}.ome.tif", time, 8) for time in range(3)]
    for time, (name, *_) in enumerate(places):
        (tmp_path / name).write_bytes(ome_file(PLANES[time], places, f'UUID="urn:{name}"'))
    assert np.array_equal(read(tmp_path / "1.ome.tif").data, PLANES)
    alone = read((tmp_path / "1.ome.tif").read_bytes())
    assert (alone.axes, alone.data.tolist()) == ("ZCYX", PLANES[1].tolist())
    assert "declares 24 planes, of which 8" in told(alone)
    written = tiff_of(encoded(alone)[0])
    assert (written.series[0].shape, 'SizeT="1"' in written.ome_metadata) == ((4, 2, 8, 9), True)
    pellucid.enhance_file(tmp_path / "1.ome.tif", tmp_path / "out.npy", "steerable", strength=0)
    assert np.array_equal(np.load(tmp_path / "out.npy"), PLANES)


def test_a_set_is_looked_for_in_its_own_folder_alone(tmp_path):
    (tmp_path / "inner").mkdir()
    places = [("a.tif", 0, 8), ("../b.tif", 1, 8)]
    (tmp_path / "b.tif").write_bytes(ome_file(PLANES[1], places, sizes='SizeT="2"'))
    (tmp_path / "inner/a.tif").write_bytes(ome_file(PLANES[0], places, sizes='SizeT="2"'))
    assert np.array_equal(read(tmp_path / "inner/a.tif").data, PLANES[0])


def test_a_recording_that_was_stopped_keeps_its_whole_times():
    image = read(ome_file(PLANES.reshape(-1, 8, 9)[:19], [("a", 0, 19)]))
    assert np.array_equal(image.data, PLANES[:2])
    assert "never recorded" in told(image)


@pytest.mark.parametrize("link", [4, 8])
def test_a_list_of_pages_that_loops_is_damaged(link):
    data = bytearray(by_tifffile(ramp(8, 8), metadata=None))
    place = 10 + 12 * data[8]
    data[place : place + 4] = link.to_bytes(4, "little")
    with pytest.raises(errors.DamagedFileError, match="leads back"):
        pellucid.read(bytes(data))


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return [dataset]


AXIAL, SAGITTAL = [1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1]


def enhanced_dicom(frames):
    """Each is a height, an echo, a time and a direction. Its samples are its number."""
    dataset = dicom_dataset(np.arange(len(frames), dtype="u2")[:, None, None] * np.ones((4, 5), "u2"))
    dataset.update({"SOPClassUID": pydicom.uid.EnhancedMRImageStorage, "PulseSequenceName": "made up"})
    dataset.SharedFunctionalGroupsSequence = item(PixelMeasuresSequence=item(PixelSpacing=[0.5, 0.5]))
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, height]),
            PlaneOrientationSequence=item(ImageOrientationPatient=direction),
            MREchoSequence=item(EffectiveEchoTime=echo),
            FrameContentSequence=item(TemporalPositionIndex=time),
            MRImageFrameTypeSequence=item(FrameType=["ORIGINAL", "PRIMARY", "T2", "NONE"]),
        )[0]
        for height, echo, time, direction in frames
    ]
    return by_pydicom(dataset)


def test_enhanced_dicom_has_axes_for_times_and_echoes_and_is_stored_as_it_came():
    data = enhanced_dicom(
        [(3 * z, echo, time, AXIAL) for z in range(3) for echo in (5, 9) for time in (1, 2)]
    )
    image = read(data)
    assert (image.axes, image.spacing[1:]) == ("TCZYX", (3, 0.5, 0.5))
    assert np.array_equal(image.data[..., 0, 0], np.arange(12).reshape(3, 2, 2).T)
    written, warnings = encoded(image)
    output = pydicom.dcmread(io.BytesIO(written))
    assert (output.pixel_array[:, 0, 0].tolist(), warnings) == (list(range(12)), "")
    assert output.PerFrameFunctionalGroupsSequence[5].MRImageFrameTypeSequence[0].FrameType[0] == "DERIVED"
    assert output.OriginalAttributesSequence[0].ModifiedAttributesSequence[0].PulseSequenceName == "made up"
    assert "SourceImageSequence" not in output


def test_stacks_that_face_different_ways_are_series():
    data = enhanced_dicom([(z, 5, 1, SAGITTAL) for z in range(2)] + [(-z, 5, 1, AXIAL) for z in range(3)])
    assert read(data).data[:, 0, 0].tolist() == [2, 3, 4]
    assert read(rewritten(data)).data[:, 0, 0].tolist() == [2, 3, 4]
    assert pellucid.read(data, series=0).data[:, 0, 0].tolist() == [0, 1]


def slice_at(height, direction=AXIAL, **attributes):
    place = {"ImagePositionPatient": [0, 0, height], "ImageOrientationPatient": direction}
    return by_pydicom(dicom_dataset(np.full((6, 6), height, "u2"), **place, **attributes))


@pytest.mark.parametrize(
    "scout", [{"direction": SAGITTAL}, {"SeriesInstanceUID": "1.2.9"}, {"ImageType": "LOCALIZER"}]
)
def test_a_zipped_series_leaves_out_its_scout(scout):
    data = zipped({"0": slice_at(9, **scout), **{str(height): slice_at(height) for height in (1, 2, 3)}})
    assert read(data).data[:, 0, 0].tolist() == [1, 2, 3]
    assert "2 images" in told(read(data))
    assert pellucid.read(data, series=0).data.tolist() == [[9] * 6] * 6


def test_zipped_volumes_are_times():
    data = zipped({f"{time}.dcm": enhanced_dicom([(z, 5, time, AXIAL) for z in range(3)]) for time in (1, 2)})
    assert (read(data).axes, read(data).data.shape) == ("TZYX", (2, 3, 4, 5))
    assert np.array_equal(read(rewritten(data)).data, read(data).data)


def test_other_settings_make_another_series():
    def series(height, **params):
        data = encoded(pellucid.enhance(read(slice_at(height)), "steerable", **params))[0]
        return pydicom.dcmread(io.BytesIO(data)).SeriesInstanceUID

    assert series(1, sigma=2) == series(2, sigma=2) != series(1, sigma=3)


def test_a_stereo_pair_is_no_sequence():
    data = encoded(pellucid.Image(np.stack([ramp(16, 16, 3), 255 - ramp(16, 16, 3)]), "TYXC"), format="heic")[
        0
    ]
    assert read(data).axes == "TYXC"
    # A group of both is added at the end of a copy of `meta`, which is put last so that nothing moves.
    start = re.search(b"meta", data).start() - 4
    meta = data[start + 8 : start + int.from_bytes(data[start : start + 4])]
    group = b"\0\0\0\x24grpl\0\0\0\x1cster" + np.array([0, 99, 2, 1, 2], ">u4").tobytes()
    pair = data.replace(b"meta", b"free", 1) + (len(meta + group) + 8).to_bytes(4) + b"meta" + meta + group
    assert (read(pair).axes, "2 images" in told(read(pair))) == ("YXC", True)
    assert pellucid.read(pair, series=1).data[0, 0, 0] > 200
