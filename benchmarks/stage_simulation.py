"""A discrete-event simulation of one stage, driven by the real schedulers."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from jobs.scheduling.batch_sizes import Request, Scheduler

# The clock rates in MHz of the 15 processors in Table 15.2 of the TREE-PUZZLE chapter.
PAPER_CLUSTER = (143, 143, 167, 167, 200, 200, 270, 270, 270, 360, 360, 400, 400, 400, 440)


@dataclass(frozen=True)
class Overheads:
    """Seconds for each batch: `serial` in the one coordinator, `trip` in which others proceed."""

    serial: float = 0.0
    trip: float = 0.0


@dataclass(frozen=True)
class SimulatedStage:
    seconds: float
    coordinator_busy: float


def simulate_stage(
    scheduler: Scheduler,
    speeds: Sequence[float],
    items: int,
    item_seconds: float,
    overheads: Overheads,
    target_seconds: float = 2.0,
) -> SimulatedStage:
    """Slots first ask in the order of `speeds`; an item takes `item_seconds` at speed 1."""
    asking = [(0.0, slot) for slot in range(len(speeds))]
    remaining, coordinator_free, batches, all_speed = items, 0.0, 0, sum(speeds)
    while remaining:
        moment, slot = heapq.heappop(asking)
        each, share = item_seconds / speeds[slot], speeds[slot] / all_speed
        size = scheduler.size(Request(items, remaining, len(speeds), each, share, target_seconds))
        coordinator_free = max(moment, coordinator_free) + overheads.serial
        heapq.heappush(asking, (coordinator_free + overheads.trip + size * each, slot))
        remaining, batches = remaining - size, batches + 1
    seconds = max(asking)[0]
    return SimulatedStage(seconds, batches * overheads.serial / seconds)
