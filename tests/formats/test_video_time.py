"""The law of clips: as many frames come out as went in, each at its time against the sound.

A frame's brightness tells its number, and the sound has a beep at each recording's marked frame. FFmpeg reads
the results by itself, with none of Pellucid's code.
"""

import io
import re
from fractions import Fraction
from itertools import product

import av
import numpy as np
import pytest
from PIL import Image

import pellucid
from pellucid.formats.reading import read_lazily
from tests.formats.files import animation, encoded, read

RATE, STEP = 48000, 40
MUXERS = {"mkv": "matroska", "wmv": "asf", "y4m": "yuv4mpegpipe"}
SOURCES = {
    "mp4": ("libx264", "aac"),
    "mov": ("mpeg4", "pcm_s16le"),
    "mkv": ("libx264", "flac"),
    "webm": ("libvpx-vp9", "libopus"),
    "mpegts": ("libx264", "mp2"),
    "flv": ("libx264", "aac"),
    "wmv": ("wmv2", "wmav2"),
}
STAMPED = ["mp4", "mov", "mkv", "webm", "avi", "mpegts", "mpeg", "wmv", "flv"]


def level(number):
    return 24 + 5 * (number % 40)


def recording(
    format, times, sound=(0, 1), beep=None, first=0, codecs=None, size=(32, 48), rate=25, hertz=RATE
):
    """Frames at these milliseconds, and sound between two times in seconds, with a beep at a third."""
    file, (picture_codec, sound_codec) = io.BytesIO(), codecs or SOURCES[format]
    with av.open(file, "w", MUXERS.get(format, format)) as output:
        options = {"bf": "2", "g": "8", "b": "2M"} if picture_codec != "wmv2" else {"b": "2M"}
        if format == "mpeg":  # At a disc's constant rate, every frame is long enough to have a stamp.
            options |= {"b": "800k", "minrate": "800k", "maxrate": "800k", "bufsize": "40k"}
        video = output.add_stream(picture_codec, rate, options, height=size[0], width=size[1])
        video.codec_context.pix_fmt = "yuv420p"
        video.codec_context.time_base = Fraction(1, 25 if format in ("mpeg", "avi") else 1000)
        audio = sound and output.add_stream(
            sound_codec,
            hertz,
            {"aac_coder": "fast"} if sound_codec == "aac" else {},
            layout="mono",
            bit_rate=96000,
        )
        packets = []
        for number, time in enumerate(times, first):
            noise = np.random.default_rng(number).permutation(np.resize([-9, -3, 3, 9], np.prod(size)))
            frame = av.VideoFrame.from_ndarray((level(number) + noise.reshape(size)).astype("u1"), "gray")
            frame.pts, frame.time_base = int(time), Fraction(1, 1000)
            packets += video.encode(frame)
        packets += video.encode()
        if audio:
            seconds = np.arange(round(sound[0] * RATE), round(sound[1] * RATE)) / RATE
            at = sum(sound) / 2 if beep is None else beep
            tone = 0.8 * np.sin(6000 * seconds) * ((seconds >= at) & (seconds < at + 0.05))
            frame = av.AudioFrame.from_ndarray(tone.astype("f4")[None], "fltp", "mono")
            frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), round(sound[0] * RATE)
            resampler = av.AudioResampler("fltp", "mono", hertz, 960)
            for part in (*resampler.resample(frame), *resampler.resample(None), None):
                packets += audio.encode(part)
        output.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return file.getvalue()


def played(data, format):
    """Each frame's brightness, each frame's time, and the time of each beep."""
    levels, times, loud = [], [], []
    with av.open(io.BytesIO(data), format=MUXERS.get(format, format)) as container:
        for packet in container.demux():
            for frame in packet.decode():
                if isinstance(frame, av.VideoFrame):
                    levels.append(frame.to_ndarray(format="rgb24").mean())
                    times.append(frame.time)
                else:
                    samples = frame.to_ndarray()[
                        0, :: 1 if frame.format.is_planar else len(frame.layout.channels)
                    ]
                    full = np.iinfo(samples.dtype).max if samples.dtype.kind == "i" else 1
                    loud += list(frame.time + np.flatnonzero(np.abs(samples / full) > 0.3) / frame.rate)
        codec = container.streams.video[0].codec_context.name
    # These state only when a frame is decoded. Unlike players, PyAV guesses that H.264 is shown later.
    if format in ("avi", "wmv") and codec == "h264":
        with av.open(io.BytesIO(data)) as container:
            times = [float(each.dts * each.time_base) for each in container.demux(video=0) if each.size]
    beeps = [time for time, before in zip(loud, [-9, *loud], strict=False) if abs(time - before) > 0.1]
    return np.array(levels), np.array(times), np.array(beeps)


