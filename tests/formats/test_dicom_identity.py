"""An archive merges what shares a SeriesInstanceUID, and overwrites what shares a SOPInstanceUID."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pydicom

import pellucid
from tests.formats.files import by_pydicom, dicom_dataset, encoded, noisy, ramp, read, zipped


def slice_at(height):
    place = {"ImagePositionPatient": [0, 0, height], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    return by_pydicom(dicom_dataset(noisy(ramp(24, 24, dtype="u2", top=900), 30, height), **place))


def written(result):
    data = encoded(result)[0]
    if not data.startswith(b"PK"):
        return [pydicom.dcmread(io.BytesIO(data))]
    archive = zipfile.ZipFile(io.BytesIO(data))
    return [pydicom.dcmread(io.BytesIO(archive.read(name))) for name in archive.namelist()]


def assert_apart(results):
    every = [written(result) for result in results]
    series = [{file.SeriesInstanceUID for file in files} for files in every]
    assert [len(each) for each in series] == [1] * len(every)
    assert len(set.union(*series)) == len(every)
    assert len({file.SOPInstanceUID for files in every for file in files}) == sum(map(len, every))


def restored(image, **options):
    return pellucid.enhance(image, "steerable", sigma=30, **options)


def test_each_result_of_a_zipped_series_is_one_series_of_its_own():
    image = read(zipped({f"{height}.dcm": slice_at(height) for height in range(3)}))
    mask = np.zeros(image.data.shape, bool)
    mask[2, 4:9, 4:9] = True
    results = [restored(image), restored(image, mask=mask), restored(image, mask=mask[::-1])]
    assert_apart([image, replace(image, data=image.data + 1), *results, restored(read(slice_at(0)))])


def test_samples_that_the_caller_changed_are_another_series():
    image = read(slice_at(0))
    assert_apart([image, replace(image, data=image.data + 1), replace(image, data=image.data + 2)])


def test_slices_that_are_only_written_again_stay_one_series():
    assert len({written(read(slice_at(height)))[0].SeriesInstanceUID for height in range(3)}) == 1


def test_slices_restored_one_by_one_are_a_series_for_each_way_of_doing_it():
    mask = np.zeros((24, 24), bool)
    mask[4:9, 4:9] = True
    ways = [{}, {"mask": mask}, {"mask": mask[::-1]}, {"certainty": 1 - mask / 2}, {"spacing": (1, 3)}]
    first, second = read(slice_at(0)), read(slice_at(1))
    results = [restored(first, **way) for way in ways]
    others = [replace(first, data=results[0].image), replace(first, nodata=int(first.data[5, 5]))]
    assert_apart([*results, *map(restored, others)])
    for way, result in zip(ways, results, strict=True):
        assert written(result)[0].SeriesInstanceUID == written(restored(second, **way))[0].SeriesInstanceUID
