import gzip
import io
import zipfile
from dataclasses import replace

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid
from pydicom.encaps import encapsulate

import pellucid
from pellucid.formats.scaling import Scaling
from tests.formats.files import (
    by_pydicom,
    dicom_dataset,
    distance,
    encoded,
    enhanced,
    noisy,
    ramp,
    read,
    rewritten,
    scattered,
    zipped,
)

AFFINE = np.array([[0, -2, 0, 10], [1, 0, 0, -20], [0, 0, 5, 30], [0, 0, 0, 1.0]])


def nifti(samples, kind=nibabel.Nifti1Image, scaling=(None, None)):
    image = kind(samples, AFFINE)
    image.header.set_slope_inter(*scaling)
    image.header["descrip"] = b"Someone"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"Somewhere"))
    return image.to_bytes()


def dicom_of(data):
    return pydicom.dcmread(io.BytesIO(data))


@given(
    dtype=st.sampled_from(["u1", "i2", "u2", "i4", "u4"]),
    slope=st.sampled_from([1e-6, 0.0754, 1.0, -2.0, 1e4]),
    steps=st.sampled_from([0, -1024, 41000.5, 1e7]),
)
def test_scaling_is_exact_and_never_wraps(dtype, slope, steps):
    scaling, stored = Scaling(np.dtype(dtype), slope, slope * steps), scattered(200, dtype=dtype)
    assert np.array_equal(scaling.stored(scaling.physical(stored)), stored)
    if not scaling.is_identity:
        assert sorted(scaling.stored(np.array([-1e30, 1e30]))) == [np.iinfo(dtype).min, np.iinfo(dtype).max]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_comes_back_byte_for_byte(kind, zipped):
    samples = scattered(6, 5, 3, 2, dtype=np.int16)
    data = nifti(samples, kind, (0.5, 100))
    image = read(gzip.compress(data) if zipped else data)
    assert (image.axes, image.spacing) == ("TZYX", (1, 5, 2, 1))
    assert np.array_equal(image.data, samples.T * 0.5 + 100)
    output = encoded(image)[0]
    assert (gzip.decompress(output) if zipped else output) == data
    assert b"Some" not in encoded(image, format="nifti", strip_metadata=True)[0]


def test_nifti_sigma_and_maps_are_in_physical_units():
    stored = noisy(np.tile(np.repeat(np.array([-32700, 32700], np.int16), 12), (3, 24, 1)).T, 100)
    result = pellucid.enhance(read(nifti(stored, scaling=(0.01, 5))), sigma=1.0)
    output, errors = (
        nibabel.Nifti1Image.from_bytes(encoded(result, name)[0]) for name in ("image", "uncertainty")
    )
    assert (output.get_data_dtype(), errors.get_data_dtype()) == (np.int16, np.float32)
    assert distance(output.dataobj.get_unscaled(), stored) < 600
    assert 0.05 < errors.get_fdata().mean() < 1
    assert np.array_equal(errors.affine, AFFINE)


@pytest.mark.parametrize("shape", [(5, 4), (5, 4, 1), (5, 4, 3, 1), (5, 4, 3, 1, 2)])
def test_nifti_keeps_its_number_of_axes(shape):
    data = nifti(scattered(*shape, dtype=np.float32))
    assert rewritten(data) == data


def test_a_stack_becomes_nifti_with_its_spacing_and_back():
    stack = pellucid.Image(scattered(3, 4, 5, dtype=np.uint16), "ZYX", (3.0, 2.0, 1.0))
    data = encoded(stack, format="nifti")[0]
    output = nibabel.Nifti1Image.from_bytes(data)
    assert (output.header.get_zooms(), output.get_fdata().tolist()) == ((1, 2, 3), stack.data.T.tolist())
    tiff, warnings = encoded(read(data), format="tiff")
    assert (read(tiff).spacing, "affine" in warnings) == (stack.spacing, True)