def assert_frames(levels, count):
    assert len(levels) == count
    np.testing.assert_allclose(levels, [level(number) for number in range(count)], atol=2.4)


# In seconds. Encoders of sound add a run-up that most containers cannot state: AAC's is 0.021.
IN_STEP = 0.03


@pytest.mark.parametrize("target", STAMPED)
@pytest.mark.parametrize("source", SOURCES)
def test_every_frame_keeps_its_time_against_the_sound(source, target):
    random = np.random.default_rng([*(source + target).encode()])
    steps = [[STEP] * 15, STEP * random.choice([1, 1, 1, 2, 5], 15), random.integers(20, 90, 15)]
    times = random.choice([0, 130, 520]) + np.cumsum([0, *steps[random.integers(3)]])
    start = random.choice([0, 0.3, 0.7])
    given = recording(source, times, (start, start + random.choice([0.3, 2])))
    _, before, beep = played(given, source)
    levels, after, heard = played(encoded(read(given), format=target)[0], target)
    assert_frames(levels, len(times))
    np.testing.assert_allclose(after - after[0], before - before[0], atol=0.006)
    np.testing.assert_allclose(heard - after[0], beep - before[0], atol=IN_STEP)


@pytest.mark.parametrize("target", ["mxf", "dv"])
@pytest.mark.parametrize("sound", [(0.4, 0.6), (0.6, 0.8), (0, 1), (0.4, 1.4)], ids=str)
def test_sound_that_is_kept_frame_by_frame_is_filled_or_cut(sound, target):
    times, size = 400 + STEP * np.arange(14), (576, 720) if target == "dv" else (32, 48)
    given = recording("mkv", times, sound, beep=sound[1] - 0.15 if sound[1] < 1.4 else 0.5, size=size)
    data, warnings = encoded(read(given), format=target)
    (_, before, beep), (levels, after, heard) = played(given, "mkv"), played(data, target)
    assert_frames(levels, len(times))
    np.testing.assert_allclose(heard - after[0], beep - before[0], atol=0.002)
    assert ("no place for 0.4" in warnings) == (sound in ((0, 1), (0.4, 1.4)))


@pytest.mark.parametrize("target", ["mxf", "y4m", "h264"])
@pytest.mark.parametrize("times", [[0, *range(67, 1000, 33)], [0, 33, 400, 433, 467, 900, 1111]], ids=len)
def test_a_format_of_one_rate_keeps_every_frame_and_the_length(times, target):
    data, warnings = encoded(read(recording("mkv", times, None, rate=Fraction(30000, 1001))), format=target)
    assert "uneven timing" in warnings
    with av.open(io.BytesIO(data), format=MUXERS.get(target, target)) as container:
        assert_frames([each.to_ndarray(format="rgb24").mean() for each in container.decode()], len(times))
        stream = container.streams.video[0]
        rate = stream.codec_context.framerate if target == "h264" else stream.guessed_rate
    assert (len(times) - 1) / rate == pytest.approx(times[-1] / 1000, abs=0.05)


UNEVEN = {
    "pause": [*range(0, 200, STEP), *range(600, 800, STEP)],
    "quick then slow": [0, 17, 33, 50, 67, 83, 200, 400, 600, 700],
    "slow": [*range(0, 800, 125)],
}


def shown_from(levels, times):
    """The time at which each of the input's frames first appears."""
    firsts = np.flatnonzero(np.diff(levels, prepend=-9) > 2.5)
    assert_frames(levels[firsts], len(firsts))
    return times[firsts] - times[0]


@pytest.mark.parametrize(
    ("kind", "target"),
    [*product(["pause", "quick then slow"], ["mxf", "y4m"]), ("pause", "dv"), ("slow", "dv")],
)
def test_a_format_of_one_rate_repeats_frames_to_stay_with_the_sound(kind, target):
    times, size = np.array(UNEVEN[kind]), (576, 720) if target == "dv" else (32, 48)
    data, warnings = encoded(read(recording("mkv", times, (0, 0.8), 0.6, size=size)), format=target)
    levels, after, heard = played(data, target)
    np.testing.assert_allclose(shown_from(levels, after), times / 1000, atol=0.025)
    np.testing.assert_allclose(heard - after[0], [0.6] * (target != "y4m"), atol=0.002)
    assert f"{len(times)} became {len(levels)}" in warnings


@pytest.mark.parametrize("codec", ["libx264", "mpeg4"])
def test_frames_are_repeated_in_a_restored_clip_too(codec, tmp_path):
    given = recording("mkv", UNEVEN["pause"], (0, 0.8), 0.6, codecs=(codec, "flac"))
    levels, times, beeps = restored(given, "mkv", "mxf", tmp_path, in_parts=True)
    np.testing.assert_allclose(1000 * shown_from(levels, times), UNEVEN["pause"])
    np.testing.assert_allclose(beeps, [0.6], atol=0.002)


