"""After the search: the equally short trees, their branch lengths, and the indices of homoplasy."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from phylo_engine.analyses.parsimony.iterating import search_seconds
from phylo_engine.analyses.parsimony.problem import Problem, problem_of
from phylo_engine.parsimony.comparison import Links, twins
from phylo_engine.parsimony.reconstruction import branch_steps, step_ranges
from phylo_engine.parsimony.solver import Solver
from phylo_engine.staging.analysis import Merged, Partial, Phase, Resources, Stage, State
from phylo_engine.staging.inputs import Inputs
from phylo_engine.trees.hashing import hash_topologies

_MOST_REPEATS = 100
# Finding the trees is about this part of the work; the rest is measuring and writing them.
_SHARE_OF_TIME = 0.4


class Collection(Phase):
    def __init__(self, inputs: Inputs) -> None:
        problem = problem_of(inputs)
        self.seconds = problem.collection_seconds
        self.share = min(0.1, self.seconds / search_seconds(problem))

    def plan(self, inputs: Inputs, state: State) -> Stage | None:
        if "collected" in state:
            return None
        memory = problem_of(inputs).memory
        return Stage("collect", "Collect equally short trees", 1, (0, 1), self.seconds, memory)

    def run(self, inputs: Inputs, state: State, items: range, resources: Resources) -> Partial:
        problem, began = problem_of(inputs), time.monotonic()
        left = (inputs.options["time_limit"] or math.inf) - resources.elapsed
        solver = problem.solver(began + _SHARE_OF_TIME * left, "collect")
        solver.set_links(state["best"])
        for found in state["found"]:
            solver.combine(found["links"])
        trees = _equally_short(solver, state["equals"], inputs.options["max_trees"])
        is_full = len(trees) == inputs.options["max_trees"]
        ended_by = "max_trees" if is_full else "repeats" if solver.has_time else "time"
        solver.set_links(trees[0])
        steps = [branch_steps(problem.tree(t), problem.columns, problem.table) for t in trees]
        return {
            "score": problem.score(solver),
            "seconds": resources.elapsed + time.monotonic() - began,
            "ended_by": ended_by,
            "trees": np.array(trees),
            "steps": np.array(steps),
            "in_all": np.all([twins(trees[0], tree) >= 0 for tree in trees], axis=0),
            "indices": _indices(problem, problem.score(solver)),
        }

    def merge(self, inputs: Inputs, state: State, partials: Sequence[Partial]) -> Merged:
        collected, history = partials[0], state["history"]
        score, count = collected["score"], len(collected["trees"])
        if score < state["score"]:
            last = history[-1] | {"score": score, "seconds": round(collected["seconds"], 3)}
            state = state | {"history": [*history[:-1], last], "hits": 0}
        changes = {"collected": collected, "best": collected["trees"][0], "score": score}
        line = f"{count} tree{'s' * (count > 1)} of {score:,} steps"
        return Merged(state | changes | {"equals": [], "found": [], "rival": None}, [line])


def _equally_short(solver: Solver, others: Sequence[Links], most: int) -> list[Links]:
    """Distinct trees met by walking on the level from the solver's tree and from the others."""
    found: dict[int, Links] = {}
    length, repeats = solver.length, 0

    def note() -> bool:
        """Keep the solver's tree if it is new. A shorter one displaces all the rest."""
        nonlocal length
        if solver.length < length:
            length = solver.length
            found.clear()
        known = len(found)
        if solver.length == length and known < most:
            links = solver.links()
            found.setdefault(int(hash_topologies(links[None])[0][0]), links)
        return len(found) > known

    note()
    for links in others:
        solver.set_links(links)
        note()
    while len(found) < most and repeats < _MOST_REPEATS and solver.has_time:
        solver.set_links(list(found.values())[solver.random.integers(len(found))])
        solver.wander()
        repeats = 0 if note() else repeats + 1
    return list(found.values())


def _indices(problem: Problem, score: int) -> dict[str, Any]:
    """The ensemble indices of Kluge and Farris (1969) and Farris (1989); None where 0 / 0."""
    fewest, most = step_ranges(problem.columns, problem.table)
    least, greatest, fixed = int(fewest.sum()), int(most.sum()), int(most[fewest == most].sum())

    def ratio(above: int, below: int) -> float | None:
        return above / below if below else None

    return {
        "informative_sites": int((fewest < most).sum()),
        "consistency_index": ratio(least, score),
        "consistency_index_informative": ratio(least - fixed, score - fixed),
        "retention_index": ratio(greatest - score, greatest - least),
    }
