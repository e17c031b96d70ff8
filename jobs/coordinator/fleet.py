"""Keeping the ledger's workers and leases in step with the heartbeats in the broker."""

import json
import logging
import math
import signal
from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from jobs.connection import broker
from jobs.coordinator import ledger
from jobs.models import Batch, Worker
from jobs.status import why_no_work
from worker.messages import Heartbeat

logger = logging.getLogger(__name__)


class Fleet:
    def __init__(self) -> None:
        self.usable: list[Worker] = []
        self._counts: dict[str, int] = {}
        self._unwanted: dict[str, set[int]] = {}

    def forgive(self) -> None:
        """Renew every lease, after a time in which no heartbeat could be heard."""
        now = timezone.now()
        Worker.objects.filter(online=True).update(last_heartbeat=now)
        Batch.objects.filter(state__in=Batch.ON_A_SLOT).update(lease_expires=now + _lease())

    def listen(self) -> None:
        beats = self._read_heartbeats()
        fresh = {key: beat for key, beat in beats.items() if beat["count"] != self._counts.get(key)}
        with transaction.atomic():
            workers = {worker.instance: worker for worker in Worker.objects.filter(online=True)}
            for instance, beat in sorted(fresh.items(), key=lambda pair: pair[0] not in workers):
                worker = workers.get(instance) or _enrol(instance, beat, beats)
                workers = {key: other for key, other in workers.items() if other.id != worker.id}
                workers[instance] = worker
                _update(worker, beat)
            silent_since = timezone.now() - _lease()
            for instance, worker in workers.items():
                left = instance in beats and beats[instance]["leaving"]
                if left or worker.last_heartbeat < silent_since:
                    Worker.objects.filter(id=worker.id).update(online=False, queues={})
                    worker.online = False
                    logger.info("Worker %r %s.", worker.name, "left" if left else "fell silent")
            wanted = _review_batches({workers[key].id: beat for key, beat in fresh.items()})
        self._counts = {instance: beat["count"] for instance, beat in beats.items()}
        self.usable = [w for key, w in workers.items() if key in beats and not why_no_work(w)]
        for instance, worker in workers.items():
            if not worker.online:
                broker().forget_worker(instance)
                self._unwanted.pop(instance, None)
            elif instance in fresh:
                self._instruct(worker, fresh[instance], wanted)

    def _read_heartbeats(self) -> dict[str, Heartbeat]:
        beats = {}
        for instance, text in broker().heartbeats().items():
            if beat := _parse(text):
                beats[instance] = beat
            else:
                logger.warning("A heartbeat could not be read; its worker gets no work.")
                broker().forget_worker(instance)
        return beats

    def _instruct(self, worker: Worker, beat: Heartbeat, wanted: set[int]) -> None:
        # A batch gets one heartbeat's grace: if it ends by itself, its slot keeps its caches.
        unwanted = set(beat["running"]) - wanted
        if overdue := unwanted & self._unwanted.get(worker.instance, set()):
            broker().instruct(worker.instance, {"drop": sorted(overdue)})
        self._unwanted[worker.instance] = unwanted
        if worker.mode == Worker.Mode.RESTARTING and not beat["running"]:
            broker().instruct(worker.instance, {"restart": True})


def _lease() -> timedelta:
    return timedelta(seconds=settings.LEASE_SECONDS)


def _parse(text: bytes) -> Heartbeat | None:
    """One worker's nonsense must not stop the others."""
    try:
        beat = json.loads(text)
        heartbeat = Heartbeat(
            count=int(beat["count"]),
            name=str(beat["name"]).replace("\0", "").encode(errors="replace").decode()[:200],
            version=str(beat["version"])[:60],
            cores=int(beat["cores"]),
            slots=int(beat["slots"]),
            memory=int(beat["memory"]),
            speed=float(beat["speed"]),
            queues={str(queue): int(number) for queue, number in beat["queues"].items()},
            running=[int(batch) for batch in beat["running"]],
            crashes={str(batch): int(code) for batch, code in beat["crashes"].items()},
            leaving=bool(beat["leaving"]),
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    return heartbeat if 0 < heartbeat["speed"] < math.inf else None


def _enrol(instance: str, beat: Heartbeat, beats: dict[str, Heartbeat]) -> Worker:
    """A new process takes over the record, and so the mode, of a departed one of its name."""
    present = [key for key, other in beats.items() if not other["leaving"]]
    worker = Worker.objects.filter(instance=instance).first()
    if not worker:
        departed = Worker.objects.filter(name=beat["name"]).exclude(instance__in=present)
        worker = departed.order_by("-last_heartbeat").first() or Worker(name=beat["name"])
        worker.instance, worker.joined = instance, timezone.now()
        if worker.mode == Worker.Mode.RESTARTING:
            worker.mode = Worker.Mode.WORKING
        worker.save()
    logger.info("Worker %r is online, with version %s.", worker.name, beat["version"])
    return worker


def _update(worker: Worker, beat: Heartbeat) -> None:
    for queue in worker.queues.keys() - beat["queues"].keys():
        broker().forget_queue(queue)
    now, said = timezone.now(), dict(beat) | {"online": True}
    reported = ("version", "cores", "slots", "memory", "speed", "queues", "online")
    changes = {name: said[name] for name in reported if said[name] != getattr(worker, name)}
    # Most heartbeats say nothing new, and a large fleet sends hundreds a second.
    if changes or now - worker.last_heartbeat > _lease() / 10:
        changes["last_heartbeat"] = now
        vars(worker).update(changes)
        worker.save(update_fields=changes)


def _review_batches(fresh: dict[int, Heartbeat]) -> set[int]:
    """Renew or release each batch that is on a slot, and give those that should go on."""
    now, renewed, wanted = timezone.now(), [], set()
    for batch in Batch.objects.filter(state__in=Batch.ON_A_SLOT).select_related("stage", "worker"):
        beat, worker = fresh.get(batch.worker_id or 0), batch.worker
        running = beat is not None and batch.id in beat["running"]
        if beat and (code := beat["crashes"].get(str(batch.id))) is not None:
            ledger.release(batch, _describe_crash(code), ledger.CRASH)
        elif beat and batch.queue not in beat["queues"]:
            ledger.release(batch, "it left" if beat["leaving"] else "its process was stopped")
        elif not worker or not worker.online:
            ledger.release(batch, "it fell silent", ledger.DISAPPEARANCE)
        elif worker.mode == Worker.Mode.PAUSED:
            ledger.release(batch, "it was paused")
        elif not running and batch.lease_expires and batch.lease_expires < now:
            silent = now - worker.last_heartbeat > _lease() / 2
            ledger.release(batch, "no answer came", ledger.DISAPPEARANCE if silent else 0)
        else:
            if running and batch.lease_expires and batch.lease_expires < now + 0.8 * _lease():
                renewed.append(batch.id)
            if batch.state == Batch.State.ACTIVE:
                wanted.add(batch.id)
    if renewed:
        Batch.objects.filter(id__in=renewed).update(lease_expires=now + _lease())
    return wanted


def _describe_crash(code: int) -> str:
    if code == -signal.SIGKILL:
        return "its process was killed, as happens when memory runs out"
    return f"its process crashed with status {code}"
