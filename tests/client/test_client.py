"""The client against the real service, with the library as the truth."""

import asyncio
import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
from PIL import Image

import pellucid
from pellucid_app.cli import main
from tests.e2e.stack import decoded, encoded, noisy, noisy_png, serving

KEY = "a-key-that-is-long-enough"
#: Takes many seconds, unless it is cancelled.
SLOW = {"method": "steerable", "params": {"sigma": 10}}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("client"), api_keys=KEY) as started:
        yield started


@pytest.fixture
def client(stack, connect):
    with connect(stack.url, KEY) as connected:
        yield connected


def assert_same(remote, local):
    assert list(remote.outputs) == list(local.outputs)
    for name, array in local.outputs.items():
        np.testing.assert_array_equal(remote.outputs[name], array, strict=True)
    assert remote.report | {"seconds": 0} == json.loads(json.dumps(local.report | {"seconds": 0}))
    assert remote.kinds == local.kinds
    np.testing.assert_array_equal(remote.source.data, local.source.data)


def volume():
    return np.stack([noisy(24, seed) for seed in range(6)]).astype(np.float32)


CASES = {
    "grey": (noisy(), {"sigma": np.float32(15)}),
    "mask": (noisy(), {"mask": np.eye(64), "certainty": np.full((64, 64), 0.7)}),
    "nodata": (np.where(np.eye(64), -999, noisy().astype(np.int16)), {"nodata": np.int16(-999)}),
    "masked array": (np.ma.masked_array(noisy() / 7, np.eye(64)), {}),
    "volume": (volume(), {"spacing": {"Z": 2.5}, "mask": np.eye(24)}),
    "channels first": (volume()[:3][:, ::-1], {"axes": "CYX"}),
    "alpha": (pellucid.read(encoded(np.dstack([noisy()] * 3 + [np.tri(64, dtype=np.uint8) * 200]))), {}),
}


# For what the two clients do by the same code.
one_kind = pytest.mark.parametrize("connect", [pellucid.Client])


@one_kind
@pytest.mark.parametrize("case", CASES)
def test_enhance_gives_what_the_library_gives(client, case):
    data, options = CASES[case]
    assert_same(client.enhance(data, "steerable", **options), pellucid.enhance(data, "steerable", **options))


def test_what_a_decoded_image_cannot_take_along_is_told(client):
    image = pellucid.Image(np.minimum(noisy().astype(np.uint16) * 24, 4095), value_range=(0, 4095))
    result = client.enhance(image, "steerable")
    assert result.image.max() == 4095
    assert "Pass the file's path" in result.report["warnings"][0]


def test_a_file_keeps_its_metadata_and_leaves_no_job(client, tmp_path):
    exif = Image.Exif()
    exif[0x010F] = "Camera maker"
    path = tmp_path / 'a "nöisy" one.png'
    path.write_bytes(encoded(noisy(), exif=exif))
    mask, before = np.eye(64, dtype=np.uint8), client.jobs()
    local = pellucid.enhance(pellucid.read(path), "steerable", mask=mask)
    for data, given_mask in ((path, mask), (str(path), encoded(mask)), (io.BytesIO(path.read_bytes()), mask)):
        assert_same(result := client.enhance(data, "steerable", mask=given_mask), local)
    pellucid.write(result, tmp_path / "out.png")
    assert b"Camera maker" in (tmp_path / "out.png").read_bytes()
    assert client.jobs() == before


@one_kind
def test_analyses_give_what_the_library_gives(client):
    training = np.zeros((64, 64), np.uint8)
    training[:12, :12], training[26:38, 26:38] = 1, 2
    for method, options in (("lines", {}), ("texture", {"training": training})):
        assert_same(client.analyze(noisy(), method, **options), pellucid.analyze(noisy(), method, **options))


def test_the_calls_lower_down(client, tmp_path):
    expected, seen = pellucid.enhance(noisy(), "steerable", sigma=20), []
    job = client.submit(noisy_png(), "steerable", params={"sigma": 20})
    assert client.wait(job, progress=seen.append).status == "succeeded"
    assert (seen == sorted(seen), seen[-1]) == (True, 1)
    assert client.download(job.id, tmp_path / "out.tif") == []
    np.testing.assert_array_equal(pellucid.read(tmp_path / "out.tif").data, expected.image)
    assert "scaled for viewing" in client.download(job, tmp_path / "map.png", output="certainty")[0]
    assert list(client.result(job, outputs=["certainty"]).outputs) == ["certainty"]
    chained = client.submit(source=client.job(job).outputs["image"].href, steps=[{"method": "steerable"}])
    assert [each.id for each in client.jobs(limit=2)] == [chained.id, job.id]
    with pytest.raises(pellucid.ServiceError, match="Did you mean 'image'"):
        client.download(job, tmp_path / "out.tif", output="imag")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.png", "out.tif"]
    for each in (job, job, chained):
        client.delete(each)
    with pytest.raises(pellucid.ServiceError) as gone:
        client.job(job)
    assert gone.value.code == "not_found"


