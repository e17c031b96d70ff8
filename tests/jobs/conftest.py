"""A coordinator and workers in one process, whose messages the test delivers as it pleases."""

import json
import subprocess
import sys
from collections import deque

import pytest
from redis import RedisError

import phylo_engine
import phylo_engine.analyses
from cladeworks.services import valkey
from jobs import connection, submission
from jobs.coordinator.core import Coordinator
from jobs.models import Job
from phylo_engine.formats.upload import Upload
from tests.support.installation import PLANTED, TINY_ALIGNMENT, until
from worker.compute import Computer


@pytest.fixture
def toy(monkeypatch):
    methods = [*phylo_engine.analyses.__path__, str(PLANTED / "methods")]
    monkeypatch.setattr(phylo_engine.analyses, "__path__", methods)
    yield
    sys.modules.pop("phylo_engine.analyses.toy", None)


@pytest.fixture(scope="session")
def broker_url(tmp_path_factory):
    command, url = valkey.configure(tmp_path_factory.mktemp("broker"), "127.0.0.1", None)
    with subprocess.Popen(command) as server:
        yield url
        server.terminate()


class Desk:
    """`mail` holds undelivered messages: ("compute", order, queue), ("record", answer), ..."""

    def __init__(self):
        self.mail, self.beats, self.computers = deque(), {}, {}
        self.broker = connection.broker()
        until(self._is_up)
        for instance in self.broker.heartbeats():
            self.broker.forget_worker(instance)
        self.restart_coordinator()

    def _is_up(self):
        try:
            self.broker.set_coordinator_status("", 600)
        except RedisError:
            return False
        return True

    def post(self, *message):
        self.mail.append(json.loads(json.dumps(message)))

    def restart_coordinator(self):
        self.coordinator = Coordinator(
            lambda order, queue: self.post("compute", order, queue),
            lambda job: self.post("merge", job),
        )
        self.coordinator.recover()

    def join(self, name, slots=1, **differences):
        queues = {f"{name}-{slot}": slot for slot in range(1, slots + 1)}
        self.beats[name] = {
            **{"count": 0, "name": name, "version": phylo_engine.__version__, "cores": slots},
            **{"slots": slots, "memory": 10**9, "speed": 1.0, "queues": queues},
            **{"running": [], "crashes": {}, "leaving": False, **differences},
        }
        for queue in queues:
            self.computers[queue] = Computer(
                self.broker, lambda answer: self.post("record", answer)
            )

    def submit(self, *, owner=None, priority=1, scheduler="", **options):
        alignment, given = Upload("tiny.fasta", TINY_ALIGNMENT), {"seed": 1, **options}
        return submission.submit(
            "toy", alignment, given, owner=owner, priority=priority, scheduler=scheduler
        )

    def tick(self):
        for name, beat in self.beats.items():
            beat["count"] += 1
            self.broker.beat(name, beat)
        self.coordinator.reconcile()

    def deliver(self, message=None):
        kind, content, *queue = message or self.mail.popleft()
        if kind == "compute":
            self.post("record", self.computers[queue[0]].compute(content))
        elif kind == "record":
            self.coordinator.record(content)
        else:
            self.coordinator.merge(content)
            self.coordinator.plan(content)

    def orders(self):
        """Take the orders that wait, by queue."""
        orders = {message[2]: message[1] for message in self.mail if message[0] == "compute"}
        self.mail = deque(message for message in self.mail if message[0] != "compute")
        return orders

    def run(self, job):
        def step():
            if self.mail:
                self.deliver()
                return False
            job.refresh_from_db()
            if job.state not in Job.RUNNABLE:
                return True
            self.tick()
            return False

        self.tick()
        until(step, pause=0.001)
        return job


@pytest.fixture
def desk(transactional_db, toy, settings, broker_url):
    settings.BROKER_URL = broker_url
    for cached in (connection.broker, connection.celery_app):
        cached.cache_clear()
    yield Desk()
    for cached in (connection.broker, connection.celery_app):
        cached.cache_clear()
