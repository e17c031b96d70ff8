"""The coordinator as a process: a Celery worker on the control queue, and a reconciling thread."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from celery import chain
from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection

from jobs.connection import broker, celery_app
from jobs.coordinator.core import Coordinator
from jobs.errors import DISK_FULL, is_disk_full
from jobs.retention import clean_up_hourly
from worker.app import BROKER_ERRORS, COMPUTE, CONTROL_QUEUE, MERGE, PLAN, RECORD, consume
from worker.messages import Answer, Order
from worker.warm_up import load_main_method

logger = logging.getLogger(__name__)

ROUND_SECONDS = 0.5
_TROUBLE_SECONDS = 3


class Service:
    def __init__(self) -> None:
        self._app = celery_app()
        # A message that cannot be sent now is the reconciler's to make good.
        self._app.conf.task_publish_retry_policy = {"max_retries": 1, "interval_start": 0}
        self._coordinator = Coordinator(self._send_order, self._send_merge)
        self._lock = threading.Lock()
        self._trouble, self._troubled_at = "", 0.0
        self._must_recover = True

    def run(self, *, warm_up: bool) -> None:
        @self._app.task(name=PLAN, shared=False)
        def plan(job: str) -> None:
            with self._turn():
                self._coordinator.plan(job)

        @self._app.task(name=RECORD, shared=False)
        def record(answer: Answer) -> None:
            with self._turn():
                self._coordinator.record(answer)

        @self._app.task(name=MERGE, shared=False)
        def merge(job: str) -> None:
            with self._turn():
                self._coordinator.merge(job)

        # Writing a large job's files must not keep each short task waiting 5 ms at every query.
        sys.setswitchinterval(0.0005)
        if warm_up:
            threading.Thread(target=load_main_method, daemon=True).start()
        threading.Thread(target=clean_up_hourly, daemon=True).start()
        threading.Thread(target=self._reconcile, daemon=True).start()
        consume(self._app, CONTROL_QUEUE)

    def _send_order(self, order: Order, queue: str) -> None:
        compute = self._app.signature(COMPUTE, [order], queue=queue)
        chain(compute, self._app.signature(RECORD, queue=CONTROL_QUEUE), app=self._app).delay()

    def _send_merge(self, job: str) -> None:
        steps = (self._app.signature(name, [job], immutable=True) for name in (MERGE, PLAN))
        chain(*steps, app=self._app).delay()

    def _reconcile(self) -> None:
        while True:
            with self._turn():
                if self._must_recover:
                    broker().ping()
                    self._coordinator.recover()
                    self._must_recover = False
                self._coordinator.reconcile()
            if self._trouble and time.monotonic() - self._troubled_at > _TROUBLE_SECONDS:
                logger.info("The coordinator is working again.")
                self._trouble = ""
            with suppress(*BROKER_ERRORS):
                broker().set_coordinator_status(self._trouble, settings.LEASE_SECONDS)
            time.sleep(ROUND_SECONDS)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One change at a time. What fails is rolled back, for the reconciler to try again."""
        with self._lock:
            try:
                yield
            except DatabaseError as error:
                connection.close()
                self._note(
                    DISK_FULL if is_disk_full(error) else "The database does not answer.", error
                )
            except BROKER_ERRORS as error:
                self._note("The message broker does not answer.", error)
            except Exception:
                logger.exception("The coordinator met an error.")

    def _note(self, trouble: str, error: BaseException) -> None:
        if trouble != self._trouble:
            logger.error("%s (%s)", trouble, error)
        self._trouble, self._troubled_at, self._must_recover = trouble, time.monotonic(), True
