"""What is written has the attributes that its class requires (PS3.3). dciodvfy judges too, if it is there."""

import io
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid
from pydicom.pixels import apply_modality_lut

import pellucid
from tests.formats.files import by_pydicom, dicom_dataset, distance, encoded, ramp, read, scattered


def opened(data):
    return pydicom.dcmread(io.BytesIO(data))


def errors_in(data, folder):
    if not shutil.which("dciodvfy"):
        return set()
    (folder / "judged.dcm").write_bytes(data)
    told = subprocess.run(["dciodvfy", folder / "judged.dcm"], capture_output=True, text=True, check=False)
    return {line for line in told.stderr.splitlines() if line.startswith("Error")}


@pytest.mark.parametrize("strip", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX"])
def test_a_secondary_capture_is_complete_and_exact(axes, dtype, strip, tmp_path):
    samples = scattered(*(3, 6, 8)[-len(axes) :], dtype=dtype)
    data = encoded(read(encoded(pellucid.Image(samples, axes), format="dicom")[0]), strip_metadata=strip)[0]
    dataset = opened(data)
    assert {"InstanceNumber", "Laterality", "PatientOrientation", "ConversionType"} <= set(dataset.dir())
    if len(axes) > 2:
        assert (dataset.PixelRepresentation, dataset.PresentationLUTShape) == (0, "IDENTITY")
        assert (dataset.BurnedInAnnotation, dataset.RescaleType) == ("YES", "US")
    np.testing.assert_array_equal(apply_modality_lut(dataset.pixel_array, dataset), samples)
    np.testing.assert_array_equal(read(data).data, samples, strict=True)
    assert not errors_in(data, tmp_path)


def test_frames_get_the_tones_and_the_depth_that_their_class_allows(tmp_path):
    grey, colour = ramp(3, 6, 8), ramp(3, 6, 8, 3, dtype="u2")
    inverted = pellucid.Image(grey, "ZYX", metadata={"inverted": True})
    for image, expected, told in [
        (inverted, 255 - grey, "inverted"),
        (pellucid.Image(colour, "TYXC"), colour / 257, "0 to 255"),
    ]:
        data, warnings = encoded(image, format="dicom")
        assert distance(opened(data).pixel_array, expected) <= 0.5
        assert (told in warnings, errors_in(data, tmp_path)) == (True, set())


def code(scheme, value):
    item = Dataset()
    item.CodingSchemeDesignator, item.CodeValue, item.CodeMeaning = scheme, value, "Zebedee"
    return item


@pytest.mark.parametrize(
    ("kind", "kept", "emptied"),
    [
        (uid.CTImageStorage, {"KVP": 120, "AcquisitionNumber": 2, "PatientPosition": "FFS"}, "Manufacturer"),
        (uid.MRImageStorage, {"ScanningSequence": ["SE", "IR"], "RepetitionTime": 900}, "ScanOptions"),
        (uid.NuclearMedicineImageStorage, {"NumberOfDetectors": 2}, "PositionReferenceIndicator"),
        (uid.RTDoseStorage, {"Modality": "RTDOSE", "DoseType": "PHYSICAL"}, "OperatorsName"),
    ],
    ids=["CT", "MR", "NM", "dose"],
)
def test_stripping_keeps_what_the_class_requires(kind, kept, emptied, tmp_path):
    given = dicom_dataset(ramp(6, 8, dtype="u2"), SOPClassUID=kind, **kept, **{emptied: "ZEBEDEE"})
    given.AnatomicRegionSequence = [code("SCT", "10200004"), code("99OWN", "ZEBEDEE")]
    source = by_pydicom(given)
    data = encoded(read(source), strip_metadata=True)[0]
    dataset = opened(data)
    assert ({name: dataset.get(name) for name in kept}, dataset[emptied].is_empty) == (kept, True)
    assert [item.CodeMeaning for item in dataset.AnatomicRegionSequence] == ["Liver", "Removed"]
    assert b"ZEBEDEE" not in data.upper()
    assert errors_in(data, tmp_path) <= errors_in(source, tmp_path)


def test_an_enhanced_image_gets_dummies_where_it_needs_values():
    named = {"DeviceSerialNumber": "ZEBEDEE", "ContentDate": "20240229", "FrameOfReferenceUID": "1.2.3.4"}
    given = dicom_dataset(ramp(2, 6, 8, dtype="u2"), SOPClassUID=uid.EnhancedMRImageStorage, **named)
    dataset = opened(encoded(read(by_pydicom(given)), strip_metadata=True)[0])
    assert all(dataset.get(name) not in (None, "", value) for name, value in named.items())
