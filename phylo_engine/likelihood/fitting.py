"""Maximum-likelihood values of a model's free parameters, together with the branch lengths.

Differences of each pattern's log-likelihood give the gradient and, by their outer products, an
estimate of the curvature (Berndt, Hall, Hall and Hausman 1974) at no further cost. A line search
makes up for it where the model fits badly. Each such step is followed by passes over the branches.
"""

from dataclasses import replace

import numpy as np

from phylo_engine.likelihood.engine import Likelihood
from phylo_engine.models.frequencies import constant_share
from phylo_engine.models.model import Floats, Model
from phylo_engine.models.parameters import Parameters
from phylo_engine.trees.topology import LONGEST_BRANCH, SHORTEST_BRANCH, Topology

_MOST_ROUNDS, _MOST_PROBES, _MOST_RETREATS = 300, 8, 8
_LONGEST_STEP = 1.5
_RIDGE = frozenset({"invariant", "shape"})
# Fits looser than this are steps on the way, for which the nearest optimum will do.
_CAREFUL = 0.05


def fit(likelihood: Likelihood, tolerance: float = 0.01, branches: bool = True) -> float:
    """Fit until a round gains less than `tolerance`, and leave the result in `likelihood`.

    Without `branches`, the tree's lengths stay as they are.
    """
    if branches and likelihood.model.free:
        likelihood.optimise_branches(max(tolerance, likelihood.patterns.weights.sum()))
    value = refine(likelihood, tolerance, branches)
    if tolerance <= _CAREFUL:
        value = try_other_optima(likelihood, value, tolerance, branches)
    return value


def refine(likelihood: Likelihood, tolerance: float, branches: bool = True) -> float:
    """Climb to the nearest optimum from branch lengths that are already roughly right."""
    if not likelihood.model.free:
        return likelihood.optimise_branches(tolerance) if branches else likelihood.log_likelihood()
    ascent = _Ascent(likelihood, likelihood.model.free, branches)
    for _ in range(_MOST_ROUNDS):
        before, stepped = ascent.advance(tolerance / 100)
        enough = max(tolerance, (stepped - before) / 2)
        value = likelihood.optimise_branches(enough) if branches else stepped
        if not max(stepped - before, value - stepped) > 2 * tolerance:
            break
    return value


def try_other_optima(
    likelihood: Likelihood, value: float, tolerance: float, branches: bool = True
) -> float:
    """Under +I+G, slow sites can be explained by either part: start again from each extreme."""
    if not likelihood.model.free >= _RIDGE:
        return value
    constant = constant_share(likelihood.patterns)
    for invariant, shape in (0.0, likelihood.model.shape / 2), (0.9 * constant, 2.0):
        model, tree = likelihood.model, likelihood.topology()
        if abs(invariant - model.invariant) <= 0.1 * constant:
            continue
        likelihood.set_model(replace(model, invariant=invariant, shape=shape))
        ascent = _Ascent(likelihood, _RIDGE, branches)
        for _ in range(_MOST_PROBES):
            before, reached = ascent.advance(tolerance)
            elsewhere = abs(likelihood.model.invariant - model.invariant) > 0.1 * constant
            if not elsewhere or reached - before < 0.2:
                break
        promising = reached > value or (elsewhere and reached > value - 5)
        if promising and (reached := refine(likelihood, tolerance, branches)) > value:
            value = reached
        else:
            _restore(likelihood, model, tree)
    return value


def _restore(likelihood: Likelihood, model: Model, tree: Topology) -> None:
    likelihood.set_model(model)
    likelihood.set_tree(tree)


