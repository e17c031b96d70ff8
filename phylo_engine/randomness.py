"""Random streams named by their purpose, so that no result depends on who computes it, or when."""

import zlib

import numpy as np


def stream(seed: int, *purpose: int | str) -> np.random.Generator:
    """The stream for a job's seed and, say, a stage and an item. Kernels accept it as it is."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