def test_frames_that_only_jitter_are_not_repeated():
    times = STEP * np.arange(20) + np.random.default_rng(0).integers(0, 12, 20)
    assert_frames(played(encoded(read(recording("mkv", times)), format="mxf")[0], "mxf")[0], 20)


@pytest.mark.parametrize(
    ("times", "target", "cause"),
    [
        (range(0, 200, 20), "dv", "25 frames a second are too few"),
        ([0, 40, 80, 900_000], "y4m", "would become"),
    ],
)
def test_a_clip_that_one_rate_cannot_keep_with_its_sound_is_refused(times, target, cause):
    given = read(recording("mkv", times, size=(576, 720) if target == "dv" else (32, 48)))
    with pytest.raises(pellucid.InvalidParameterError, match=cause):
        encoded(given, format=target)


def restored(data, source, target, folder, in_parts):
    (given := folder / f"given.{source}").write_bytes(data)
    result = folder / f"result.{target.replace('mpegts', 'ts')}"
    if in_parts:
        pellucid.enhance_file(given, result, "steerable", sigma=6)
    else:
        pellucid.write(pellucid.read(given), result, quality=90)
    return played(result.read_bytes(), target)


@pytest.mark.parametrize("seed", range(18))
def test_joined_recordings_follow_one_another_with_their_sound(seed, tmp_path):
    random, target = np.random.default_rng(seed), STAMPED[seed % 9]
    source, codecs = ("mpeg", ("mpeg2video", "mp2")) if seed % 4 == 3 else ("mpegts", None)
    parts, marks, count = [], [], 0
    for start in random.choice([1, 1, 1.2, 30, 500, 4000], 3):
        length, lead = random.integers(12, 20), random.choice([-0.2, 0, 0.1])
        times = 1000 * start + STEP * np.arange(length)
        sound = (start + lead, start + random.choice([0.4, 0.6, 1]))
        parts.append(recording(source, times, sound, start + 0.2, count, codecs))
        marks.append(count + 5)
        count += length
    levels, times, beeps = restored(b"".join(parts), source, target, tmp_path, in_parts=seed % 2)
    assert_frames(levels, count)
    np.testing.assert_allclose(beeps, times[marks], atol=IN_STEP)
    steps = np.diff(times)
    assert steps.max() < 1
    np.testing.assert_allclose(np.delete(steps, np.array(marks[1:]) - 6), STEP / 1000, atol=0.002)


@pytest.mark.parametrize("target", ["mp4", "mkv", "avi"])
def test_joined_recordings_may_differ_in_their_sound(target):
    parts = (
        recording(
            "mpegts", 1000 + STEP * np.arange(15), (1, 1.6), 1.2, first, ("libx264", "aac"), hertz=hertz
        )
        for first, hertz in ((0, 48000), (15, 44100))
    )
    levels, times, beeps = played(encoded(read(b"".join(parts)), format=target)[0], target)
    assert_frames(levels, 30)
    np.testing.assert_allclose(beeps, times[[5, 20]], atol=IN_STEP)


@pytest.mark.parametrize("codec", ["aac", "adpcm_ms", "mp2"])
def test_an_avis_sound_keeps_its_pace(codec):
    given = recording("avi", STEP * np.arange(25), (0, 1), 0.8, codecs=("mpeg4", codec))
    (_, before, beep), (_, after, heard) = (
        played(given, "avi"),
        played(encoded(read(given), quality=90)[0], "avi"),
    )
    np.testing.assert_allclose(heard - after[0], beep - before[0], atol=0.005)


@pytest.mark.parametrize("source", ["mp4", "mkv", "mpegts"])
def test_any_part_of_an_uneven_clip_has_the_frames_and_times_of_the_whole(source):
    random = np.random.default_rng(0)
    data = recording(source, np.cumsum(random.integers(20, 200, 120)), None)
    whole = read(data)
    with read_lazily(data) as lazy:
        assert lazy.image.metadata["durations"] == whole.metadata["durations"]
        for start in random.integers(0, 117, 8).tolist():
            region = (slice(start, start + 3), *(slice(0, side) for side in whole.data.shape[1:]))
            np.testing.assert_array_equal(lazy.read(region), whole.data[region])