def test_dicom_is_derived_and_keeps_geometry_rescale_and_padding():
    stored = noisy(np.full((24, 24), 1000, np.int16), 20)
    stored[:4] = -2000
    geometry = {"PixelSpacing": [0.5, 0.25], "ImagePositionPatient": [1, 2, 3]}
    source = dicom_dataset(stored, RescaleSlope=2, RescaleIntercept=-1024, **geometry)
    source.add_new("PixelPaddingValue", "SS", -2000)
    image = read(by_pydicom(source))
    assert (image.nodata, image.spacing, image.data[9, 9]) == (-5024, (0.5, 0.25), 2 * stored[9, 9] - 1024)
    result = pellucid.enhance(image)
    output = dicom_of(encoded(result)[0])
    assert np.array_equal(result.certainty == 0, stored == -2000)
    assert np.array_equal(output.pixel_array == -2000, stored == -2000)
    assert output.pixel_array[4:].std() < 10
    assert (output.ImageType[0], output.ImageType[2]) == ("DERIVED", "AXIAL")
    assert output.SOPInstanceUID == output.file_meta.MediaStorageSOPInstanceUID != source.SOPInstanceUID
    assert output.SeriesInstanceUID != source.SeriesInstanceUID
    for name in ("PatientName", "RescaleSlope", "RescaleIntercept", "BitsStored", *geometry):
        assert output.get(name) == source.get(name)
    bare = encoded(result, strip_metadata=True)[0]
    assert b"Phantom" not in bare
    assert np.array_equal(read(bare).data, read(encoded(result)[0]).data)


def test_a_padding_range_comes_back_and_is_stepped_aside_from():
    source = dicom_dataset(np.array([[3, 7, 11, 50]], np.uint16), RescaleSlope=0.5, RescaleIntercept=0)
    source.add_new("PixelPaddingValue", "US", 0)
    source.add_new("PixelPaddingRangeLimit", "US", 10)
    image = read(by_pydicom(source))
    image.data[0, 2] = 4.6
    assert dicom_of(encoded(image)[0]).pixel_array.tolist() == [[3, 7, 11, 50]]


def test_12_bits_stored_in_16_never_wrap():
    stored = noisy(np.tile(np.repeat(np.array([0, 4095], np.uint16), 12), (24, 1)), 200).clip(0, 4095)
    output = dicom_of(enhanced(by_pydicom(dicom_dataset(stored, bits=12))))
    assert np.frombuffer(output.PixelData, "<u2").max() <= 4095
    assert distance(output.pixel_array, stored) < 1000


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEGLosslessSV1, lambda frame: imagecodecs.jpeg8_encode(frame, lossless=True, bitspersample=12)),
        (uid.JPEG2000Lossless, lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k")),
        (uid.RLELossless, None),
        (uid.DeflatedExplicitVRLittleEndian, None),
    ],
    ids=["jpeg-ls", "jpeg", "jpeg2000", "rle", "deflate"],
)
def test_compressed_signed_frames(syntax, encode):
    stored = ramp(3, 16, 16, dtype=np.int16, top=4000) - 2000
    dataset = dicom_dataset(stored, bits=12)
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    elif encode:
        dataset.PixelData = encapsulate([bytes(encode(frame.view(np.uint16) & 4095)) for frame in stored])
    dataset.file_meta.TransferSyntaxUID = syntax
    data = by_pydicom(dataset)
    assert (read(data).axes, read(data).data.tolist()) == ("ZYX", stored.tolist())
    assert np.array_equal(read(output := rewritten(data)).data, stored)
    assert dicom_of(output).file_meta.TransferSyntaxUID == syntax
    if syntax not in (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes):  # pydicom lacks their plugins.
        assert np.array_equal(dicom_of(output).pixel_array, stored)


def test_each_frame_of_an_enhanced_file_has_its_own_rescale():
    dataset = dicom_dataset(np.full((2, 4, 4), 10, np.uint16))
    dataset.PerFrameFunctionalGroupsSequence = [pydicom.Dataset(), pydicom.Dataset()]
    for slope, group in enumerate(dataset.PerFrameFunctionalGroupsSequence, 2):
        group.PixelValueTransformationSequence = [pydicom.Dataset()]
        group.PixelValueTransformationSequence[0].update({"RescaleSlope": slope, "RescaleIntercept": 1})
    assert read(by_pydicom(dataset)).data[:, 0, 0].tolist() == [21, 31]
    assert (dicom_of(rewritten(by_pydicom(dataset))).pixel_array == 10).all()


