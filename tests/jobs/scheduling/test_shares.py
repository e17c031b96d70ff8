from collections import Counter
from dataclasses import replace

import pytest

from jobs.scheduling.shares import Claim, FairShares, admitted, entitlements

TICK = 0.1


class Simulation:
    """Slots that run batches of a fixed number of ticks for each job."""

    def __init__(self, slots, ticks=None):
        self.shares, self.ticks = FairShares(2.0), ticks or {}
        self.slots = [(None, slot * 7) for slot in range(slots)]

    def run(self, claims, seconds):
        def standing():
            running = Counter(job for job, left in self.slots if left)
            return [replace(claim, running=running[claim.job]) for claim in claims]

        used = Counter()
        for _ in range(round(seconds / TICK)):
            for number, (_, left) in enumerate(self.slots):
                if not left:
                    job = self.shares.choose(standing()).job
                    self.slots[number] = (job, self.ticks.get(job, 20))
            self.shares.advance(standing(), TICK)
            used.update(job for job, _ in self.slots)
            self.slots = [(job, left - 1) for job, left in self.slots]
        return {job: count / used.total() for job, count in used.items()}


@pytest.mark.parametrize("users", ["uu", "uv"])
@pytest.mark.parametrize("slots", [1, 2, 7])
def test_priorities_are_shares_and_swap_within_seconds(users, slots):
    simulation = Simulation(slots, {"b": 13})
    before = [Claim("a", users[0], 3), Claim("b", users[1], 1)]
    assert simulation.run(before, 100)["a"] == pytest.approx(0.75, abs=0.03)
    after = [Claim("a", users[0], 1), Claim("b", users[1], 3)]
    simulation.run(after, 4)
    assert simulation.run(after, 16)["a"] == pytest.approx(0.25, abs=0.1)


def test_a_hundred_jobs_get_no_more_than_another_users_one():
    claims = admitted([*(Claim(job, "hog", 1) for job in range(100)), Claim("one", "other", 1)], 2)
    assert len(claims) == 9
    assert entitlements(claims)["one"] == 0.5
    assert Simulation(2).run(claims, 60)["one"] == pytest.approx(0.5, abs=0.05)


def test_time_alone_on_the_cluster_is_not_held_against_a_job():
    simulation = Simulation(2)
    simulation.run([Claim("old", "u", 1)], 300)
    both = [Claim("old", "u", 1), Claim("new", "v", 1)]
    assert simulation.run(both, 20)["old"] == pytest.approx(0.5, abs=0.1)
