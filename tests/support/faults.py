"""Things that go wrong in a real installation while a job runs. Each returns once it is over."""

import time
from contextlib import suppress

import psutil

from tests.support.installation import until


def _family(site):
    worker = site.part("local")
    return [worker, *worker.children()]


def _signal_all(processes, act):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            act(process)


def kill_slots(site):
    _signal_all(_family(site)[1:], psutil.Process.kill)


def kill_worker(site):
    kill_slots(site)
    site.kill("local")


def kill_coordinator(site):
    site.kill("coordinator")


def kill_broker(site):
    """It keeps nothing on disk, so it comes back empty."""
    site.kill("broker")


def freeze_worker(site, seconds=0):
    """Until the portal has given the worker up, and for at least `seconds`."""
    family, began = _family(site), time.monotonic()
    _signal_all(family, psutil.Process.suspend)
    try:
        until(lambda: not site.query("SELECT 1 FROM jobs_worker WHERE online AND name = 'local'"))
        time.sleep(max(seconds - (time.monotonic() - began), 0))
    finally:
        _signal_all(family, psutil.Process.resume)


FAULTS = (kill_slots, kill_coordinator, kill_broker, freeze_worker, kill_worker)
