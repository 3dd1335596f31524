"""No region or scene of a written file is further from the truth than the input was."""

import io
import zipfile

import av
import imagecodecs
import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageSequence
from pydicom.encaps import encapsulate, generate_frames
from skimage import data as samples

import pellucid
from pellucid.formats import lazy
from pellucid.parts import local
from tests.formats.files import (
    animation,
    by_pillow,
    by_pydicom,
    by_tifffile,
    dicom_dataset,
    encoded,
    noisy,
    read,
    zipped,
)

pytestmark = pytest.mark.slow

PHOTO = samples.astronaut()
SUBJECT = np.s_[..., 64:128, 192:256, :]


def regional_errors(frames, truth):
    squares = np.square(np.reshape(frames, truth.shape).astype(float) - truth).mean(-1)
    *_, height, width = squares.shape
    return squares.reshape(-1, height // 32, 32, width // 32, 32).mean((2, 4))


def assert_no_worse(written, before, truth):
    """Beyond what rounding adds, and the chance in a region's own noise."""
    after, before = regional_errors(written, truth), regional_errors(before, truth)
    assert (after <= 1.15 * before + 0.7).all()
    assert (after.mean((1, 2)) <= 1.03 * before.mean((1, 2)) + 0.3).all()


def restored(data, truth, treated=...):
    """A good restorer's result, which leaves all that is not `treated` as it came."""
    source = read(data)
    truth, image = truth.reshape(source.data.shape), source.data.copy()
    image[treated] = np.rint(truth + 0.4 * (source.data - truth.astype(float)))[treated]
    error = float(np.sqrt(np.square(image - truth.astype(float)).mean()))
    return pellucid.Result({"image": image}, {"rms": {"change": 1, "error": error}}, source=source)


def pillow_frames(data):
    return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))])


def as_heic(picture):
    file = io.BytesIO()
    pillow_heif.from_bytes("RGB", picture.shape[1::-1], picture.tobytes()).save(
        file, quality=70, enc_params={"preset": "ultrafast"}
    )
    return file.getvalue()


def as_dicom(picture):
    dataset = dicom_dataset(picture, "RGB")
    dataset.PhotometricInterpretation = "YBR_FULL_422"
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGBaseline8Bit
    dataset.PixelData = encapsulate([by_pillow(picture, "JPEG", quality=92, subsampling=1)])
    return by_pydicom(dataset)


def dicom_samples(data):
    dataset = pydicom.dcmread(io.BytesIO(data))
    space = "RGB" if dataset.PhotometricInterpretation == "RGB" else "YCBCR"
    frame = next(generate_frames(dataset.PixelData, number_of_frames=1))
    return imagecodecs.jpeg8_decode(frame, colorspace=space, outcolorspace="RGB")


def in_tiff(**options):
    return lambda picture: by_tifffile(picture, **options), lambda data: tifffile.imread(io.BytesIO(data))


PICTURES = {
    "jpeg": (lambda picture: by_pillow(picture, "JPEG", quality=95, subsampling=0), pillow_frames),
    "jpeg 4:2:0": (lambda picture: by_pillow(picture, "JPEG", quality=88), pillow_frames),
    "webp": (lambda picture: by_pillow(picture, "WEBP", quality=92), pillow_frames),
    "avif": (lambda picture: by_pillow(picture, "AVIF", quality=90, speed=10), pillow_frames),
    "heic": (as_heic, lambda data: np.asarray(pillow_heif.open_heif(data))),
    "jxl": (lambda picture: imagecodecs.jpegxl_encode(picture, 95, effort=3), imagecodecs.jpegxl_decode),
    "gif": (lambda picture: by_pillow(picture, "GIF"), pillow_frames),
    "jpeg in tiff": in_tiff(compression="jpeg", tile=(128, 128)),
    "webp in tiff": in_tiff(compression="webp", compressionargs={"level": 92, "lossless": False}),
    "dicom": (as_dicom, dicom_samples),
    "zip": (
        lambda picture: zipped({"1.jpg": by_pillow(picture, "JPEG", quality=92)}),
        lambda data: pillow_frames(zipfile.ZipFile(io.BytesIO(data)).read("1.jpg")),
    ),
}


