"""Tests of trees by resampling estimated log-likelihoods (RELL; Kishino et al. 1990).

All trees are scored on the same replicates, which depend on the seed and the alignment alone.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from phylo_engine.comparison.multiscale import SCALES, unbiased_p_values
from phylo_engine.randomness import stream

Floats = NDArray[np.float64]

_REPLICATES_AT_ONCE, _SITES_AT_ONCE = 250, 4_000_000
# Fits of one and the same tree differ by less than these, in total and in variance.
_TIED_SCORE, _TIED_VARIANCE = 0.02, 0.03


class TreeTests:
    """`pattern_scores` is [tree, pattern], and may be relative to any one row. Results are by tree.

    Trees that the data cannot separate at any site, such as the resolutions of a branch of no
    length, are tested as one. Otherwise rounding would decide which of them wins each replicate.
    """

    def __init__(
        self, pattern_scores: NDArray[np.floating], weights: Floats, replicates: int, seed: int
    ) -> None:
        self._weights, self._replicates, self._seed = weights, replicates, seed
        totals = np.einsum("tp,p->t", pattern_scores, weights)
        leaders, self._group = _tied_groups(pattern_scores, totals, weights)
        self._sizes = np.bincount(self._group)
        self._deficits = (totals[leaders[0]] - totals[leaders]).astype(np.float32)
        relative = pattern_scores[leaders] - pattern_scores[leaders[0]]
        self._scores = relative.astype(np.float32, copy=False)

    def _centred(self, scale: float) -> Iterator[NDArray[np.float32]]:
        """Blocks of [replicate, group]: scores less their expectation, per original length."""
        sites, patterns = round(self._weights.sum()), len(self._weights)
        size, random = max(1, round(scale * sites)), stream(self._seed, "RELL", round(10 * scale))
        pattern_of_site = np.repeat(np.arange(patterns), self._weights.astype(int))
        block = min(_REPLICATES_AT_ONCE, 1 + _SITES_AT_ONCE // sites)
        for done in range(0, self._replicates, block):
            rows = min(block, self._replicates - done)
            if sites > 5 * patterns:
                counts = random.multinomial(size, self._weights / sites, rows)
            else:
                drawn = pattern_of_site[random.integers(sites, size=(rows, size))]
                drawn += patterns * np.arange(rows)[:, None]
                counts = np.bincount(drawn.ravel(), minlength=rows * patterns).reshape(rows, -1)
            yield (counts * (sites / size) - self._weights).astype(np.float32) @ self._scores.T

    def shimodaira_hasegawa(self) -> Floats:
        """How often a tree would fall as far behind the best, were all equally good."""
        count = np.zeros(len(self._sizes))
        for centred in self._centred(1):
            count += (centred.max(axis=1, keepdims=True) - centred >= self._deficits).sum(axis=0)
        return count[self._group] / self._replicates

    def kishino_hasegawa(self) -> Floats:
        """One-sided, against the best tree; the best itself is tested against the runner-up."""
        count, second = np.zeros(len(self._sizes)), min(1, len(self._sizes) - 1)
        for centred in self._centred(1):
            count[1:] += (-centred[:, 1:] >= self._deficits[1:]).sum(axis=0)
            count[0] += (centred[:, second] >= -self._deficits[second]).sum()
        return count[self._group] / self._replicates

    def expected_weights(self) -> Floats:
        total = np.zeros(len(self._sizes))
        for centred in self._centred(1):
            centred -= self._deficits
            # The floor keeps float32 clear of denormal numbers, which are slow.
            weights = np.exp(np.maximum(centred - centred.max(axis=1, keepdims=True), -60))
            total += (1 / (weights @ self._sizes.astype(np.float32))) @ weights
        return total[self._group] / self._replicates

    def _wins(self, scale: float) -> Floats:
        winners = [(centred - self._deficits).argmax(axis=1) for centred in self._centred(scale)]
        return np.bincount(np.concatenate(winners), minlength=len(self._sizes)).astype(float)

    def bootstrap_shares(self) -> Floats:
        return (self._wins(1) / self._sizes)[self._group] / self._replicates

    @cached_property
    def approximately_unbiased(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The p-values, and for which trees they could be fitted; the others have 0 or 1."""
        wins = np.array([self._wins(scale) for scale in SCALES]).T
        values, fitted = unbiased_p_values(wins, self._replicates)
        return values[self._group], fitted[self._group]


def _tied_groups(
    pattern_scores: NDArray[np.floating], totals: Floats, weights: Floats
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The best tree of each group of tied trees, best first, and each tree's group."""
    leaders, group = np.zeros(len(totals), np.intp), np.zeros(len(totals), np.intp)
    first = count = 0
    for tree in np.argsort(-totals, kind="stable").tolist():
        while first < count and totals[leaders[first]] - totals[tree] > _TIED_SCORE:
            first += 1
        rivals = leaders[first:count]
        variances = np.square(pattern_scores[rivals] - pattern_scores[tree]) @ weights
        if len(rivals) and variances.min() < _TIED_VARIANCE:
            group[tree] = group[rivals[variances.argmin()]]
        else:
            leaders[count], group[tree] = tree, count
            count += 1
    return leaders[:count], group
