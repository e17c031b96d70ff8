"""What this machine has to offer."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

_TYPICAL_SECONDS = 0.002
_CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    """Those that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, (_CGROUP / "cpu.max").read_text().split())
        return min(count or 1, math.ceil(quota / period))
    return count or 1


def memory() -> int:
    """Bytes for batches: four fifths of the machine's, or of a container's limit."""
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int((_CGROUP / "memory.max").read_text()))
    return total * 4 // 5


def speed() -> float:
    """One core's pace at likelihood-like arithmetic, where 1 is typical."""
    matrix, vectors = np.full((20, 20), 0.05), np.ones((20, 500))
    best = math.inf
    for _ in range(15):
        began = time.perf_counter()
        for _ in range(100):
            vectors = (matrix @ vectors) * (matrix @ vectors)
            np.minimum(vectors, 1.0, out=vectors)
        best = min(best, time.perf_counter() - began)
    return _TYPICAL_SECONDS / best