def test_timeouts_and_cancelling(client):
    job = client.submit(noisy(1000), steps=[SLOW] * 16)
    with pytest.raises(pellucid.WaitTimeoutError):
        client.wait(job, timeout=0.01)
    client.cancel(job)
    with pytest.raises(pellucid.CancelledError):
        client.result(job)


def test_raising_from_progress_erases_the_job(client):
    before = {job.id for job in client.jobs()}
    with pytest.raises(ZeroDivisionError):
        client.run(noisy(1000), [SLOW] * 16, progress=lambda done: 1 / 0)
    assert {job.id for job in client.jobs()} == before


def test_cancelling_a_task_erases_its_job(stack):
    async def scenario():
        async with pellucid.AsyncClient(stack.url, KEY) as client:
            before, started = len(await client.jobs()), asyncio.Event()

            async def progress(done):
                started.set()

            task = asyncio.create_task(client.run(noisy(1000), [SLOW] * 16, progress=progress))
            await started.wait()
            assert len(await client.jobs()) == before + 1
            task.cancel()
            await asyncio.wait([task])
            assert (task.cancelled(), len(await client.jobs())) == (True, before)

    asyncio.run(scenario())


def test_threads_share_a_client(stack):
    with pellucid.Client(stack.url, KEY) as client, ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda seed: client.enhance(noisy(32, seed), "steerable"), range(4)))
    for seed, result in enumerate(results):
        assert_same(result, pellucid.enhance(noisy(32, seed), "steerable"))


@one_kind
@pytest.mark.parametrize(
    ("data", "method", "options"),
    [
        (noisy(), "steerble", {}),
        (noisy(), "steerable", {"sigma": -1}),
        (noisy(), "steerable", {"sigma": np.nan}),
        (noisy(), "steerable", {"sigam": 1}),
        (noisy(), "steerable", {"mask": np.ones((3, 3))}),
        (np.full((8, 8), np.nan), "steerable", {}),
        (np.zeros((8, 8), "m8[s]"), "steerable", {}),
    ],
)
def test_errors_are_the_librarys(client, data, method, options):
    with pytest.raises(pellucid.PellucidError) as local:
        pellucid.enhance(data, method, **options)
    with pytest.raises(type(local.value)) as remote:
        client.enhance(data, method, **options)
    assert str(remote.value) == str(local.value)


def test_other_errors_are_in_words(stack, client, connect):
    with pytest.raises(pellucid.InvalidInputError, match=r"mask: Cannot read 'none\.png'"):
        client.enhance(noisy(), mask="none.png")
    with pytest.raises(pellucid.InvalidParameterError, match=r"client\.analyze"):
        client.enhance(noisy(), "orientation")
    with pytest.raises(pellucid.InvalidParameterError, match="no job's id"):
        client.delete("../jobs")
    with connect(stack.url) as stranger, pytest.raises(pellucid.ServiceError, match="API key is needed"):
        stranger.enhance(noisy())


def test_a_lost_answer_makes_no_second_job(stack):
    class Lossy(httpx.HTTPTransport):
        posts = 0

        def handle_request(self, request):
            response = super().handle_request(request)
            self.posts += request.method == "POST"
            if self.posts == 1:
                response.close()
                raise httpx.ReadError("lost")
            return response

    with pellucid.Client(stack.url, KEY, transport=(lossy := Lossy())) as client:
        before = len(client.jobs())
        client.submit(noisy(), "steerable")
        assert (lossy.posts, len(client.jobs())) == (2, before + 1)


def test_the_client_and_the_remote_command_never_load_numba(stack, tmp_path):
    (tmp_path / "in.png").write_bytes(noisy_png())
    script = f"""
import atexit, sys, pellucid
from {main.__module__} import main
atexit.register(lambda: print(sorted({{"numba", "fastapi", "celery"}} & set(sys.modules))))
pellucid.Client({stack.url!r}, {KEY!r}).enhance([[1, 2], [3, 4]], "steerable")
main()
"""
    flags = f"enhance in.png -o out.png -m steerable --compare --server {stack.url} --api-key {KEY}"
    done = subprocess.run(
        [sys.executable, "-c", script, *flags.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "[]\n"), done.stderr
    expected = pellucid.enhance(noisy(), "steerable").image
    np.testing.assert_array_equal(decoded((tmp_path / "out.png").read_bytes()), expected)