class _Ascent:
    """Newton-like steps in some of a model's parameters and, last, the scale of the whole tree."""

    def __init__(self, likelihood: Likelihood, names: frozenset[str], scaling: bool) -> None:
        self._likelihood, self._weights = likelihood, likelihood.patterns.weights
        self._parameters = parameters = Parameters(likelihood.model, names)
        self._point = np.append(parameters.start, 0.0)
        self._low = np.append(parameters.low, -9.0 * scaling)
        self._high = np.append(parameters.high, 9.0 * scaling)
        self._difference = 1e-2 if likelihood.single else 1e-5
        self._reach = _LONGEST_STEP
        self._shown: Floats | None = None

    def advance(self, enough: float) -> tuple[float, float]:
        """Take a step if one promises `enough`; give the log-likelihood before and after."""
        self._tree, self._point[-1] = self._likelihood.topology(), 0.0
        if self._shown is not None:
            self._shown = self._point
        scores = self._scores(self._point)
        value = float(self._weights @ scores)
        step, gain = self._step(value, *self._derivatives(scores), enough)
        self._point = self._point + step
        self._move_to(self._point)
        return value, value + gain

    def _step(
        self, value: float, gradient: Floats, curvature: Floats, enough: float
    ) -> tuple[Floats, float]:
        """A step and its gain, which are 0 if there is no way up."""
        for _ in range(_MOST_RETREATS):
            low = np.maximum(self._low - self._point, -self._reach)
            high = np.minimum(self._high - self._point, self._reach)
            step = best_step(gradient, curvature, low, high)
            slope = gradient @ step
            if not slope > enough:
                break
            gain = float(self._weights @ self._scores(self._point + step)) - value
            if gain > 0:
                self._reach = min(2 * self._reach, _LONGEST_STEP)
                # A parabola through what is known says how far the step should have gone.
                factor = slope / max(2 * (slope - gain), slope / 4)
                if not 0.7 < factor < 1.4:
                    other = np.clip(step * factor, low, high)
                    other_gain = float(self._weights @ self._scores(self._point + other)) - value
                    if other_gain > gain:
                        return other, other_gain
                return step, gain
            self._reach = np.abs(step).max() / 3
        self._reach = _LONGEST_STEP
        return np.zeros(len(gradient)), 0.0

    def _derivatives(self, scores: Floats) -> tuple[Floats, Floats]:
        nudged = self._point + self._difference * np.eye(len(self._point))
        slopes = np.array([self._scores(point) - scores for point in nudged]) / self._difference
        weighted = slopes * self._weights
        curvature = weighted @ slopes.T
        # The ridge keeps steps finite along directions that the data say nothing about.
        return weighted.sum(axis=1), curvature + np.diag(1e-3 + 1e-6 * np.diag(curvature))

    def _scores(self, point: Floats) -> Floats:
        self._move_to(point)
        return self._likelihood.pattern_log_likelihoods()

    def _move_to(self, point: Floats) -> None:
        # Setting the same values again would throw away the likelihood's vectors.
        if self._shown is not None and np.array_equal(point, self._shown):
            return
        self._shown, lengths = point, self._tree.lengths
        scaled = np.clip(lengths * np.exp(point[-1]), SHORTEST_BRANCH, LONGEST_BRANCH)
        inside = (lengths > SHORTEST_BRANCH) & (lengths < LONGEST_BRANCH)
        tree = Topology(self._tree.back, np.where(inside, scaled, lengths))
        _restore(self._likelihood, self._parameters.model_at(point[:-1]), tree)


def best_step(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """The maximum of a concave quadratic within a box around 0, by an active-set method."""
    step, held = np.zeros(len(gradient)), np.zeros(len(gradient), bool)
    for _ in range(4 * len(gradient)):
        free, move = ~held, np.zeros(len(gradient))
        move[free] = np.linalg.solve(curvature[free][:, free], (gradient - curvature @ step)[free])
        room = np.where(move > 0, high, low) - step
        shares = np.divide(room, move, out=np.full(len(move), np.inf), where=move != 0)
        blocking = shares.argmin()
        step += min(shares[blocking], 1) * move
        if shares[blocking] < 1:
            held[blocking] = True
            continue
        inward = (gradient - curvature @ step) * held * np.sign(low + high - 2 * step)
        if not inward.max() > 1e-9:
            break
        held[inward.argmax()] = False
    return np.clip(step, low, high)
