"""The approximately unbiased test (Shimodaira 2002), from wins at several replicate lengths."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

SCALES = tuple(tenths / 10 for tenths in range(5, 15))
_SCORING_STEPS = 30


def unbiased_p_values(
    wins: NDArray[np.float64], replicates: int
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """From `wins[tree, scale]`: the p-values, and for which trees there was a curve to fit.

    A tree's share of wins at scale r is 1 - Φ(d√r + c/√r), and its p-value is 1 - Φ(d - c). The
    fit is by maximum likelihood, which unlike least squares also learns from scales with no wins.
    """
    fitted = ((wins > 0) & (wins < replicates)).sum(axis=1) >= 2
    values = (wins.mean(axis=1) > replicates / 2).astype(float)
    design = np.column_stack([np.sqrt(SCALES), 1 / np.sqrt(SCALES)])
    shares = wins[fitted] / replicates
    z = -ndtri((wins[fitted] + 0.5) / (replicates + 1))
    for _ in range(_SCORING_STEPS):
        log_density = -z * z / 2 - np.log(2 * np.pi) / 2
        information = np.exp(2 * log_density - log_ndtr(z) - log_ndtr(-z))
        aim = z + (ndtr(-z) - shares) * np.exp(-log_density)
        normal = np.einsum("ts,si,sj->tij", information, design, design)
        parameters = np.einsum("tij,tj->ti", np.linalg.pinv(normal), (information * aim) @ design)
        z = np.clip(parameters @ design.T, -8, 8)
    values[fitted] = ndtr(parameters[:, 1] - parameters[:, 0])
    return values, fitted
