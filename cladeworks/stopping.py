"""Ending a run at Ctrl-C, or at the SIGTERM with which a batch system ends a job."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

import click


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Unwind, so that a checkpoint is left, and exit with 130."""
    asked = False

    def interrupt(*_: object) -> None:
        nonlocal asked
        asked = True
        raise KeyboardInterrupt

    # A script's background jobs are started deaf to Ctrl-C, and should stay so.
    is_deaf = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    numbers = [signal.SIGTERM] if is_deaf else [signal.SIGTERM, signal.SIGINT]
    previous = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except BaseException:
        # An interrupt that lands inside Numba or a lock can come out as another error.
        if not asked:
            raise
        click.echo("Stopped. Give the same command again to resume.", err=True)
        # An ordinary exit would wait for the threads, and a kernel cannot be interrupted.
        os._exit(130)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
