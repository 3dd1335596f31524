"""Files larger than the budget: memory, time, the cost of parts in quality, and a second worker's gain."""

import itertools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
import redis
import tifffile

import pellucid
from benchmarks.clips import scene, write_clip
from benchmarks.harness import Data, Figure, timed
from scenes.measures import Array, Check, psnr
from tests.e2e.cluster import cluster_in
from tests.e2e.stack import look, submit

_SIDE, _CYCLE = 1024, 78
_PROGRAM = """
import json, pathlib, sys, time, pellucid
started = time.perf_counter()
pellucid.enhance_file(*sys.argv[1:])
peak = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(json.dumps([1024 * int(peak), time.perf_counter() - started]))
"""


def _planes(count: int) -> Iterator[Array]:
    """They drift through a picture, and back."""
    frames = [planes[0] for planes in scene("pan", _CYCLE // 2 + 1, _SIDE, _SIDE)]
    return itertools.islice(itertools.cycle(frames + frames[-2:0:-1]), count)


def _write_stack(path: Path, count: int) -> None:
    """The noise repeats with the planes, far beyond a filter's reach."""
    random = np.random.default_rng(0)
    noisy = [
        (100 * (plane + 10 * random.standard_normal(plane.shape, np.float32)).clip(0)).astype("u2")
        for plane in _planes(_CYCLE)
    ]
    planes = itertools.islice(itertools.cycle(noisy), count)
    tifffile.imwrite(
        path, planes, shape=(count, _SIDE, _SIDE), dtype="u2", bigtiff=True, metadata={"axes": "ZYX"}
    )


def _write_clip(path: Path, count: int) -> None:
    """One scene of two seconds, again and again."""
    write_clip(
        once := path.with_stem("scene"),
        scene("pan", 60, 1080, 1920),
        6,
        "libx264",
        crf="18",
        preset="ultrafast",
    )
    with av.open(str(path), "w") as output:
        for turn in range(count // 60):
            with av.open(str(once)) as given:
                own = given.streams.video[0]
                stream = output.streams.video[0] if turn else output.add_stream_from_template(own)
                for packet in filter(lambda packet: packet.size, given.demux(own)):
                    packet.pts = packet.dts = (packet.pts or 0) + turn * (own.duration or 0)
                    packet.stream = stream
                    output.mux(packet)


def run(data: Data) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from _quality(Path(name))
        yield from _two_workers(Path(name))
        yield _growth("a 4 GB stack", Path(name, "stack.tif"), 1910)
        yield _growth("60 s of 1080p", Path(name, "clip.mp4"), 1800)


def _growth(case: str, given: Path, count: int) -> Figure:
    found, path = [], given.with_stem("result")
    for length in (count // 10, count):
        (_write_stack if given.suffix == ".tif" else _write_clip)(given, length)
        peak, seconds = json.loads(subprocess.check_output([sys.executable, "-c", _PROGRAM, given, path]))
        found.append((peak / 1e9, seconds / length))
        for file in (given, path):
            file.unlink()
    (peak, pace), (more_peak, more_time) = found[1], np.divide(found[1], found[0])
    return Figure(
        case,
        f"{peak:.2f} GB, {pace * count:.0f} s",
        f"over a tenth of it: {more_peak:.2f} times the peak, {more_time:.2f} times the time per sample",
        "under 1.5 GB; 1.2 times",
        [Check("GB", peak, most=1.5), Check("peak", more_peak, most=1.2), Check("time", more_time, most=1.2)],
    )


def _quality(folder: Path) -> Iterator[Figure]:
    given, path, truth = folder / "given.tif", folder / "result.tif", np.array(list(_planes(80)))
    _write_stack(given, len(truth))
    for axes in ("ZYX", "TYX"):
        count = pellucid.enhance_file(given, path, axes=axes)["parts"]["count"]
        parts = psnr(tifffile.imread(path) / np.float32(100), truth)
        whole = psnr(pellucid.enhance(tifffile.imread(given), axes=axes).image / np.float32(100), truth)
        yield Figure(
            f"84 million samples as {axes}, in {count} parts",
            f"{parts:.3f} dB",
            f"whole {whole:.3f} dB",
            "within 0.05",
            [Check("loss", whole - parts, most=0.05)],
        )


def _two_workers(folder: Path) -> Iterator[Figure]:
    _write_stack(folder / "given.tif", 256)
    stack, seconds, results = (folder / "given.tif").read_bytes(), [], set()
    with cluster_in(folder, threads=1, concurrency=1) as cluster:
        api = cluster.api()
        for count in (1, 2):
            cluster.worker()
            client = api.ready(workers=count)
            job, before = submit(client, stack, outputs="[]"), _load_of_redis(cluster.valkey.url)
            ended, taken = timed(lambda: next(filter(_has_ended, (look(client, job, 60) for _ in range(60)))))  # noqa: B023
            busy, writes = _load_of_redis(cluster.valkey.url) - before
            seconds.append(taken)
            results.add(hash(client.get(ended["outputs"]["image"]["href"]).content))
    ratio, parts = seconds[0] / seconds[1], ended["report"]["parts"]["count"]
    yield Figure(
        "what a part costs Redis, the workers' own upkeep included",
        f"{1000 * busy / parts:.0f} ms of CPU, {writes / parts:.0f} scripts",
        f"it takes a worker {2 * seconds[1] / parts:.1f} s",
    )
    yield Figure(
        f"one job in {parts} parts, two single-threaded workers",
        f"{seconds[1]:.1f} s, {ratio:.2f} times as fast, {'same' if len(results) == 1 else 'other'} bytes",
        f"one worker {seconds[0]:.1f} s",
        "at least 1.7 times",
        [Check("ratio", ratio, 1.7), Check("results", len(results), most=1)],
    )


def _load_of_redis(url: str) -> Array:
    """Seconds of CPU, and scripts run."""
    with redis.Redis.from_url(url) as client:
        told: Any = client.info("all")
    return np.array([told["used_cpu_sys"] + told["used_cpu_user"], told["cmdstat_evalsha"]["calls"]])


def _has_ended(job: dict[str, object]) -> bool:
    return job["finished_at"] is not None
