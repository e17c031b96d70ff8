"""What owners and staff can do to jobs and workers.

Each is a conditional update; the coordinator notices within a second and does the rest.
"""

from typing import Any

from django.db import transaction
from django.db.models import Case, Value, When
from django.utils import timezone

from jobs import storage
from jobs.connection import wake_coordinator
from jobs.coordinator.ledger import discard_stage
from jobs.errors import ActionError
from jobs.models import Job, Worker
from jobs.submission import check_scheduling
from phylo_engine.analyses import get_analysis
from phylo_engine.staging.inputs import Inputs

_BACK_TO_WORK = Case(When(started=None, then=Value("queued")), default=Value("running"))


def _change(job: Job, done: str, states: tuple[str, ...], **fields: Any) -> None:
    with transaction.atomic():
        changed = Job.objects.filter(id=job.id, state__in=states).update(**fields)
        if changed:
            storage.append(job.id, [f"The job was {done}."])
    job.refresh_from_db()
    if not changed:
        raise ActionError(f"The job cannot be {done}, because its state is '{job.state}'.")
    transaction.on_commit(lambda: wake_coordinator(job.id))


@transaction.atomic
def cancel(job: Job) -> None:
    """End the job and free its workers. Its checkpoint stays, so it can still be resumed."""
    _change(job, "cancelled", Job.UNFINISHED, state=Job.State.CANCELLED, finished=timezone.now())
    discard_stage(job)


def pause(job: Job) -> None:
    """Hand out no more of the job. Batches under way finish, so that no work is lost."""
    _change(job, "paused", Job.RUNNABLE, state=Job.State.PAUSED)


def resume(job: Job) -> None:
    """Carry on with a paused job, or with a failed or cancelled one from its last stage."""
    states = (Job.State.PAUSED, Job.State.FAILED, Job.State.CANCELLED)
    _change(job, "resumed", states, state=_BACK_TO_WORK, error="", finished=None, finish_tries=0)


def stop_and_keep(job: Job) -> None:
    """End the search early, and publish the best answer so far."""
    with transaction.atomic():
        # The lock keeps the checkpoint's blobs in place while they are read.
        now = Job.objects.select_for_update().get(id=job.id)
        if not now.has_ended:
            inputs = Inputs.from_state(storage.read_value(job.id, now.inputs))
            state = storage.read_value(job.id, now.checkpoint)
            if get_analysis(job.method).wind_up(inputs, state) is None:
                raise ActionError("There is no answer to keep yet. Wait, or cancel the job.")
    _change(job, "stopped early", Job.UNFINISHED, state=_BACK_TO_WORK, stop_requested=True)


def delete(job: Job) -> None:
    """Remove the job and all its data. Workers that are busy with it are freed."""
    with transaction.atomic():
        Job.objects.filter(id=job.id).update(state=Job.State.CANCELLED)
        Job.objects.filter(id=job.id).delete()


def reschedule(job: Job, *, priority: int | None = None, scheduler: str | None = None) -> None:
    """Change a job's share of the capacity, or its scheduler ("" for the site's)."""
    priority = job.priority if priority is None else priority
    scheduler = job.scheduler if scheduler is None else scheduler
    check_scheduling(priority, scheduler)
    Job.objects.filter(id=job.id).update(priority=priority, scheduler=scheduler)
    job.priority, job.scheduler = priority, scheduler


def set_worker_mode(worker: Worker, mode: Worker.Mode) -> None:
    """Draining and restarting let batches finish; pausing hands them back at once."""
    Worker.objects.filter(id=worker.id).update(mode=mode)
    worker.mode = mode
