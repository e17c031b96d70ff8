import pytest

from jobs.scheduling.batch_sizes import SCHEDULERS, Request, SmoothGuidedSelfScheduling


def sizes(scheduler, items, slots, item_seconds=0.01):
    cut = []
    while remaining := items - sum(cut):
        cut.append(scheduler.size(Request(items, remaining, slots, item_seconds, 1 / slots, 2.0)))
    return cut


def test_the_classic_rules():
    assert sizes(SCHEDULERS["static"], 10, 4) == [3, 3, 3, 1]
    assert sizes(SCHEDULERS["self"], 3, 4) == [1, 1, 1]
    assert sizes(SCHEDULERS["gss"], 100, 4) == [25, 19, 14, 11, 8, 6, 5, 3, 3, 2, 1, 1, 1, 1]


def test_smooth_guided_batches_are_multiples_of_the_atomic_size():
    assert sizes(SmoothGuidedSelfScheduling(10), 105, 2) == [30, 20, 20, 10, 10, 10, 5]


@pytest.mark.parametrize("item_seconds", [0.0007, 0.01, 0.09, 0.4])
def test_adaptive_batches_take_the_target_time_on_any_machine(item_seconds):
    first = sizes(SCHEDULERS["adaptive"], 100_000, 4, item_seconds)[0]
    assert first * item_seconds == pytest.approx(2.0, rel=0.15)


def test_a_short_stage_is_divided_once_by_speed():
    fast = SCHEDULERS["adaptive"].size(Request(40, 40, 2, 0.005, 0.75, 2.0))
    slow = SCHEDULERS["adaptive"].size(Request(40, 40 - fast, 2, 0.015, 0.25, 2.0))
    assert (fast, slow) == (30, 10)