def test_a_palette_becomes_colour():
    dataset = dicom_dataset(ramp(8, 8), "PALETTE COLOR")
    for gain, colour in enumerate(("Red", "Green", "Blue"), 1):
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        dataset.add_new(
            f"{colour}PaletteColorLookupTableData", "OW", (np.arange(256, dtype="<u2") * gain).tobytes()
        )
    output = dicom_of(rewritten(by_pydicom(dataset)))
    assert np.array_equal(read(by_pydicom(dataset)).data, ramp(8, 8)[..., None] * [1, 2, 3])
    assert (output.PhotometricInterpretation, output.PixelData) == ("PALETTE COLOR", dataset.PixelData)
    image = read(by_pydicom(dataset))
    data, warnings = encoded(replace(image, data=image.data * 80 + 1))
    assert distance(dicom_of(data).pixel_array, image.data * 80 + 1) == 0
    assert "true colour" in warnings


def test_dicom_without_a_preamble_is_read():
    dataset, file = dicom_dataset(ramp(8, 8)), io.BytesIO()
    del dataset.file_meta
    dataset.save_as(file, implicit_vr=True)
    assert np.array_equal(dicom_of(rewritten(file.getvalue())).pixel_array, ramp(8, 8))


def slices(heights, **attributes):
    """Files whose names and numbers both run against their positions."""
    geometry = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [0.5, 0.5], **attributes}
    return {
        f"series/IM{index}": by_pydicom(
            dicom_dataset(
                np.full((6, 6), 100, np.int16),
                ImagePositionPatient=[7, 8, height],
                InstanceNumber=index,
                RescaleSlope=height,
                RescaleIntercept=0,
                **geometry,
            )
        )
        for index, height in enumerate(heights)
    }


def test_a_zipped_series_is_a_volume_in_slice_order():
    image = read(zipped({**slices([5, 1, 3]), "DICOMDIR": b"x"}))
    assert (image.axes, image.spacing, image.data[:, 0, 0].tolist()) == (
        "ZYX",
        (2, 0.5, 0.5),
        [100, 300, 500],
    )
    archive = zipfile.ZipFile(io.BytesIO(encoded(image)[0]))
    outputs = [dicom_of(archive.read(f"series/IM{index}")) for index in range(3)]
    assert [(one.ImagePositionPatient[2], one.pixel_array[0, 0]) for one in outputs] == [
        (5, 100),
        (1, 100),
        (3, 100),
    ]
    assert len({one.SeriesInstanceUID for one in outputs}) == 1
    assert len({one.SOPInstanceUID for one in outputs}) == 3
    affine = nibabel.Nifti1Image.from_bytes(encoded(image, format="nifti")[0]).affine
    assert affine[:3].tolist() == [[-0.5, 0, 0, -7], [0, -0.5, 0, -8], [0, 0, 2, 1]]


def test_repeated_positions_are_times_and_gaps_are_told():
    assert read(zipped(slices([1, 3, 1, 3, 1, 3]))).data.shape == (3, 2, 6, 6)
    assert "unevenly" in read(zipped(slices([1, 2, 3, 5]))).metadata["warnings"][0]


def test_samples_that_the_attributes_do_not_describe_become_a_secondary_capture():
    image = read(by_pydicom(dicom_dataset(ramp(8, 8), RescaleSlope=0.5, RescaleIntercept=1e7)))
    data, warnings = encoded(replace(image, data=image.data[:4]))
    assert (dicom_of(data).Modality, read(data).data.dtype) == ("OT", np.uint16)
    assert "attributes" in warnings


@pytest.mark.filterwarnings("ignore:Expected explicit VR")
def test_a_file_without_the_types_that_its_syntax_promises_is_written():
    dataset = dicom_dataset(np.arange(12, dtype="u2").reshape(3, 4), ContentDate="20200101")
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    data = by_pydicom(dataset)
    syntax = b"\x12\0" + uid.ImplicitVRLittleEndian.encode()
    data = data.replace(syntax, b"\x14\0" + uid.ExplicitVRLittleEndian.encode())
    written = dicom_of(encoded(read(data))[0])
    assert (written.PatientName, written.pixel_array.max()) == ("Phantom^Water", 11)


def test_groups_for_frames_that_are_not_there_are_ignored():
    samples = np.arange(12, dtype="u2").reshape(3, 4)
    dataset = dicom_dataset(samples, PerFrameFunctionalGroupsSequence=[pydicom.Dataset() for _ in range(3)])
    assert dicom_of(encoded(read(by_pydicom(dataset)))[0]).PixelData == samples.tobytes()
