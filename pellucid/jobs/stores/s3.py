"""Blobs on any server that speaks S3."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import IO, Any
from urllib.parse import unquote, urlsplit

from pellucid.jobs.errors import LostFileError, SettingsError, StorageFullError, UnavailableError
from pellucid.jobs.stores.base import CHUNK_BYTES, MARK_NAME, Store, folder_of_job, job_of_folder, lost_file

_LINK_SECONDS = 900
# One request takes 5 GB at most, and a smaller part is cheaper to send again.
PART_BYTES = 16 << 20
_MOST_PARTS = 10_000
_NO_ROOM = {"QuotaExceeded", "XMinioStorageFull", "InsufficientStorage", "507"}


def s3_client(endpoint_url: str | None) -> Any:
    """A boto3 client, with credentials from the usual AWS_* variables, files or role.

    Keys in the endpoint's address count where those variables give none.
    """
    try:
        import boto3
        from botocore.config import Config
    except ImportError:
        raise SettingsError("S3 needs the extra 's3'. Install it with: pip install 'pellucid[s3]'") from None
    config = Config(
        signature_version="s3v4",
        # The checksums that boto3 sends by default break servers other than Amazon's.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
        connect_timeout=3,
        read_timeout=30,
        retries={"mode": "standard", "total_max_attempts": 2},
        max_pool_connections=50,
    )
    keys, endpoint = {}, urlsplit(endpoint_url or "")
    if endpoint.username:
        endpoint_url = endpoint._replace(netloc=endpoint.netloc.rpartition("@")[2]).geturl()
        if not os.environ.get("AWS_ACCESS_KEY_ID"):
            keys["aws_access_key_id"] = unquote(endpoint.username)
            keys["aws_secret_access_key"] = unquote(endpoint.password or "")
    # Amazon's other tools, and its platforms, use AWS_REGION. boto3 reads only AWS_DEFAULT_REGION.
    session = boto3.session.Session(region_name=os.environ.get("AWS_REGION") or None, **keys)
    return session.client("s3", endpoint_url=endpoint_url, config=config)


def s3_failure(error: Exception) -> str | None:
    """The S3 error code or the name of a failure to connect; None for an exception that is not boto3's."""
    from botocore.exceptions import BotoCoreError, ClientError

    if isinstance(error, ClientError):
        return str(error.response.get("Error", {}).get("Code"))
    return type(error).__name__ if isinstance(error, BotoCoreError) else None


@contextmanager
def _reaching_s3(name: str | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (failure := s3_failure(error)) is None:
            raise
        if failure in ("NoSuchKey", "404", "InvalidRange") and name:
            raise lost_file(name) from None
        if failure in _NO_ROOM:
            raise StorageFullError(
                "The S3 store is full. Delete finished jobs, or try again later."
            ) from error
        raise UnavailableError(
            f"The S3 store cannot be used ({failure}). Try again later, or tell the operator."
        ) from error


class S3Store(Store):
    """Objects named PREFIX/job-ID/NAME."""

    def __init__(self, client: Any, bucket: str, prefix: str = "", *, redirect: bool = False) -> None:
        self._client = client
        self._bucket = bucket
        self._prefix = f"{prefix.strip('/')}/".lstrip("/")
        self._redirect = redirect

    def put(self, job_id: str, name: str, file: IO[bytes]) -> int:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        with _reaching_s3():
            if size <= PART_BYTES:
                self._client.put_object(**self._object(job_id, name), Body=file.read())
            else:
                self._put_in_parts(self._object(job_id, name), file, max(PART_BYTES, -(-size // _MOST_PARTS)))
        return size

    def _put_in_parts(self, target: dict[str, str], file: IO[bytes], step: int) -> None:
        upload = {**target, "UploadId": self._client.create_multipart_upload(**target)["UploadId"]}
        parts = []
        try:
            for number, part in enumerate(iter(lambda: file.read(step), b""), start=1):
                stored = self._client.upload_part(**upload, PartNumber=number, Body=part)
                parts.append({"PartNumber": number, "ETag": stored["ETag"]})
            self._client.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
        except BaseException:
            self._client.abort_multipart_upload(**upload)
            raise

    def read(self, job_id: str, name: str, start: int = 0, stop: int | None = None) -> Generator[bytes]:
        last = "" if stop is None else stop - 1
        span = {"Range": f"bytes={start}-{last}"} if start or stop else {}
        with (
            _reaching_s3(name),
            closing(self._client.get_object(**self._object(job_id, name), **span)["Body"]) as body,
        ):
            yield from body.iter_chunks(CHUNK_BYTES)

    def size(self, job_id: str, name: str) -> int:
        with _reaching_s3(name):
            return int(self._client.head_object(**self._object(job_id, name))["ContentLength"])

    def remove(self, job_id: str, name: str) -> None:
        with _reaching_s3():
            self._client.delete_object(**self._object(job_id, name))

    def erase(self, job_id: str) -> None:
        prefix = f"{self._prefix}{folder_of_job(job_id)}/"
        with _reaching_s3():
            for upload in self._list("list_multipart_uploads", "Uploads", prefix):
                self._client.abort_multipart_upload(
                    Bucket=self._bucket, Key=upload["Key"], UploadId=upload["UploadId"]
                )
            for found in self._list("list_objects_v2", "Contents", prefix):
                self._client.delete_object(Bucket=self._bucket, Key=found["Key"])

    def jobs(self) -> Iterator[tuple[str, float]]:
        latest: dict[str, float] = {}
        with _reaching_s3():
            for listing, field, moment in (
                ("list_objects_v2", "Contents", "LastModified"),
                ("list_multipart_uploads", "Uploads", "Initiated"),
            ):
                for found in self._list(listing, field, self._prefix):
                    job_id = job_of_folder(found["Key"].removeprefix(self._prefix).partition("/")[0])
                    if job_id and moment in found:
                        latest[job_id] = max(latest.get(job_id, 0), found[moment].timestamp())
        yield from latest.items()

    def read_mark(self) -> str | None:
        with suppress(LostFileError), _reaching_s3(MARK_NAME):
            found = self._client.get_object(Bucket=self._bucket, Key=self._prefix + MARK_NAME)
            return str(found["Body"].read().decode(errors="replace").strip())
        return None

    def write_mark(self, deployment: str) -> None:
        with _reaching_s3():
            self._client.put_object(
                Bucket=self._bucket, Key=self._prefix + MARK_NAME, Body=deployment.encode()
            )

    def link(self, job_id: str, name: str, media_type: str, disposition: str) -> str | None:
        if not self._redirect:
            return None
        headers = {"ResponseContentType": media_type, "ResponseContentDisposition": disposition}
        with _reaching_s3():
            params = self._object(job_id, name) | headers
            return str(self._client.generate_presigned_url("get_object", params, ExpiresIn=_LINK_SECONDS))

    def _object(self, job_id: str, name: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": f"{self._prefix}{folder_of_job(job_id)}/{name}"}

    def _list(self, listing: str, field: str, prefix: str) -> Iterator[dict[str, Any]]:
        for page in self._client.get_paginator(listing).paginate(Bucket=self._bucket, Prefix=prefix):
            yield from page.get(field, ())
