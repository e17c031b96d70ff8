"""Recording what workers answer. An answer may come twice, late, or after another has won."""

from collections import defaultdict
from datetime import datetime, timedelta
from functools import partial
from uuid import UUID

from django.db.models import F
from django.utils import timezone

from jobs import storage
from jobs.coordinator import ledger, stages
from jobs.coordinator.workspace import Workspace, Workspaces
from jobs.models import Batch, Job, Stage
from phylo_engine.staging import analysis
from worker.costs import learn
from worker.messages import Answer, Step, blobs_from_text


def record(answer: Answer, workspaces: Workspaces) -> bool:
    """Enter an answer, inside a transaction. Says whether the job can now move on a stage."""
    job = ledger.locked(answer["job"])
    batches = Batch.objects.select_related("stage", "worker")
    batch = next(iter(batches.filter(id=answer["batch"], stage__job=UUID(answer["job"]))), None)
    if batch and not batch.items:
        ledger.release(batch, "it has done helping")
        return False
    if not batch or answer["stage"] < batch.stage.number:
        return False
    if not job or not _is_wanted(batch):
        if not answer.get("going_on"):
            on_slot = Batch.objects.filter(id=batch.id, state__in=Batch.ON_A_SLOT)
            on_slot.update(state=Batch.State.DROPPED, finished=timezone.now())
        return False

    if answer["stage"] > batch.stage.number:
        ledger.release(batch, "one of its reports was lost")
    elif answer["outcome"] == "solved":
        return _solve(job, batch, answer)
    elif answer["outcome"] == "advanced":
        return _advance(job, workspaces.of(job), batch, answer)
    elif answer["outcome"] == "missing":
        workspaces.of(job).published.clear()
        ledger.release(batch, "the broker had lost its data")
    elif answer["outcome"] == "refused":
        ledger.fail(job.id, answer["message"])
    else:
        advice = ledger.TOO_LARGE if "MemoryError" in answer["message"] else ledger.OWN_FAULT
        ledger.release(batch, f"it met an error ({answer['message']})", ledger.CRASH, advice)
    return False


def _is_wanted(batch: Batch) -> bool:
    """Even a batch given up for lost counts, if its answer is the first."""
    if batch.stage.state != Stage.State.OPEN:
        return False
    if batch.state == Batch.State.LOST:
        return not batch.stage.batches.filter(first=batch.first, state=Batch.State.SOLVED).exists()
    return batch.state == Batch.State.ACTIVE


def _withdraw_rivals(batch: Batch, *, everywhere: bool = False) -> None:
    rivals = batch.stage.batches.exclude(id=batch.id).filter(
        state__in=(Batch.State.AVAILABLE, Batch.State.ACTIVE)
    )
    rivals = rivals.exclude(Batch.HELPING) if everywhere else rivals.filter(first=batch.first)
    if rivals.exists():
        ledger.withdraw(rivals)


def _speed(batch: Batch) -> float:
    return batch.worker.speed if batch.worker else 1.0


def _solve(job: Job, batch: Batch, answer: Answer) -> bool:
    blobs, stage = blobs_from_text(answer["blobs"]), batch.stage
    storage.save_blobs(job.id, blobs)
    Batch.objects.filter(id=batch.id).update(
        state=Batch.State.SOLVED,
        partial=answer["digest"],
        finished=timezone.now(),
        seconds=answer["seconds"],
        transfer_seconds=answer["transfer_seconds"],
        bytes_sent=answer["bytes_fetched"],
        bytes_received=sum(map(len, blobs.values())),
    )
    _withdraw_rivals(batch)
    solved, work = stage.solved + batch.items, stage.work + answer["seconds"] * _speed(batch)
    Stage.objects.filter(id=stage.id).update(solved=solved, work=work)
    progress = (
        stage.progress_from + (stage.progress_to - stage.progress_from) * solved / stage.items
    )
    Job.objects.filter(id=job.id).update(
        progress=max(job.progress, progress),
        compute_seconds=F("compute_seconds") + answer["seconds"],
    )
    return solved == stage.items


def _advance(job: Job, space: Workspace, batch: Batch, answer: Answer) -> bool:
    """Enter stages that one worker ran whole. If it goes on, its batch moves to the next stage."""
    blobs = blobs_from_text(answer["blobs"])
    state, parcel = space.unpack(answer["digest"], blobs)
    _withdraw_rivals(batch, everywhere=True)
    _enter_steps(job, batch, answer, received=sum(map(len, blobs.values())))
    job.stage_number += len(answer["steps"])
    job.elapsed_seconds += answer["seconds"]
    job.compute_seconds += sum(step["work"] for step in answer["steps"]) / _speed(batch)
    stages.save_checkpoint(job, space, state, parcel)

    going_on = answer["going_on"] and batch.state == Batch.State.ACTIVE
    helpers = batch.stage.batches.filter(Batch.HELPING)
    if not going_on or not (stage := stages.open_next(job, space)):
        helpers.update(state=Batch.State.WITHDRAWN)
        Batch.objects.filter(id=batch.id).delete()
        return True
    now = timezone.now()
    Stage.objects.filter(id=stage.id).update(handed_out=stage.items, started=now)
    Batch.objects.filter(id=batch.id).update(stage=stage, stop=stage.items, started=now, strikes=0)
    helpers.update(stage=stage, first=stage.items, stop=stage.items, started=now)
    return False


def _enter_steps(job: Job, batch: Batch, answer: Answer, received: int) -> None:
    assert batch.sent
    rows: list[Stage] = []
    batches, log = [], []
    appended: dict[str, str] = defaultdict(str)
    for number, step in enumerate(answer["steps"], batch.stage.number):
        planned = analysis.Stage(**step["stage"])
        row = batch.stage if not rows else stages.as_row(job, number, planned)
        row.state, row.handed_out, row.solved = Stage.State.DONE, row.items, row.items
        started = batch.sent + timedelta(seconds=step["began"])
        row.started = min(row.started or started, started)
        row.finished = started + timedelta(seconds=step["seconds"])
        row.work, row.score = step["work"], stages.finite(step["score"])
        learn(job.costs, row.kind, row.estimated_seconds, row.work)
        rows.append(row)
        batches += _solved_batches(row, batch, step, started)
        log += step["log"]
        for name, text in step["appended"].items():
            appended[name] += text
    last = batches[-1]
    last.bytes_sent, last.bytes_received = answer["bytes_fetched"], received
    last.transfer_seconds = answer["transfer_seconds"]
    rows[0].save(update_fields=["state", "solved", "started", "finished", "work", "score"])
    Stage.objects.bulk_create(rows[1:])
    Batch.objects.bulk_create(batches)
    storage.append(job.id, log, appended)


def _solved_batches(stage: Stage, leader: Batch, step: Step, started: datetime) -> list[Batch]:
    """One for each member of the crew, the leader last. Its items are numbered as if adjacent."""
    solved = partial(
        Batch, stage=stage, state=Batch.State.SOLVED, started=started, finished=stage.finished
    )
    first, batches = 0, []
    for part in step.get("helped", []):
        seat, stop, seconds = part["seat"], first + part["items"], part["seconds"]
        batches.append(
            solved(
                first=first, stop=stop, worker_id=seat["worker"], slot=seat["slot"], seconds=seconds
            )
        )
        first = stop
    own = solved(first=first, stop=stage.items, worker=leader.worker, slot=leader.slot)
    own.threads, own.seconds = leader.threads, step["seconds"]
    return [*batches, own]
