"""Cutting a batch from a stage: its size, its threads, and how far its worker may go on."""

from datetime import timedelta

from django.conf import settings
from django.utils import timezone

from jobs.coordinator.round import Demand, Round, Slot
from jobs.coordinator.stages import as_planned
from jobs.models import Batch, Job, Stage
from jobs.scheduling.batch_sizes import SCHEDULERS, Request
from worker.costs import expected_work, is_indivisible, useful_crew
from worker.messages import Onward, Order, Seat

# What sharing a stage costs in trips through the broker and the ledger.
TRIP_SECONDS = 0.06
# Once that is so small a part of a stage, it is shared even if threads would do as well.
_NEGLIGIBLE = 0.08
_LONG_SECONDS = 10
_STAGES_RECALLED = 8


class Cut:
    """The making of one batch for one slot.

    The job can expect `usable` slots in all, and this slot's worker has `spare` free ones.
    """

    def __init__(
        self, now: Round, job: Job, demand: Demand, slot: Slot, usable: int, spare: int
    ) -> None:
        self.now, self.job, self.demand, self.slot = now, job, demand, slot
        self.stage = Stage.objects.get(id=demand.stage_id)
        self.scheduler = job.scheduler or settings.SCHEDULER
        self.memory = now.free_memory(slot.worker)
        self.threads = max(1, min(usable, spare, self.memory // max(self.stage.memory, 1)))
        self.helpers = self._helpers(usable)
        self.share_above = self._share_above(usable)
        self.item_seconds = self._item_seconds()

    def order(self, straggler: Batch | None) -> Order:
        job, stage, demand, worker = self.job, self.stage, self.demand, self.slot.worker
        leader = None
        if straggler:
            batch = Batch(first=straggler.first, stop=straggler.stop, is_repeat=True)
        elif demand.available:
            batch = demand.available.pop(0)
        elif demand.uncut:
            batch = Batch(first=stage.handed_out, stop=stage.handed_out + self._size())
            stage.handed_out, demand.uncut = batch.stop, stage.items - batch.stop
        else:
            batch, leader = Batch(first=stage.items, stop=stage.items), demand.short_handed
            assert leader
            leader.seats -= 1
            leader.save(update_fields=["seats"])
        moment, whole = timezone.now(), batch.items == stage.items
        # After a crash, one stage at a time, so that the blame falls on the right one.
        goes_on = whole and not batch.strikes
        batch.stage, batch.state, batch.worker = stage, Batch.State.ACTIVE, worker
        batch.queue, batch.slot = self.slot.queue, worker.queues[self.slot.queue]
        batch.expected_seconds = batch.items * self.item_seconds
        batch.threads = self._threads(batch.expected_seconds) if whole else 1
        batch.seats = self.helpers if goes_on and batch.expected_seconds <= self.share_above else 0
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
            memory=max(stage.memory, self.memory // len(worker.queues)),
            costs=job.costs,
            helpers=batch.seats,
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
            onward=onward if goes_on else None,
            seat=Seat(leader=leader.id, batch=batch.id, worker=worker.id, slot=batch.slot)
            if leader
            else None,
        )

    def _helpers(self, usable: int) -> int:
        """How many other slots could share the short stages to come, going by the last few."""
        if self.scheduler != "adaptive" or usable <= self.threads or self.demand.active:
            return 0
        crews = (
            useful_crew(as_planned(stage), stage.work / self.slot.worker.speed)
            for stage in self.job.stages.order_by("-number")[:_STAGES_RECALLED]
            if stage.work < settings.BATCH_SECONDS
        )
        return max(min(usable, max(crews, default=1)) - self.threads, 0)

    def _share_above(self, usable: int) -> float:
        """The cost above which a stage is better cut into batches than left on this worker."""
        if self.scheduler != "adaptive":
            return TRIP_SECONDS
        if usable <= 1:
            return settings.BATCH_SECONDS
        saved = 1 / (self.threads + self.helpers) - 1 / usable
        return TRIP_SECONDS / max(saved, _NEGLIGIBLE)

    def _threads(self, seconds: float) -> int:
        """For a stage that stays whole. A long one must leave room for jobs that come later."""
        if seconds <= self.share_above:
            return self.threads
        room = self.threads if seconds <= _LONG_SECONDS else max(1, self.threads // 2)
        return min(self.stage.threads, room)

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
        stays_whole = is_indivisible(as_planned(stage)) or seconds <= self.share_above
        if stays_whole and not stage.handed_out:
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
