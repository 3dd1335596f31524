"""Where the files of jobs are kept: a folder, Redis or S3, behind one interface."""

from pathlib import Path

from pellucid.jobs.connection import connect
from pellucid.jobs.redis_address import REDIS_SCHEMES
from pellucid.jobs.settings import Settings
from pellucid.jobs.stores.base import Store
from pellucid.jobs.stores.folder import FolderStore
from pellucid.jobs.stores.redis import RedisStore
from pellucid.jobs.stores.s3 import S3Store, s3_client

__all__ = ["Store", "open_store"]


def open_store(settings: Settings) -> Store:
    """The store that PELLUCID_STORE names."""
    if settings.store is None:
        return FolderStore(settings.data_dir / "blobs")
    address = settings.store.get_secret_value()
    if address == "redis":
        address = settings.require_redis()
    if address.startswith(REDIS_SCHEMES):
        return RedisStore(connect(address, text=False))
    if address.startswith("s3://"):
        bucket, _, prefix = address.removeprefix("s3://").partition("/")
        return S3Store(s3_client(settings.s3_endpoint_url), bucket, prefix, redirect=settings.s3_redirect)
    return FolderStore(Path(address).expanduser().absolute())
