"""Giving each free slot one batch: whose it is, and when to repeat a straggler's."""

import time
from collections import Counter
from collections.abc import Callable, Hashable
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from jobs.connection import broker
from jobs.coordinator import ledger
from jobs.coordinator.cutting import Cut
from jobs.coordinator.round import Round, Slot
from jobs.coordinator.workspace import Workspaces
from jobs.models import Batch, Worker
from jobs.scheduling.batch_sizes import worth_repeating
from jobs.scheduling.shares import Claim, FairShares, entitlements
from worker.messages import Order


class Dispatcher:
    def __init__(self, workspaces: Workspaces, send: Callable[[Order, str], None]) -> None:
        self._workspaces, self._send = workspaces, send
        self._shares = FairShares(settings.BATCH_SECONDS)
        self._claims: list[Claim] = []
        self._claimed_at = time.monotonic()
        self._last_job: dict[str, Hashable] = {}
        self._has_sole_batch = False

    def fill_slots(self, workers: list[Worker]) -> None:
        now, ledger_now = time.monotonic(), Round(workers)
        self._shares.advance(self._claims, now - self._claimed_at)
        queues = {queue for worker in workers for queue in worker.queues}
        self._last_job = {queue: job for queue, job in self._last_job.items() if queue in queues}
        try:
            idle: set[str] = set()
            while free := [slot for slot in ledger_now.free_slots() if slot.queue not in idle]:
                if not self._fill(ledger_now, free):
                    idle |= {slot.queue for slot in free if slot.worker is free[0].worker}
            self._extend_sole_batch(ledger_now)
        finally:
            self._claims, self._claimed_at = ledger_now.claims(), now

    def _extend_sole_batch(self, now: Round) -> None:
        """A batch that has every slot, when no other job wants one, need not hand them back."""
        batches = [batch for batch in now.occupied if batch.items]
        demands = list(now.demands.values())
        is_sole = (
            len(batches) == len(demands) == 1
            and demands[0].active == now.occupied
            and not now.free_slots()
            and all(batch.worker_id in now.workers for batch in now.occupied)
        )
        if is_sole or self._has_sole_batch:
            broker().set_sole_batch(batches[0].id if is_sole else 0, settings.BATCH_SECONDS)
        self._has_sole_batch = is_sole

    def _fill(self, now: Round, free: list[Slot]) -> bool:
        """Give the first worker's free slots one batch, if there is any that they can take."""
        worker = free[0].worker
        claims = now.claims(now.free_memory(worker))
        claim = self._shares.choose(claims)
        straggler = None if claim else _straggler(now, worker)
        if straggler:
            claim = next(d.claim for d in now.demands.values() if straggler in d.active)
        if not claim:
            return False
        own = [slot for slot in free if slot.worker is worker]
        # The slot that last had this job still has its data in memory.
        slot = next((slot for slot in own if self._last_job.get(slot.queue) == claim.job), own[0])
        rivals = any(other.hungry and other.job != claim.job for other in claims)
        entitled = entitlements(claims).get(claim.job, 0) * now.slots
        usable = max(round(entitled), 1 if rivals else len(free))
        assert isinstance(claim.job, UUID)
        demand, order = now.demands[claim.job], None
        with ledger.confined_to(claim.job), transaction.atomic():
            if job := ledger.locked(claim.job):
                space = self._workspaces.of(job)
                space.publish()
                cut = Cut(now, job, demand, slot, usable, spare=len(own))
                order = cut.order(straggler)
        if order:
            self._last_job[slot.queue] = claim.job
            self._send(order, slot.queue)
        else:
            del now.demands[claim.job]
        return True


def _straggler(now: Round, worker: Worker) -> Batch | None:
    """The oldest batch that is worth repeating on another machine, at the end of its stage."""
    moment, late = timezone.now(), []
    for demand in now.demands.values():
        if demand.uncut or demand.available or demand.memory > now.free_memory(worker):
            continue
        attempts = Counter(batch.first for batch in demand.active)
        for batch in demand.active:
            if batch.started and batch.worker_id != worker.id and attempts[batch.first] == 1:
                theirs = now.workers.get(batch.worker_id or 0, worker).speed
                running = (moment - batch.started).total_seconds()
                here = batch.expected_seconds * theirs / worker.speed
                if (
                    batch.items
                    and not batch.strikes
                    and worth_repeating(running, batch.expected_seconds, here)
                ):
                    late.append((running, batch))
    return max(late, key=lambda pair: pair[0])[1] if late else None
