"""Celery as the alarm clock of workers.

A message says only that there may be work. The worker that wakes claims the next job from the ledger, so a
lost or repeated message does no harm.
"""

from urllib.parse import parse_qs, urlsplit, urlunsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from pellucid.jobs.connection import KEY_PREFIX
from pellucid.jobs.logs import log

TASK_NAME = "pellucid.run_jobs"
_QUEUE = "wake"


def create_celery(redis_url: str) -> Celery:
    """The Celery application, with what producers and workers must agree on."""
    celery = Celery("pellucid", fixups=[], set_as_current=False)
    celery.conf.update(
        # These two, unlike `broker_url`, are not overridden by another program's CELERY_BROKER_URL.
        broker_read_url=_broker_url(redis_url),
        broker_write_url=_broker_url(redis_url),
        broker_transport_options={
            "global_keyprefix": f"{KEY_PREFIX}celery:",
            "priority_steps": [0],
            "socket_timeout": 5,
            "socket_connect_timeout": 5,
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


def _broker_url(redis_url: str) -> str:
    """The same server, as Celery spells it."""
    parts = urlsplit(redis_url)
    query = parse_qs(parts.query)
    if parts.scheme == "unix":
        return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={query.get('db', ['0'])[0]}"
    options = [option for option in parts.query.split("&") if option.startswith("ssl_")]
    if parts.scheme == "rediss" and "ssl_cert_reqs" not in query:
        options.append("ssl_cert_reqs=required")
    path = f"/{query['db'][0]}" if "db" in query else parts.path
    return urlunsplit((parts.scheme, parts.netloc, path, "&".join(options), ""))
