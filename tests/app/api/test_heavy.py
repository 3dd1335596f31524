import asyncio
import threading

from pellucid_app.api.heavy import HeavyWork

MEGABYTES = 1 << 20


def started_among(calls):
    """Which of the calls (owner, key, megabytes) have begun while none has ended, and how many run in all."""
    begun, go = [], threading.Event()

    async def run():
        heavy = HeavyWork(100 * MEGABYTES)
        tasks = [
            asyncio.create_task(
                heavy(owner, key, cost * MEGABYTES, lambda key=key: (begun.append(key), go.wait(), key))
            )
            for owner, key, cost in calls
        ]
        while "last" not in begun:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.1)
        early = set(begun)
        go.set()
        assert [answer[2] for answer in await asyncio.gather(*tasks)] == [key for _, key, _ in calls]
        return early

    return asyncio.run(asyncio.wait_for(run(), 30)), len(begun)


def test_the_same_work_is_done_once():
    assert started_among([("a", "same", 60)] * 10 + [("b", "last", 1)]) == ({"same", "last"}, 2)


def test_one_key_cannot_take_every_thread():
    assert started_among([*(("a", key, 1) for key in range(9)), ("b", "last", 1)]) == ({0, 1, "last"}, 10)


def test_work_waits_for_memory_and_what_exceeds_it_runs_alone():
    assert started_among([("a", 0, 60), ("b", 1, 60), ("c", "last", 1)]) == ({0, "last"}, 3)
    assert started_among([("a", 0, 900), ("b", 1, 40), ("c", "last", 1)]) == ({0, "last"}, 3)
