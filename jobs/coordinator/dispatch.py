"""Giving each free slot one batch: whose, how large, and when to repeat a straggler's."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from jobs.coordinator import ledger
from jobs.coordinator.stages import as_planned
from jobs.coordinator.workspace import Workspaces
from jobs.models import Batch, Job, Stage, Worker
from jobs.scheduling.batch_sizes import SCHEDULERS, Request, worth_repeating
from jobs.scheduling.shares import Claim, FairShares, admitted, entitlements
from worker.costs import expected_work, stays_whole
from worker.messages import Onward, Order

# Below this, a stage ends sooner on one slot than after a trip through the broker and the ledger.
WORTH_SHARING_SECONDS = 0.1


@dataclass
class _Slot:
    worker: Worker
    queue: str


@dataclass
class _Demand:
    """A runnable job's open stage, as far as choosing between jobs needs it."""

    stage_id: int
    claim: Claim
    memory: int
    uncut: int
    available: list[Batch] = field(default_factory=list)
    active: list[Batch] = field(default_factory=list)


class _Round:
    """The ledger as it stands while slots are being filled."""

    def __init__(self, workers: list[Worker]) -> None:
        self.workers = {worker.id: worker for worker in workers}
        self.slots = sum(len(worker.queues) for worker in workers)
        self.speed = sum(len(worker.queues) * worker.speed for worker in workers)
        stages = Stage.objects.filter(state=Stage.State.OPEN).order_by("job__created")
        rows = stages.values_list(
            *("id", "memory", "items", "handed_out"),
            *("job", "job__state", "job__owner", "job__browser", "job__priority"),
        )
        self.memory_of: dict[int, int] = defaultdict(int)
        self.demands: dict[Hashable, _Demand] = {}
        for stage, memory, items, handed_out, job, state, owner, browser, priority in rows:
            self.memory_of[stage] = memory
            if state in Job.RUNNABLE:
                claim = Claim(job, owner or browser, priority)
                self.demands[job] = _Demand(stage, claim, memory, items - handed_out)
        self.occupied: list[Batch] = []
        by_stage = {demand.stage_id: demand for demand in self.demands.values()}
        for batch in Batch.objects.filter(state__in=(Batch.State.AVAILABLE, *Batch.ON_A_SLOT)):
            if batch.state != Batch.State.AVAILABLE:
                self.occupied.append(batch)
            if (demand := by_stage.get(batch.stage_id)) and batch.state != Batch.State.WITHDRAWN:
                active = batch.state == Batch.State.ACTIVE
                (demand.active if active else demand.available).append(batch)

    def free_slots(self) -> list[_Slot]:
        """Fastest first. A batch with several threads keeps as many slots."""
        taken = {batch.queue for batch in self.occupied}
        threads: Counter[int | None] = Counter()
        for batch in self.occupied:
            threads[batch.worker_id] += batch.threads
        free = []
        for worker in sorted(self.workers.values(), key=lambda worker: -worker.speed):
            queues = [queue for queue in worker.queues if queue not in taken]
            room = max(len(worker.queues) - threads[worker.id], 0)
            free += [_Slot(worker, queue) for queue in queues[:room]]
        return free

    def free_memory(self, worker: Worker) -> int:
        own = (batch for batch in self.occupied if batch.worker_id == worker.id)
        return worker.memory - sum(self.memory_of[batch.stage_id] for batch in own)

    def claims(self, memory: int | None = None) -> list[Claim]:
        """Those of the jobs whose turn it is; hungry if a batch of theirs fits in `memory`."""
        largest = max((worker.memory for worker in self.workers.values()), default=0)
        possible = [demand.claim for demand in self.demands.values() if demand.memory <= largest]
        claims = []
        for claim in admitted(possible, self.slots):
            demand = self.demands[claim.job]
            running = sum(
                batch.threads * worker.speed
                for batch in demand.active
                if (worker := self.workers.get(batch.worker_id or 0))
            )
            fits = memory is None or demand.memory <= memory
            hungry = fits and bool(demand.uncut or demand.available)
            claims.append(replace(claim, running=running, hungry=hungry))
        return claims


class Dispatcher:
    def __init__(self, workspaces: Workspaces, send: Callable[[Order, str], None]) -> None:
        self._workspaces, self._send = workspaces, send
        self._shares = FairShares(settings.BATCH_SECONDS)
        self._claims: list[Claim] = []
        self._claimed_at = time.monotonic()
        self._last_job: dict[str, Hashable] = {}

    def fill_slots(self, workers: list[Worker]) -> None:
        now, ledger_now = time.monotonic(), _Round(workers)
        self._shares.advance(self._claims, now - self._claimed_at)
        queues = {queue for worker in workers for queue in worker.queues}
        self._last_job = {queue: job for queue, job in self._last_job.items() if queue in queues}
        try:
            idle: set[str] = set()
            while free := [slot for slot in ledger_now.free_slots() if slot.queue not in idle]:
                if not self._fill(ledger_now, free):
                    idle |= {slot.queue for slot in free if slot.worker is free[0].worker}
        finally:
            self._claims, self._claimed_at = ledger_now.claims(), now

    def _fill(self, now: _Round, free: list[_Slot]) -> bool:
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
        could_spread = entitled > 1.01 or (len(free) > 1 and not rivals)
        assert isinstance(claim.job, UUID)
        demand, order = now.demands.pop(claim.job), None
        with ledger.confined_to(claim.job), transaction.atomic():
            if job := ledger.locked(claim.job):
                space = self._workspaces.of(job)
                space.publish()
                cut = _Cut(now, job, demand, slot, could_spread)
                order = cut.order(straggler, spare_threads=1 if rivals else len(own))
        if order:
            now.demands[claim.job] = demand
            self._last_job[slot.queue] = claim.job
            self._send(order, slot.queue)
        return True


