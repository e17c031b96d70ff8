"""The first tree, and the second half of an iteration: global searches, and fusing their trees.

A state's `best` is the guide tree, and `equals` are other trees of its score that searches ended
on. `rival` is a line of search from another start, kept for as long as it gets shorter.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

from phylo_engine.analyses.parsimony.problem import Problem, rounds_for
from phylo_engine.parsimony.comparison import splits_apart
from phylo_engine.parsimony.merger import refine
from phylo_engine.staging.analysis import Merged, Partial, Resources, State
from phylo_engine.trees.topology import Topology
from phylo_engine.trees.tree import Tree

# On more taxa, a fresh start takes too long to catch up with the best tree.
_RIVAL_TAXA = 5000
_MOST_EQUALS = 10
_SHARE_OF_TIME = 0.95
_SHORTEST_ITERATION = 0.01


def start(problem: Problem, state: State, item: int, resources: Resources) -> Partial:
    began = time.monotonic()
    # Even a time limit that has run out should give a tree that TBR cannot shorten at once.
    solver = problem.solver(math.inf, "start")
    given = [Topology.from_tree(Tree.from_state(tree)) for tree in problem.options["tree"] or ()]
    if given:
        solver.set_links(given[0].back)
    else:
        solver.start()
    solver.deadline = began + problem.seconds_left(resources.elapsed)
    for tree in given[1:]:
        solver.combine(tree.back)
    seconds = resources.elapsed + time.monotonic() - began
    return {"best": solver.links(), "score": problem.score(solver), "seconds": seconds}


def after_starting(problem: Problem, state: State, partials: Sequence[Partial]) -> Merged:
    return _recorded(problem, state, partials[0] | {"robinson_foulds": None})


def _has_rival(problem: Problem, state: State) -> bool:
    plain = state["merged"] is None
    return plain and problem.options["searches"] > 1 and problem.taxa <= _RIVAL_TAXA


def search(problem: Problem, state: State, item: int, resources: Resources) -> Partial:
    searches = problem.options["searches"]
    deadline = problem.deadline(resources, _SHARE_OF_TIME / searches)
    solver = problem.solver(deadline, "search", len(state["history"]), item)
    if state["merged"] is not None:
        merged = Tree.from_parents(problem.inputs.alignment.names, state["merged"])
        solver.set_links(Topology.from_tree(refine(merged, solver.random)).back)
        solver.combine(state["best"])
    elif item < searches - 1 or not _has_rival(problem, state) or not solver.has_time:
        solver.set_links(state["best"])
    elif state["rival"]:
        solver.set_links(state["rival"]["links"])
    else:
        solver.start()
    solver.search(rounds_for(problem.taxa))
    return {"links": solver.links(), "score": problem.score(solver)}


def after_searching(problem: Problem, state: State, partials: Sequence[Partial]) -> Merged:
    rival, ceiling = partials[-1], state["rival"]["score"] if state["rival"] else math.inf
    is_promising = _has_rival(problem, state) and state["score"] < rival["score"] < ceiling
    changes = {"found": list(partials), "rival": rival if is_promising else None, "step": "fuse"}
    return Merged(state | changes)


def fuse(problem: Problem, state: State, item: int, resources: Resources) -> Partial:
    began = time.monotonic()
    solver = problem.solver(problem.deadline(resources), "fuse", len(state["history"]))
    # A new tree goes before an old one of its score, so that the next decomposition differs.
    trees = [*state["found"], {"links": state["best"], "score": state["score"]}]
    first, *others = sorted(trees, key=lambda tree: tree["score"])
    solver.set_links(first["links"])
    for other in others:
        solver.combine(other["links"])
    best = solver.links()
    return {
        "best": best,
        "score": problem.score(solver),
        "robinson_foulds": splits_apart(best, state["best"]),
        "seconds": resources.elapsed + time.monotonic() - began,
    }


def after_fusing(problem: Problem, state: State, partials: Sequence[Partial]) -> Merged:
    return _recorded(problem, state, partials[0])


def _recorded(problem: Problem, state: State, result: dict[str, Any]) -> Merged:
    """Close an iteration, and choose between another and stopping."""
    score, iteration = result["score"], len(state["history"])
    is_again = score == state["score"]
    equals = [found["links"] for found in state["found"] if found["score"] == score]
    entry = {
        "iteration": iteration,
        "seconds": round(result["seconds"], 3),
        "score": score,
        "robinson_foulds": result["robinson_foulds"],
        "decomposed": state["merged"] is not None,
    }
    state = state | {
        "best": result["best"],
        "score": score,
        "hits": state["hits"] + 1 if is_again else 0,
        "equals": [*equals[::-1], *(state["equals"] if is_again else ())][:_MOST_EQUALS],
        "history": [*state["history"], entry],
        "found": [],
        "merged": None,
    }
    line = f"Iteration {iteration}: {score:,} steps" if iteration else f"Start: {score:,} steps"
    if is_again:
        line += " again"
    reason = _reason_to_stop(problem, state)
    step = "decompose" if problem.options["decompose"] == "yes" else "search"
    return Merged(state | {"stopped_by": reason, "step": step}, [line])


def shares_done(problem: Problem, state: State) -> dict[str, float]:
    """How near each rule in force is to ending the search, from 0 to 1."""
    options, history = problem.options, state["history"]
    done = {"hits": state["hits"], "iterations": max(0, len(history) - 1)}
    shares = {rule: done[rule] / options[rule] for rule in done if options[rule]}
    if options["time_limit"] and history:
        left = problem.seconds_left(history[-1]["seconds"]) / options["time_limit"]
        shares["time"] = 1.0 if left < _SHORTEST_ITERATION else 1 - left
    return shares


def _reason_to_stop(problem: Problem, state: State) -> str | None:
    return next((rule for rule, done in shares_done(problem, state).items() if done >= 1), None)
