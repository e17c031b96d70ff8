"""The search as a cycle of stages; a state's `step` names the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from phylo_engine.analyses.parsimony import dividing, searching
from phylo_engine.analyses.parsimony.problem import Problem, problem_of, rounds_for
from phylo_engine.staging.analysis import Merged, Partial, Phase, Resources, Stage, State
from phylo_engine.staging.inputs import Inputs


@dataclass(frozen=True)
class _Step:
    """`cost` is in rounds of search on all taxa."""

    label: str
    cost: float
    run: Callable[[Problem, State, int, Resources], Partial]
    merge: Callable[[Problem, State, Sequence[Partial]], Merged]


_STEPS = {
    "start": _Step("Build the first tree", 0.2, searching.start, searching.after_starting),
    "decompose": _Step("decompose the guide tree", 0.1, dividing.divide, dividing.after_dividing),
    "subproblems": _Step("solve the subproblems", 1, dividing.solve, dividing.after_solving),
    "merge": _Step("merge the solutions", 0.1, dividing.assemble, dividing.after_assembling),
    "search": _Step("search the whole tree", 1, searching.search, searching.after_searching),
    "fuse": _Step("fuse the trees", 0.2, searching.fuse, searching.after_fusing),
}
# An improvement sets the count of hits back, so progress by that rule can only be guessed.
_IMPROVING_ITERATIONS_PER_TAXON = 0.004


def expected_iterations(problem: Problem) -> float:
    options = problem.options
    guess = (options["hits"] or 0) + 1 + problem.taxa * _IMPROVING_ITERATIONS_PER_TAXON
    return float(min(options["iterations"] or guess, guess if options["hits"] else 1e9))


def search_seconds(problem: Problem) -> float:
    rounds = expected_iterations(problem) * problem.options["searches"] * rounds_for(problem.taxa)
    return float(min(rounds * problem.round_seconds, problem.options["time_limit"] or 1e9))


def _progress(problem: Problem, state: State) -> float:
    shares, iterations = searching.shares_done(problem, state), len(state["history"])
    if "hits" in shares:
        shares["hits"] = iterations / (iterations + expected_iterations(problem) / 3)
    return max(shares.values(), default=0.0)


class Iterations(Phase):
    def plan(self, inputs: Inputs, state: State) -> Stage | None:
        if state["stopped_by"]:
            return None
        problem, kind, iteration = problem_of(inputs), state["step"], len(state["history"])
        step, searches = _STEPS[kind], inputs.options["searches"]
        items = {"subproblems": len(state["subproblems"]), "search": searches}.get(kind, 1)
        rounds = step.cost * rounds_for(problem.taxa) * (searches if kind == "search" else 1)
        label = f"Iteration {iteration}: {step.label}" if iteration else step.label
        progress, seconds = _progress(problem, state), rounds * problem.round_seconds
        return Stage(
            kind, label, items, (progress, progress), seconds, problem.memory, largest_batch=1
        )

    def run(self, inputs: Inputs, state: State, items: range, resources: Resources) -> Partial:
        run, problem = _STEPS[state["step"]].run, problem_of(inputs)
        return {"items": [run(problem, state, item, resources) for item in items]}

    def merge(self, inputs: Inputs, state: State, partials: Sequence[Partial]) -> Merged:
        results = [result for partial in partials for result in partial["items"]]
        return _STEPS[state["step"]].merge(problem_of(inputs), state, results)
