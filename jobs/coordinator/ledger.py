"""Changes to the ledger that several of the coordinator's parts make."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from uuid import UUID

from django.db import InterfaceError, OperationalError, close_old_connections, transaction
from django.db.models import QuerySet
from django.utils import timezone
from redis import RedisError

from jobs import storage
from jobs.models import Batch, Job, Stage
from jobs.signals import job_ended
from phylo_engine.errors import InputError
from phylo_engine.staging.analysis import ScoreMismatchError

logger = logging.getLogger(__name__)

# A crash was probably the batch's doing; a machine that vanished was probably just switched off.
CRASH, DISAPPEARANCE, TOO_MANY_STRIKES = 3, 1, 9

OWN_FAULT = (
    "This is a fault in Cladeworks. Please send this job's log to the administrator; "
    "meanwhile, another method or model may avoid it."
)
TOO_LARGE = (
    "The usual cause is an alignment too large for the workers' memory. Try fewer sequences or "
    "sites, or a model with fewer rate categories; or ask the administrator for a larger worker "
    "and resume the job, which keeps the stages already done."
)

_announcer = ThreadPoolExecutor(1, thread_name_prefix="announcer")


def locked(job_id: UUID | str) -> Job | None:
    """The job, if unfinished, which nobody else can change until this transaction ends."""
    jobs = Job.objects.select_for_update(no_key=True).defer("snapshot", "given").order_by()
    return next(iter(jobs.filter(id=job_id, state__in=Job.UNFINISHED)), None)


@contextmanager
def confined_to(job_id: UUID | str) -> Iterator[None]:
    """Let a fault in a method fail its own job. Those of the database and broker are retried."""
    try:
        yield
    except (OperationalError, InterfaceError, RedisError):
        raise
    except InputError as error:
        fail(job_id, str(error))
    except ScoreMismatchError as error:
        advice = "The result was withheld. Tell the administrator, and run the job again."
        fail(job_id, f"{error} {advice}")
    except Exception as error:
        logger.exception("Job %s met an error.", job_id)
        fail(job_id, f"{OWN_FAULT} ({type(error).__name__}: {error})")


def fail(job_id: UUID | str, message: str) -> None:
    with transaction.atomic():
        if job := locked(job_id):
            job.state, job.error, job.finished = Job.State.FAILED, message, timezone.now()
            job.save(update_fields=["state", "error", "finished"])
            storage.append(job.id, [f"The job failed. {message}"])
            discard_stage(job)
            announce_end(job)


def announce_end(job: Job) -> None:
    def send() -> None:
        close_old_connections()
        if ended := Job.objects.filter(id=job.id).first():
            job_ended.send_robust(Job, job=ended)

    logger.info("Job %s %s.", job.id, job.state, extra={"job": job.id, "state": job.state})
    transaction.on_commit(lambda: _announcer.submit(send))


def withdraw(batches: QuerySet[Batch]) -> None:
    batches.filter(state=Batch.State.AVAILABLE).delete()
    batches.filter(state=Batch.State.ACTIVE).update(state=Batch.State.WITHDRAWN)


def discard_stage(job: Job) -> None:
    """Give up the open stage, if any. It stays on the timeline; the checkpoint is untouched."""
    if stage := job.stages.filter(number=job.stage_number).first():
        withdraw(stage.batches.all())
        stage.state, stage.finished = Stage.State.ABANDONED, timezone.now()
        stage.save(update_fields=["state", "finished"])
        job.stage_number += 1
        job.save(update_fields=["stage_number"])


@transaction.atomic
def release(batch: Batch, why: str, strikes: int = 0, advice: str = TOO_LARGE) -> None:
    """Take a batch off its slot and, if it is still wanted, make its items available again."""
    stage, now = batch.stage, timezone.now()
    this = Batch.objects.filter(id=batch.id)
    if not batch.items:
        this.delete()
        return
    this.filter(state=Batch.State.WITHDRAWN).update(state=Batch.State.DROPPED, finished=now)
    if not this.filter(state=Batch.State.ACTIVE).update(state=Batch.State.LOST, finished=now):
        return
    strikes += batch.strikes
    name = batch.worker.name if batch.worker else ""
    storage.append(stage.job_id, [f"Worker {name!r} did not finish {batch} of '{stage}': {why}."])
    if strikes >= TOO_MANY_STRIKES:
        what = f"The step '{stage}' stopped every worker that tried it; the last time, {why}."
        fail(stage.job_id, f"{what} {advice}")
    elif not stage.batches.filter(first=batch.first, state=Batch.State.ACTIVE).exists():
        stage.batches.create(
            first=batch.first, stop=batch.stop, state=Batch.State.AVAILABLE, strikes=strikes
        )
