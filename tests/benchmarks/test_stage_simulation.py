import pytest

from benchmarks.stage_simulation import PAPER_CLUSTER, Overheads, simulate_stage
from jobs.scheduling.batch_sizes import SCHEDULERS

SLOWEST_FIRST = [rate / 270 for rate in PAPER_CLUSTER]


def excess(name, speeds):
    """The stage's time over that of a perfect division."""
    seconds = simulate_stage(SCHEDULERS[name], speeds, 10_000, 0.014, Overheads()).seconds
    return seconds / (140 / sum(speeds))


def test_gss_loses_badly_when_the_slowest_machine_asks_first_and_sgss_does_not():
    assert excess("gss", SLOWEST_FIRST) > 1.6
    assert excess("gss", SLOWEST_FIRST[::-1]) < 1.1
    for name in "sgss", "adaptive":
        assert max(excess(name, SLOWEST_FIRST), excess(name, SLOWEST_FIRST[::-1])) < 1.1


def test_the_coordinator_serves_one_slot_at_a_time():
    stage = simulate_stage(SCHEDULERS["self"], [1] * 50, 100, 0.5, Overheads(serial=1, trip=0.25))
    assert stage.seconds == pytest.approx(100.75)
