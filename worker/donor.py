"""A worker's main process: it keeps the slots alive, sends heartbeats and obeys instructions."""

import logging
import secrets
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.process import BaseProcess

from redis import AuthenticationError, RedisError

import phylo_engine
from phylo_engine.errors import InputError
from worker import children, machine, warm_up
from worker.broker import Broker
from worker.messages import Heartbeat
from worker.slot import Slot

logger = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.5
_CRASHES_KEPT = 50


@dataclass(frozen=True)
class Offer:
    """What a machine's owner lends. `memory` is in bytes."""

    broker_url: str
    name: str
    slots: int
    memory: int
    nice: int
    warm_up: bool = True
    update_command: str | None = None


class Donor:
    def __init__(self, offer: Offer) -> None:
        self._offer, self._broker = offer, Broker(offer.broker_url)
        self._instance, self._speed, self._cores = (
            secrets.token_hex(16),
            machine.speed(),
            machine.cores(),
        )
        self._slots: list[Slot] = []
        self._helpers: list[BaseProcess] = []
        self._crashes: dict[str, int] = {}
        self._beats = 0
        self._connected: bool | None = None
        self._stopping = self._restarting = False

    def run(self) -> bool:
        """Work until signalled, or until staff ask for a restart; say whether they did."""
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        try:
            self._communicate(0.01)
            if self._offer.warm_up:
                self._warm_up()
            while not (self._stopping or self._restarting):
                self._tend_slots()
                starting = not all(slot.is_ready() for slot in self._slots)
                self._communicate(HEARTBEAT_SECONDS / (5 if starting else 1))
        finally:
            self._leave()
        if self._restarting and self._offer.update_command and not self._stopping:
            logger.info("Running the update command.")
            if status := subprocess.run(self._offer.update_command, shell=True).returncode:
                logger.warning("The update command ended with status %d.", status)
        return self._restarting and not self._stopping

    def _warm_up(self) -> None:
        if not warm_up.main_method_is_compiled():
            # In a child, because the compiler's memory would stay with this process and its slots.
            self._helpers.append(compiler := children.fork(warm_up.load_main_method, 0))
            while compiler.is_alive() and not self._stopping:
                self._communicate(HEARTBEAT_SECONDS)
            if compiler.exitcode != 0:
                return
        warm_up.load_main_method()
        self._helpers.append(children.fork(warm_up.compile_other_methods, 19))

    def _new_slot(self) -> Slot:
        return Slot(self._offer.broker_url, self._speed, self._offer.nice)

    def _tend_slots(self) -> None:
        self._helpers = [helper for helper in self._helpers if helper.is_alive()]
        self._slots += [self._new_slot() for _ in range(self._offer.slots - len(self._slots))]
        for number, slot in enumerate(self._slots):
            if (code := slot.process.exitcode) is not None:
                logger.warning("Slot %d ended with status %d; starting another.", number + 1, code)
                self._crashes[str(slot.batch)] = code
                self._crashes = dict(list(self._crashes.items())[-_CRASHES_KEPT:])
                self._replace(number)
            elif slot.is_hoarding():
                self._replace(number)

    def _replace(self, number: int) -> None:
        children.end(self._slots[number].process)
        self._slots[number] = self._new_slot()

    def _communicate(self, seconds: float) -> None:
        try:
            self._beat()
            instruction = self._broker.next_instruction(self._instance, seconds)
        except RedisError as error:
            if isinstance(error, AuthenticationError) and self._connected is None:
                raise InputError("The broker refused the password in its URL.") from None
            if self._connected is not False:
                logger.warning("The broker does not answer; trying until it does. %s", error)
            self._connected = False
            time.sleep(HEARTBEAT_SECONDS)
            return
        if not self._connected:
            logger.info("Worker %r joined, with %d slot(s).", self._offer.name, self._offer.slots)
        self._connected = True
        self._restarting |= bool(instruction.get("restart"))
        for number, slot in enumerate(self._slots):
            if slot.batch in instruction.get("drop", ()):
                self._replace(number)

    def _beat(self, *, leaving: bool = False) -> None:
        self._beats += 1
        ready = {number: slot for number, slot in enumerate(self._slots, 1) if slot.is_ready()}
        heartbeat = Heartbeat(
            count=self._beats,
            name=self._offer.name,
            version=phylo_engine.__version__,
            cores=self._cores,
            slots=self._offer.slots,
            memory=self._offer.memory,
            speed=self._speed,
            queues={slot.queue: number for number, slot in ready.items()},
            running=[batch for slot in ready.values() if (batch := slot.batch)],
            crashes=self._crashes,
            leaving=leaving,
        )
        self._broker.beat(self._instance, heartbeat)

    def _leave(self) -> None:
        """A last heartbeat without slots hands their batches back."""
        for process in (*self._helpers, *(slot.process for slot in self._slots)):
            children.end(process)
        self._slots = []
        if self._connected:
            with suppress(RedisError):
                self._beat(leaving=True)