def on_plain_ground():
    """The ground is noisy, so restoring changes much. The subject is clean, and too small to be sampled."""
    truth = np.full((320, 448, 3), 170, np.uint8)
    truth[SUBJECT] = PHOTO[90:154, 190:254]
    picture = noisy(truth, 10)
    picture[SUBJECT] = noisy(truth[SUBJECT], 2)
    return truth, picture


@pytest.mark.parametrize("name", PICTURES)
def test_a_small_subject_on_a_plain_ground(name):
    (make, decode), (truth, picture) = PICTURES[name], on_plain_ground()
    written = encoded(restored(data := bytes(make(picture)), truth))[0]
    assert_no_worse(decode(written), decode(data), truth)


@pytest.mark.parametrize("name", PICTURES)
def test_what_restoring_left_alone(name):
    (make, decode), truth = PICTURES[name], PHOTO[32:160, 160:288]
    result = restored(data := bytes(make(noisy(truth, 4))), truth, np.s_[..., :32, :32, :])
    assert_no_worse(decode(encoded(result)[0]), decode(data), truth)


@settings(max_examples=10)
@given(
    st.integers(0, 9), st.integers(0, 13), st.integers(60, 98), st.sampled_from([0, 1, 2]), st.integers(0, 12)
)
def test_wherever_the_detail_lies(row, column, quality, subsampling, sigma):
    truth = np.full((320, 448, 3), 90, np.uint8)
    truth[32 * row :, 32 * column :][:32, :32] = PHOTO[100:132, 190:222]
    data = by_pillow(noisy(truth, sigma), "JPEG", quality=quality, subsampling=subsampling)
    assert_no_worse(pillow_frames(encoded(restored(data, truth))[0]), pillow_frames(data), truth)


def test_a_jpeg_with_one_spot_mended_stays_about_as_large():
    truth = PHOTO[:256, :256]
    data = by_pillow(noisy(truth, 4), "JPEG", quality=85, subsampling=0, optimize=True)
    assert len(encoded(restored(data, truth, np.s_[:4, :4]))[0]) < 1.3 * len(data)


def pan(count, blank=()):
    frames = np.array([PHOTO[60:124, 150 + 2 * time :][:, :96] for time in range(count)])
    frames[list(blank)] = 0
    return frames


def shot(truth, sigma=5):
    return noisy(truth, sigma) * truth.any((1, 2, 3), keepdims=True)


@pytest.mark.parametrize("format", ["WEBP", "AVIF"])
def test_an_animation_with_a_blank_middle(format):
    data = animation(shot(truth := pan(5, [2])), format, quality=95)
    assert_no_worse(pillow_frames(encoded(restored(data, truth))[0]), pillow_frames(data), truth)


def test_avif_has_no_tint():
    picture = noisy(np.full((64, 64, 3), 128, np.uint8), 20)
    written = pillow_frames(encoded(picture, format="avif", quality=95)[0])[0]
    assert np.abs((written - picture.astype(float)).mean((0, 1))).max() < 0.25


def clip(frames, container, codec, layout="yuv420p", times=None, **options):
    with av.open(file := io.BytesIO(), "w", container) as output:
        stream = output.add_stream(codec, 25, options)
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = *frames.shape[1:3], layout
        for picture, time in zip(frames, times or range(len(frames)), strict=True):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24").reformat(format=layout)
            frame.pts = time
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return file.getvalue()


def played(data):
    """Each frame's luma and time, and the codec."""
    with av.open(io.BytesIO(data)) as container:
        frames = list(container.decode(video=0))
        luma = np.array([frame.to_ndarray(format="yuv420p")[: frame.height, :, None] for frame in frames])
        return luma, [frame.time for frame in frames], container.streams.video[0].codec_context.name