@pytest.mark.parametrize("seed", range(24))
def test_a_damaged_stamp_moves_no_frame_and_no_sound(seed, tmp_path):
    random, count = np.random.default_rng(seed), 36
    data = bytearray(recording("mpegts", 2000 + STEP * np.arange(count), (2, 3.5), 3))
    kind = b"\xe0" if seed % 3 else b"\xc0"
    heads = [found.start() for found in re.finditer(b"\0\0\1" + kind, data)]
    head = heads[0 if seed < 3 else random.integers(1, len(heads) - 1)]
    # The bits of the stamp that stand for 0.18 s and more, 0.36 s and more, and 47 s and more.
    place, bit = [(12, 128), (11, 2 << random.integers(7)), (10, 1 << random.integers(7))][
        2 if seed < 3 else random.integers(3)
    ]
    data[head + place] ^= bit
    levels, times, beeps = restored(data, "mpegts", ["mpegts", "mp4", "mkv"][seed // 8], tmp_path, seed % 2)
    assert_frames(levels, count)
    np.testing.assert_allclose(np.diff(times), STEP / 1000, atol=0.002)
    np.testing.assert_allclose(beeps, times[25], atol=IN_STEP)


@pytest.mark.parametrize("target", ["mp4", "mkv", "avi", "mpegts"])
def test_sound_that_was_trimmed_off_stays_unheard(target):
    given = recording("mp4", STEP * np.arange(10), (-0.5, 0.4), beep=-0.3)
    assert not played(encoded(read(given), format=target)[0], target)[2].size


PICTURES = ["gif", "png", "webp", "avif"]


def pictures(format, durations):
    frames = np.array([np.full((32, 48, 3), level(number), "u1") for number in range(len(durations))])
    return animation(frames, format.upper(), duration=[*map(int, durations)], lossless=True, quality=100)


def as_viewed(data, format):
    """Each frame's brightness, and when it ends in milliseconds, by Pillow or by FFmpeg."""
    levels, ends = [], []
    if format in PICTURES:
        with Image.open(io.BytesIO(data)) as opened:
            for number in range(opened.n_frames):
                opened.seek(number)
                levels.append(np.mean(opened.convert("RGB")))
                ends.append(opened.info["duration"])
        return levels, np.cumsum(ends)
    levels, times, _ = played(data, format)
    with av.open(io.BytesIO(data)) as container:
        return levels, 1000 * (np.append(times[1:], container.duration / 1e6) - times[0])


@pytest.mark.parametrize("target", [*PICTURES, "mp4", "mkv", "webm"])
@pytest.mark.parametrize("source", [*PICTURES, "jxl", "mp4", "mkv"])
def test_an_animation_keeps_every_frame_and_its_time(source, target):
    durations = [*10 * np.random.default_rng([*(source + target).encode()]).integers(2, 30, 7), 1500]
    given = pictures(source if source in PICTURES else "png", durations)
    given = given if source in PICTURES else encoded(read(given), format=source)[0]
    levels, ends = as_viewed(encoded(read(given), format=target)[0], target)
    assert_frames(levels, len(durations))
    np.testing.assert_allclose(ends, np.cumsum(durations), atol=1)


@pytest.mark.parametrize("target", PICTURES)
def test_rounding_to_an_animations_ticks_does_not_add_up(target):
    times = np.arange(60) * 1001 / 30
    levels, ends = as_viewed(encoded(read(recording("mkv", times, None)), format=target)[0], target)
    assert_frames(levels, 60)
    np.testing.assert_allclose(ends[:-1], times[1:], atol=6)


@pytest.mark.parametrize("target", ["webp", "mp4"])
def test_a_gif_without_delays_keeps_the_speed_that_viewers_give_it(target):
    ends = as_viewed(encoded(read(pictures("gif", [0, 10, 50, 0])), format=target)[0], target)[1]
    np.testing.assert_allclose(ends, [100, 200, 250, 350], atol=1)


def test_a_gif_gets_no_delay_that_viewers_would_stretch():
    data, warnings = encoded(read(pictures("png", [10, 10, 100, 30])), format="gif")
    assert (as_viewed(data, "gif")[1].tolist(), warnings) == ([20, 40, 120, 150], "")
    assert "plays slower" in encoded(read(pictures("png", [16] * 12)), format="gif")[1]


def test_joined_recordings_that_are_restored_in_several_parts_keep_the_law(tmp_path):
    (given := tmp_path / "given.ts").write_bytes(
        b"".join(
            recording(
                "mpegts", 1000 * at + STEP * np.arange(20), (at, at + 0.5), at + 0.2, first, size=(128, 192)
            )
            for at, first in ((30, 0), (2, 20))
        )
    )
    report = pellucid.enhance_file(
        given, result := tmp_path / "result.mp4", "steerable", sigma=6, memory="420MB"
    )
    levels, times, beeps = played(result.read_bytes(), "mp4")
    assert report["parts"]["count"] > 1
    assert_frames(levels, 40)
    np.testing.assert_allclose(beeps, times[[5, 25]], atol=IN_STEP)
