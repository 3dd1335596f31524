"""Telling callers that their jobs have ended, as the Standard Webhooks convention describes."""

import asyncio
import base64
import hmac
import json
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import httpx

from pellucid import __version__
from pellucid.jobs.addresses import check_allowed
from pellucid.jobs.errors import ForbiddenAddressError, PassingError
from pellucid.jobs.logs import log
from pellucid.jobs.record import Record
from pellucid.jobs.settings import Settings
from pellucid.jobs.upkeep import Upkeep

#: The pauses between attempts: about 16 hours in all, which fits in the default retention.
BACK_OFF_SECONDS = (1, 5, 30, 120, 600, 1800, 3600, 4 * 3600, 10 * 3600)
_SENDERS = 16
#: For the whole of an attempt.
TIMEOUT_SECONDS = 10
# A webhook whose sender has not reported by now is sent again.
_LEASE_SECONDS = 30


class Webhooks:
    """The schedule is in Redis, so any API process sends what is due, and a restart loses nothing."""

    def __init__(self, settings: Settings, upkeep: Upkeep) -> None:
        self._settings = settings
        self._upkeep = upkeep
        self._senders = ThreadPoolExecutor(_SENDERS, "pellucid-webhook")
        self._sending: list[Future[None]] = []

    def send_due(self) -> None:
        """Start on the webhooks that are due, without waiting for their receivers."""
        self._sending = [future for future in self._sending if not future.done()]
        for job in self._upkeep.take_webhooks(_SENDERS - len(self._sending), _LEASE_SECONDS):
            self._sending.append(self._senders.submit(self._attempt, job))

    def _attempt(self, job: Record) -> None:
        try:
            status = self._post(job)
            error = None if httpx.codes.is_success(status) else f"The receiver answered with status {status}."
            final = status == httpx.codes.GONE
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as failure:
            error, final = f"The receiver could not be reached ({type(failure).__name__}).", False
        except ForbiddenAddressError as refusal:
            error, final = str(refusal), True
        pauses = BACK_OFF_SECONDS[job.callback_attempts :] if error and not final else ()
        log.info("Webhook failed" if error else "Webhook delivered", job_id=job.id, cause=error)
        with suppress(PassingError):
            self._upkeep.settle_webhook(job, error, pauses[0] if pauses else None)

    def _post(self, job: Record) -> int:
        url = str(job.request.callback_url)
        check_allowed(url, self._settings.callback_prefixes, "PELLUCID_CALLBACK_PREFIXES")
        data = job.public(self._settings.root_path).model_dump(mode="json", exclude={"callback"})
        body = json.dumps({"type": f"job.{job.status}", "timestamp": data["finished_at"], "data": data})
        message_id, moment = f"msg_{job.id}", str(int(time.time()))
        signature = hmac.digest(
            self._settings.webhook_key, f"{message_id}.{moment}.{body}".encode(), "sha256"
        )
        headers = {
            "content-type": "application/json",
            "user-agent": f"pellucid/{__version__}",
            "webhook-id": message_id,
            "webhook-timestamp": moment,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        return asyncio.run(_status_of(url, body, headers))


async def _status_of(url: str, body: str, headers: dict[str, str]) -> int:
    """No redirect is followed, and the answer's body is never read. httpx would time each read alone."""
    async with (
        httpx.AsyncClient(timeout=None) as client,
        asyncio.timeout(TIMEOUT_SECONDS),
        client.stream("POST", url, content=body, headers=headers) as response,
    ):
        return response.status_code