def true_luma(frames):
    return played(clip(frames, "matroska", "ffv1"))[0]


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(lazy, "_LONGEST_RUN", 12)


FINE = {"qmin": "2", "qmax": "2", "b": "100M"}
CLIPS = {
    "mp4": ("mp4", "libx264", {"crf": "12"}),
    "mov": ("mov", "libx265", {"crf": "12", "preset": "ultrafast", "x265-params": "log-level=none"}),
    "webm": ("webm", "libvpx-vp9", {"crf": "10", "b": "0", "cpu-used": "8"}),
    "ts": ("mpegts", "libx264", {"crf": "12"}),
    "avi": ("avi", "mpeg4", FINE),
    "mkv": ("matroska", "libvpx", {"b": "5M"}),
    "mpg": ("mpeg", "mpeg2video", FINE),
}


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("suffix", CLIPS)
def test_a_clip_with_blank_scenes(suffix, tmp_path):
    container, codec, options = CLIPS[suffix]
    truth = pan(30, [*range(14), *range(17, 23)])
    data = clip(shot(truth, 10), container, codec, **options)
    pellucid.enhance_file(data, path := tmp_path / f"out.{suffix}", "steerable", sigma=5)
    (after, times, codec), (before, own_times, own_codec) = played(path.read_bytes()), played(data)
    assert_no_worse(after, before, true_luma(truth))
    assert (np.diff(times).round(3).tolist(), codec) == (np.diff(own_times).round(3).tolist(), own_codec)


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("container", ["mp4", "matroska"])
def test_a_scene_that_was_left_alone_costs_the_others_nothing(container):
    times = np.cumsum([0, *[1, 1, 7, 1, 2] * 7]).tolist()
    data = clip(shot(truth := pan(36), 8), container, "libx264", times=times, crf="14")
    written = encoded(restored(data, truth, np.s_[12:]))[0]
    assert_no_worse(read(written).data, read(data).data, truth)
    assert played(written)[1] == played(data)[1]
    with av.open(io.BytesIO(written)) as opened:
        sizes = [packet.size for packet in opened.demux(video=0)]
    assert sum(sizes[12:24]) < 0.85 * sum(sizes[:12])


def test_prores_gets_finer_steps_and_stays_prores(tmp_path):
    data = clip(shot(truth := pan(4), 10), "mov", "prores_ks", "yuv422p10le", profile="proxy")
    pellucid.enhance_file(data, path := tmp_path / "out.mov", "steerable", sigma=3)
    assert played(path.read_bytes())[2] == "prores"
    assert_no_worse(played(path.read_bytes())[0], played(data)[0], true_luma(truth))


def test_a_codec_that_is_too_coarse_gives_way_or_is_named():
    truth = pan(4)
    result = restored(animation(shot(truth), "WEBP", quality=98, duration=80), truth, np.s_[0, 0])
    written, warnings = encoded(result, format="avi")
    assert (played(written)[2], "mpeg4" in warnings) == ("h264", False)
    assert "loses more in places" in encoded(result, format="mpeg")[1]


def test_a_tiff_in_parts(tmp_path, monkeypatch):
    truth = np.full((6, 320, 448, 1), 170, np.uint8)
    truth[4][SUBJECT] = PHOTO[90:154, 190:254, :1]
    data = by_tifffile(noisy(truth[..., 0], 4), compression="jpeg", photometric="minisblack")
    (tmp_path / "in.tif").write_bytes(data)
    made, restore = [], local.restore_part
    monkeypatch.setattr(local, "restore_part", lambda *given: made.append(given[2]) or restore(*given))
    report = pellucid.enhance_file(
        tmp_path / "in.tif", tmp_path / "out.tif", "steerable", sigma=3, independent="Z", memory="410MB"
    )
    assert len(made) == report["parts"]["count"] > 1
    with tifffile.TiffFile(tmp_path / "out.tif") as written:
        assert written.pages[0].compression == tifffile.COMPRESSION.JPEG
        assert_no_worse(written.asarray(), tifffile.imread(io.BytesIO(data)), truth)
