"""Split jobs on real workers, with each kind of store."""

import io
import json
import subprocess

import numpy as np
import pytest
import tifffile

import pellucid
from pellucid_app.api.jobs.sources import COPIED_AT_ONCE_BYTES
from tests.e2e.cluster import cluster_in
from tests.e2e.processes import environment, wait_until
from tests.e2e.servers import BUCKET, S3_VARIABLES, s3_server
from tests.e2e.stack import PELLUCID, decoded, encoded, finish, look, noisy, problem, submit
from tests.formats.test_regions import ome_zarr
from tests.parts.test_files import write_pan

MEMORY = "420MB"
VOLUME = np.stack([noisy(160, seed) for seed in range(28)])


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, s3):
    settings = {"worker_memory": MEMORY, "source_prefixes": f"s3://{BUCKET}/in/", "log_format": "json"}
    with cluster_in(
        tmp_path_factory.mktemp("large"),
        store=f"s3://{BUCKET}/jobs",
        **settings,
        **S3_VARIABLES,
        s3_endpoint_url=s3.url,
    ) as started:
        yield started


@pytest.fixture(scope="module")
def api(cluster):
    return cluster.api()


@pytest.fixture(scope="module")
def workers(cluster):
    return [cluster.worker(), cluster.worker()]


@pytest.fixture(scope="module")
def client(api, workers):
    return api.ready(workers=2)


def test_workers_share_a_job_and_give_the_librarys_bytes(client, workers, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", VOLUME, compression="zlib")
    maps = {"certainty": tmp_path / "certainty.npy"}
    report = pellucid.enhance_file(
        tmp_path / "in.tif", tmp_path / "out.tif", "steerable", memory=MEMORY, maps=maps
    )

    def shared_job():
        """One worker may finish so short a job before the other looks for work."""
        job = finish(client, submit(client, (tmp_path / "in.tif").read_bytes(), method="steerable"))
        return all(f'"job_id": "{job["id"]}"' in worker.output for worker in workers) and job

    job = wait_until(shared_job)
    assert job["report"]["parts"] == report["parts"]
    outputs = job["outputs"]
    assert list(outputs) == ["image", "certainty", "uncertainty"]
    assert client.get(outputs["image"]["href"]).content == (tmp_path / "out.tif").read_bytes()
    np.testing.assert_array_equal(
        decoded(client.get(outputs["certainty"]["href"], params={"format": "npy"}).content),
        np.load(maps["certainty"]),
    )
    for link, volume in ((outputs["image"], tifffile.imread(tmp_path / "out.tif")), (job["input"], VOLUME)):
        np.testing.assert_array_equal(
            decoded(client.get(link["preview"], params={"z": 13}).content), volume[13]
        )
    assert "Z runs from 0 to 27" in problem(
        client.get(link["preview"], params={"z": 28}), 422, "invalid_parameter"
    )


@pytest.mark.parametrize("data", [VOLUME, VOLUME[0]], ids=["split", "whole"])
def test_only_the_outputs_that_are_named_are_kept(client, data):
    for named, kept in (
        ("uncertainty", ["uncertainty"]),
        ("[]", []),
        (["certainty", "image"], ["certainty"]),
    ):
        job = finish(client, submit(client, encoded(data, "NPY"), method="steerable", outputs=named))
        assert list(job["outputs"]) == ["image", *kept]
    refusal = client.post("/v1/jobs", files={"image": encoded(data, "NPY")}, data={"outputs": "certanty"})
    assert "Did you mean 'certainty'" in problem(refusal, 422, "invalid_parameter")


def test_a_method_that_needs_the_whole_is_refused_at_once(client):
    refusal = client.post("/v1/jobs", files={"image": encoded(VOLUME, "NPY")}, data={"method": "adaptive"})
    detail = problem(refusal, 413, "too_large")
    assert "adaptive needs all of the data" in detail
    assert "PELLUCID_WORKER_MEMORY" in detail


def test_an_ome_zarr_is_taken_from_s3(client, s3, tmp_path):
    ome_zarr(tmp_path / "in.zarr", data=VOLUME.reshape(1, 2, 14, 160, 160))
    for path in filter(lambda path: path.is_file(), (tmp_path / "in.zarr").rglob("*")):
        s3.client.put_object(Bucket=BUCKET, Key=f"in/{path.relative_to(tmp_path)}", Body=path.read_bytes())
    fields = {"source": f"s3://{BUCKET}/in/in.zarr", "method": "steerable"}
    job = finish(client, client.post("/v1/jobs", data=fields).json())
    image = pellucid.read(client.get(job["outputs"]["image"]["href"]).content)
    assert (image.axes, image.metadata["channel_names"][0]) == ("TCZYX", "DAPI")
    assert image.data[..., :20, :20].std() < VOLUME[..., :20, :20].std() / 3
    absent = client.post("/v1/jobs", data={"source": f"s3://{BUCKET}/in/absent.zarr"})
    assert "no Zarr" in absent.json()["detail"]


def test_a_large_source_is_left_to_a_worker(client, s3):
    s3.client.put_object(Bucket=BUCKET, Key="in/large", Body=io.BytesIO(bytes(COPIED_AT_ONCE_BYTES + 1)))
    accepted = client.post("/v1/jobs", data={"source": f"s3://{BUCKET}/in/large"})
    assert accepted.status_code == 202
    assert look(client, accepted.json(), 60)["error"]["code"] == "unsupported_format"


def test_the_command_gives_the_same_clip_here_and_on_a_service(client, api, tmp_path):
    write_pan(tmp_path / "in.mkv", "yuv420p", 1, 4)
    for name, flags in (("here", ["--memory", MEMORY]), ("there", ["--server", api.url])):
        command = [
            *PELLUCID,
            "enhance",
            tmp_path / "in.mkv",
            "-o",
            tmp_path / f"{name}.mkv",
            "-m",
            "steerable",
        ]
        command += ["--map", "certainty", "--map", "uncertainty", "--json", *flags]
        line = json.loads(subprocess.run(command, env=environment(), check=True, capture_output=True).stdout)
        assert line["report"]["parts"]["count"] > 1
    for suffix in (".mkv", "-certainty.tif"):
        assert (tmp_path / f"here{suffix}").read_bytes() == (tmp_path / f"there{suffix}").read_bytes()
