import pytest

from pellucid.core.runtime import progress


def reported(work):
    seen = []
    with progress.watch(seen.append):
        work()
    return seen[1:-1]


def test_a_share_is_of_what_is_left_and_other_work_takes_the_rest():
    def work():
        with progress.share(0.5):
            pass
        with progress.share(0.5), progress.share(0.5):
            progress.advance(0.5)
        progress.advance(0.5)

    assert reported(work) == [0.5, 0.5625, 0.625, 0.75, 0.875]


def test_steps_are_equal():
    assert reported(lambda: progress.steps(range(5), abs)) == pytest.approx([0.2, 0.4, 0.6, 0.8, 1])


def test_uncounted_work_can_be_cancelled_but_leaves_all_to_what_follows():
    @progress.uncounted()
    def brief():
        progress.advance(1)

    assert reported(lambda: (brief(), brief(), progress.advance(0.5))) == [0, 0, 0, 0, 0.5]