def _straggler(now: _Round, worker: Worker) -> Batch | None:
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
                if not batch.strikes and worth_repeating(running, batch.expected_seconds, here):
                    late.append((running, batch))
    return max(late, key=lambda pair: pair[0])[1] if late else None


class _Cut:
    """The making of one batch of a job for one slot."""

    def __init__(
        self, now: _Round, job: Job, demand: _Demand, slot: _Slot, could_spread: bool
    ) -> None:
        self.now, self.job, self.demand, self.slot = now, job, demand, slot
        self.stage = Stage.objects.get(id=demand.stage_id)
        self.scheduler = job.scheduler or settings.SCHEDULER
        # A job that will get no second slot gains nothing from dividing a stage that fits a batch.
        keeps_whole = self.scheduler == "adaptive" and not could_spread
        self.share_above = settings.BATCH_SECONDS if keeps_whole else WORTH_SHARING_SECONDS
        self.item_seconds = self._item_seconds()

    def order(self, straggler: Batch | None, spare_threads: int) -> Order:
        job, stage, demand, worker = self.job, self.stage, self.demand, self.slot.worker
        if straggler:
            batch = Batch(first=straggler.first, stop=straggler.stop, is_repeat=True)
        elif demand.available:
            batch = demand.available.pop(0)
        else:
            batch = Batch(first=stage.handed_out, stop=stage.handed_out + self._size())
            stage.handed_out, demand.uncut = batch.stop, stage.items - batch.stop
        moment, whole = timezone.now(), batch.items == stage.items
        batch.stage, batch.state, batch.worker = stage, Batch.State.ACTIVE, worker
        batch.queue, batch.slot = self.slot.queue, worker.queues[self.slot.queue]
        batch.expected_seconds = batch.items * self.item_seconds
        if whole and batch.expected_seconds > WORTH_SHARING_SECONDS:
            batch.threads = min(stage.threads, spare_threads)
        batch.sent = batch.started = moment
        batch.lease_expires = moment + timedelta(seconds=settings.LEASE_SECONDS)
        batch.save()
        stage.started = stage.started or moment
        stage.save(update_fields=["handed_out", "started"])
        if job.state == Job.State.QUEUED:
            job.state, job.started = Job.State.RUNNING, job.started or moment
            job.save(update_fields=["state", "started"])

        onward = Onward(
            seconds=settings.BATCH_SECONDS,
            share_above=self.share_above,
            memory=max(stage.memory, self.now.free_memory(worker) // len(worker.queues)),
            costs=job.costs,
        )
        demand.active.append(batch)
        self.now.occupied.append(batch)
        return Order(
            batch=batch.id,
            job=str(job.id),
            stage=stage.number,
            inputs=job.inputs,
            state=job.checkpoint,
            first=batch.first,
            stop=batch.stop,
            threads=batch.threads,
            elapsed=job.elapsed_seconds,
            # After a crash, one stage at a time, so that the blame falls on the right one.
            onward=onward if whole and not batch.strikes else None,
        )

    def _item_seconds(self) -> float:
        """On this worker: by its own last batches of the stage, else others', else the estimate."""
        stage, worker = self.stage, self.slot.worker
        if not stage.solved:
            work = expected_work(self.job.costs, stage.kind, stage.estimated_seconds)
            return work / stage.items / worker.speed
        solved = stage.batches.filter(worker=worker, state=Batch.State.SOLVED).order_by("-id")
        if own := list(solved.values_list("seconds", "first", "stop")[:3]):
            return sum(row[0] for row in own) / sum(stop - first for _, first, stop in own)
        return stage.work / stage.solved / worker.speed

    def _size(self) -> int:
        stage = self.stage
        seconds = stage.items * self.item_seconds
        if not stage.handed_out and stays_whole(as_planned(stage), seconds, self.share_above):
            return stage.items
        request = Request(
            items=stage.items,
            remaining=stage.items - stage.handed_out,
            slots=self.now.slots,
            item_seconds=self.item_seconds,
            speed_share=self.slot.worker.speed / self.now.speed,
            target_seconds=settings.BATCH_SECONDS,
            measured=bool(stage.solved) or stage.kind in self.job.costs,
        )
        return min(SCHEDULERS[self.scheduler].size(request), stage.largest_batch or stage.items)
