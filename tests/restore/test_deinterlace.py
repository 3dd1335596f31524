import numpy as np
import pytest
from scipy import ndimage

import pellucid
from scenes.measures import psnr, rms
from scenes.pictures import blobs, camera


def deinterlace(frames, **options):
    return pellucid.enhance(frames, "deinterlace", axes="TYX"[-frames.ndim :], **options)


def pan(count, speed):
    scene = camera(160)
    return np.stack(
        [ndimage.shift(scene, (-0.3 * speed * time, -speed * time))[:64, :64] for time in range(count)]
    )


def weave(moments, parity):
    frames = moments[1::2].copy()
    frames[:, parity::2] = moments[0::2, parity::2]
    return frames


def line_average(frames, parity):
    averaged = ndimage.correlate1d(frames, [0.5, 0, 0.5], axis=-2, mode="mirror")
    averaged[..., parity::2, :] = frames[..., parity::2, :]
    return averaged


@pytest.mark.parametrize(("order", "parity"), [("top_first", 0), ("bottom_first", 1)])
@pytest.mark.parametrize("keep", [0, 1])
def test_either_order_is_found_and_beats_line_averaging(order, parity, keep):
    moments = pan(10, 1.3)
    frames, truth, kept = weave(moments, parity), moments[keep::2], parity ^ keep
    result = deinterlace(frames, keep=("first", "second")[keep])
    assert (result.report["field_order"], result.report["layout"]) == (order, "woven")
    assert psnr(result.image, truth) > psnr(line_average(frames, kept), truth) + 2
    np.testing.assert_array_equal(result.image[:, kept::2], frames[:, kept::2])
    assert result.certainty[:, 1 - kept :: 2].max() < result.certainty[:, kept::2].min()


def test_a_given_order_is_obeyed():
    frames = weave(pan(6, 2), 0)
    image = deinterlace(frames, field_order="bottom_first").image
    np.testing.assert_array_equal(image[:, 1::2], frames[:, 1::2])


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("parity", [0, 1])
def test_one_field_to_a_frame_is_recognised(blank, parity):
    truth = pan(6, 1)
    fields = truth.copy()
    fields[0::2, 1 - parity :: 2] = fields[1::2, parity::2] = blank
    result = deinterlace(fields, fill_missing=True)
    told = deinterlace(truth, layout="fields", field_order=("top_first", "bottom_first")[parity])
    assert result.report["layout"] == "fields"
    assert rms(result.image - told.image) < 0.1


def test_a_still_scene_keeps_its_full_resolution():
    scene = camera(64)
    scene[21, 10:50] = scene[40, 10:50] = 255
    frames = np.stack([scene] * 4)
    assert rms(deinterlace(frames).image - frames) < 0.15 * rms(line_average(frames, 0) - frames)


@pytest.mark.parametrize("count", [1, 4])
def test_fast_motion_leaves_no_comb(count):
    moments = pan(2 * count, 9)
    frames, truth = np.squeeze(weave(moments, 0)), np.squeeze(moments[::2])
    assert psnr(deinterlace(frames).image, truth) > psnr(line_average(frames, 0), truth) - 0.5


def test_a_cut_between_the_fields_of_a_frame_leaves_no_ghost():
    moments = np.stack([camera(64)] * 5 + [blobs((64, 64))] * 5)
    assert rms(deinterlace(weave(moments, 0), field_order="top_first").image[2] - moments[4]) < 4
