"""Python's garbage collector at the start: imports make many objects and little garbage."""

import gc

_USUAL = gc.get_threshold()
_OBJECTS_BETWEEN_COLLECTIONS = 2_000_000


def hold_collector() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def release_collector() -> None:
    """What has been imported is never looked over again: that would stall all work for 100 ms."""
    if gc.get_threshold() != _USUAL:
        gc.freeze()
        gc.set_threshold(*_USUAL)
