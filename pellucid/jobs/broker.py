"""Celery as the alarm clock of workers.

A message says only that there may be work. The worker that wakes claims the next job from the ledger, so a
lost or repeated message does no harm.
"""

from functools import cache
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from kombu.transport import redis as transport
from redis import RedisError

from pellucid.jobs.connection import KEY_PREFIX, parse_address, pool_options
from pellucid.jobs.logs import log

TASK_NAME = "pellucid.run_jobs"
_QUEUE = "wake"
# Only a name for Celery's logs: the address is among the transport's options.
_BROKER = "redis://ledger"
# The options must stay text, and all channels must share what the Sentinels last said.
_address = cache(parse_address)


class _Channel(transport.Channel):  # type: ignore[misc]
    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        """Celery reads addresses in its own way, and knows nothing of a demoted primary."""
        options = {"db": 0, **pool_options(_address(self.connection.client.transport_options["address"]))}
        self.connection_class = options["connection_class"]
        return options | {"connection_class": super()._connparams(asynchronous)["connection_class"]}


class Transport(transport.Transport):  # type: ignore[misc]
    Channel = _Channel


def create_celery(redis_url: str) -> Celery:
    """The Celery application, with what producers and workers must agree on."""
    celery = Celery("pellucid", fixups=[], set_as_current=False)
    celery.conf.update(
        # These two, unlike `broker_url`, are not overridden by another program's CELERY_BROKER_URL.
        broker_read_url=_BROKER,
        broker_write_url=_BROKER,
        broker_transport=f"{__name__}:Transport",
        broker_transport_options={
            "global_keyprefix": f"{KEY_PREFIX}celery:",
            "priority_steps": [0],
            "address": redis_url,
            "max_retries": 0,
        },
        task_default_queue=_QUEUE,
        task_ignore_result=True,
        task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
    )
    return celery


def wake_worker(celery: Celery) -> None:
    """Wake one idle worker. If that fails, the next look over the queue makes up for it."""
    try:
        celery.send_task(TASK_NAME, ignore_result=True)
    except (KombuError, RedisError, OSError) as error:
        log.warning("Could not wake a worker", cause=str(error))
