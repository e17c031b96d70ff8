"""Forked processes that run at low priority and never outlive their parent."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.process import BaseProcess

FORK = multiprocessing.get_context("fork")


def fork(target: Callable[[], object], nice: int) -> BaseProcess:
    """The child shares the parent's loaded kernels, so it is ready at once."""
    parent = os.getpid()

    def watch_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    def main() -> None:
        # Ctrl-C and service managers signal every process; the parent decides when these end.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        os.nice(nice)
        threading.Thread(target=watch_parent, daemon=True).start()
        target()

    process = FORK.Process(target=main)
    process.start()
    return process


def end(process: BaseProcess) -> None:
    """Only a kill can interrupt a compiled kernel."""
    process.kill()
    process.join()
