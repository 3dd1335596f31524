"""The one Lua script through which records change, each change atomically."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from pellucid.errors import CancelledError
from pellucid.jobs.connection import KEY_PREFIX, Client, leave_primary, reaching_redis
from pellucid.jobs.errors import DeadlineError, Problem, UnavailableError, WorkerLostError
from pellucid.jobs.record import FORMAT_VERSION

MOST_ATTEMPTS = 3
#: The upper bounds, in seconds, of the histograms of waiting and running times.
BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600)
#: "ID changed" or "ID ended" is published here at every change of a job.
CHANGES = f"{KEY_PREFIX}changes"
# What a failover must not undo. `admit` can answer with a job that an earlier request left unconfirmed.
_CONFIRMED = {"admit", "create", "cancel", "delete", "claim", "finish", "split", "drop_plan", "finish_part"}
_REPLICA_MILLISECONDS = 2000

_ERRORS = {
    "cancelled": CancelledError("The job was cancelled. Submit it again to get a result."),
    "deadline": DeadlineError(
        "The job did not end by its deadline. Allow more time, or use a faster method."
    ),
    "worker_lost": WorkerLostError(
        f"The worker died in each of {MOST_ATTEMPTS} attempts at this job, perhaps for lack of memory. "
        "Try a smaller input or another method, or ask the operator to look at the worker's log."
    ),
}


@cache
def _source() -> str:
    errors = ", ".join(
        f"{name} = [[{Problem.of(error).model_dump_json()}]]" for name, error in _ERRORS.items()
    )
    folder = files("pellucid.jobs") / "lua"
    return "\n".join(
        [
            f"local PREFIX, VERSION, MOST_ATTEMPTS = {KEY_PREFIX!r}, {FORMAT_VERSION}, {MOST_ATTEMPTS}",
            f"local BUCKETS, ERRORS = {{{', '.join(map(str, BUCKETS))}}}, {{{errors}}}",
            *(
                (folder / f"{name}.lua").read_text()
                for name in ("common", "ledger", "tasks", "leases", "upkeep")
            ),
            "return cjson.encode(operations[ARGV[1]](cjson.decode(ARGV[2])))",
        ]
    )


class Script:
    """Runs the operations in lua/."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._script = client.register_script(_source())

    def __call__(self, operation: str, **args: Any) -> dict[str, Any]:
        """Arguments that are None are left out. An empty list comes back as an empty dict."""
        given = json.dumps({name: value for name, value in args.items() if value is not None})
        is_confirmed = bool(self._client.replicas) and operation in _CONFIRMED
        run, sentinels = self._confirmed if is_confirmed else self._script, self._client.sentinels
        primary = sentinels and sentinels.primary
        with reaching_redis():
            answer: dict[str, Any] = json.loads(run(args=[operation, given]))
        # A primary that is being replaced lacks the newest jobs, and may have a replica that confirms.
        if (
            sentinels
            and (is_confirmed or not answer)
            and not sentinels.agree_on(primary or sentinels.primary)
        ):
            leave_primary()
            raise UnavailableError("Redis is failing over. Try again shortly.", retry_after=2)
        return answer

    def _confirmed(self, args: list[str]) -> Any:
        """WAIT covers the connection's last write, and a repeated operation makes none of its own."""
        with self._client.pipeline(transaction=False) as batch:
            self._script(args=args, client=batch)
            batch.publish(CHANGES, "")  # Replicas are sent it, and a full Redis still allows it.
            batch.wait(self._client.replicas, _REPLICA_MILLISECONDS)
            answer, _, confirmed = batch.execute()
        if confirmed < self._client.replicas:
            leave_primary()
            raise UnavailableError("Redis's replicas did not confirm the change. Try again shortly.")
        return answer


def milliseconds(seconds: float) -> int:
    """The script's unit of time."""
    return round(seconds * 1000)
