"""A slot: one process, with a Celery queue of its own, that computes one batch at a time."""

import secrets
import time
from typing import Any

import psutil
from celery.exceptions import Ignore
from celery.signals import task_postrun

from worker import children
from worker.app import COMPUTE, CONTROL_QUEUE, RECORD, consume, create_app
from worker.broker import Broker
from worker.compute import Computer
from worker.messages import Answer, Order

_IDLE_SECONDS = 60
_IDLE_BYTES = 200_000_000


class Slot:
    """The parent's handle. A replacement has a new queue, so it gets none of the old orders."""

    def __init__(self, broker_url: str, speed: float, nice: int) -> None:
        self.queue = f"slot-{secrets.token_hex(8)}"
        self._batch = children.FORK.RawValue("q", 0)
        self._ready = children.FORK.RawValue("b", False)
        self._last_busy = children.FORK.RawValue("d", time.monotonic())
        self.process = children.fork(lambda: self._serve(broker_url, speed), nice)
        self._watched = psutil.Process(self.process.pid)

    @property
    def batch(self) -> int:
        """The one in hand, or 0."""
        return self._batch.value

    def is_ready(self) -> bool:
        return bool(self._ready.value) and self._watched.status() != psutil.STATUS_STOPPED

    def is_hoarding(self) -> bool:
        """Whether it has long been idle with a large job still in memory."""
        if self.batch or time.monotonic() - self._last_busy.value < _IDLE_SECONDS:
            return False
        return self._watched.memory_info().rss > psutil.Process().memory_info().rss + _IDLE_BYTES

    def _serve(self, broker_url: str, speed: float) -> None:
        app = create_app(broker_url)

        def report(answer: Answer) -> None:
            app.send_task(RECORD, [answer], queue=CONTROL_QUEUE)

        computer, last_batch = Computer(Broker(broker_url), report, speed), 0

        @app.task(name=COMPUTE, shared=False)
        def compute(order: Order) -> Answer:
            nonlocal last_batch
            if order["batch"] == last_batch:
                raise Ignore
            self._batch.value = last_batch = order["batch"]
            return computer.compute(order)

        # This comes after the answer has been sent, so the lease also covers a slow upload.
        @task_postrun.connect(weak=False)
        def rest(**_: Any) -> None:
            self._batch.value, self._last_busy.value = 0, time.monotonic()

        consume(app, self.queue, on_ready=lambda: setattr(self._ready, "value", True))
