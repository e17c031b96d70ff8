"""The control tasks and the reconciler. Each is safe to run twice, or not at all."""

from collections.abc import Callable
from uuid import UUID

from django.db import transaction
from django.db.models import F

from jobs.coordinator import answers, ledger, stages
from jobs.coordinator.dispatch import Dispatcher
from jobs.coordinator.finishing import Finisher
from jobs.coordinator.fleet import Fleet
from jobs.coordinator.workspace import Workspaces
from jobs.models import Job, Stage
from worker.messages import Answer, Order

_PLANS_FOR_EACH_ROUND = 20


class Coordinator:
    """`send_order` starts `compute | record` on a queue; `send_merge` starts `merge | plan`."""

    def __init__(
        self, send_order: Callable[[Order, str], None], send_merge: Callable[[str], None]
    ) -> None:
        self._send_merge = send_merge
        self._workspaces, self._fleet, self._finisher = Workspaces(), Fleet(), Finisher()
        self._dispatcher = Dispatcher(self._workspaces, send_order)

    def plan(self, job_id: UUID | str) -> None:
        self._plan(job_id)
        self._dispatcher.fill_slots(self._fleet.usable)

    def record(self, answer: Answer) -> None:
        moves_on = False
        with ledger.confined_to(answer["job"]), transaction.atomic():
            moves_on = answers.record(answer, self._workspaces)
        # A freed slot waits for the next stage's plan, or its job would always lose it to others.
        if moves_on and answer["outcome"] == "solved":
            self._send_merge(answer["job"])
        elif moves_on:
            self.plan(answer["job"])
        elif not answer.get("going_on"):
            self._dispatcher.fill_slots(self._fleet.usable)

    def merge(self, job_id: UUID | str) -> None:
        with ledger.confined_to(job_id), transaction.atomic():
            if job := ledger.locked(job_id):
                for stage in job.stages.filter(number=job.stage_number, solved=F("items")):
                    stages.merge(job, self._workspaces.of(job), stage)

    def recover(self) -> None:
        """Call at the start, and after any time without the broker or the database."""
        self._fleet.forgive()
        self._workspaces.forget_published()

    def reconcile(self) -> None:
        """Act on heartbeats and on users' changes, and restart whatever a lost message stalled."""
        self._fleet.listen()
        unfinished = Job.objects.filter(state__in=Job.UNFINISHED).order_by("created")
        jobs = {row[0]: row[1:] for row in unfinished.values_list("id", "state", "stop_requested")}
        stages_open = Stage.objects.filter(state=Stage.State.OPEN)
        left = dict(stages_open.values_list("job", F("items") - F("solved")))
        stalled = [
            job_id
            for job_id, (state, stop_requested) in jobs.items()
            if state in Job.RUNNABLE
            and (stop_requested or not left.get(job_id))
            and not self._finisher.is_busy_with(job_id)
        ]
        for job_id in stalled[:_PLANS_FOR_EACH_ROUND]:
            self.merge(job_id)
            self._plan(job_id)
        self._workspaces.keep_only(jobs.keys())
        self._dispatcher.fill_slots(self._fleet.usable)

    def _plan(self, job_id: UUID | str) -> None:
        with ledger.confined_to(job_id), transaction.atomic():
            job = ledger.locked(job_id)
            if not job or job.state not in Job.RUNNABLE or self._finisher.is_busy_with(job.id):
                return
            space = self._workspaces.of(job)
            if job.stop_requested:
                stages.wind_up(job, space)
            is_open = job.stages.filter(number=job.stage_number).exists()
            if not is_open and not stages.open_next(job, space):
                transaction.on_commit(lambda: self._finisher.begin(job, space))
