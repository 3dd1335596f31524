"""What the worker's main process does every second, between messages."""

from collections.abc import Callable, Collection

from pellucid.jobs.errors import PassingError
from pellucid.jobs.leases import Leases
from pellucid.jobs.logs import log
from pellucid.jobs.upkeep import Upkeep

PERIOD_SECONDS = 1.0


def keep_watch(
    leases: Leases,
    upkeep: Upkeep,
    wake: Callable[[], object],
    is_alive: Callable[[int], bool],
    tasks: Collection[str],
) -> None:
    """Check in, answer for the children's leases, and reap.

    A dead child's job need not wait for its lease to run out. A live child's lease is renewed from here too,
    because native code that keeps the GIL starves the child's own heartbeat.
    """
    try:
        for hold in leases.check_in():
            if not is_alive(hold.process):
                leases.forfeit(hold)
            elif hold.task in tasks:
                leases.renew(hold)
        upkeep.reap(wake)
    except PassingError as error:
        log.debug("Could not check in", cause=str(error))
