"""Bootstrap support (Felsenstein 1985) for the branches of the best tree."""

from collections.abc import Sequence

import numpy as np

from phylo_engine.analyses.parsimony.iterating import search_seconds
from phylo_engine.analyses.parsimony.problem import problem_of
from phylo_engine.parsimony.characters import Characters
from phylo_engine.parsimony.comparison import twins
from phylo_engine.parsimony.solver import Solver
from phylo_engine.staging.analysis import Merged, Partial, Phase, Resources, Stage, State
from phylo_engine.staging.inputs import Inputs

_REPLICATES_PER_STAGE = 100


class Bootstrap(Phase):
    """Each replicate is one round of search from its own addition tree.

    A state's `support` counts, for each half-edge of the best tree, the replicates with its split.
    """

    def __init__(self, inputs: Inputs) -> None:
        problem = problem_of(inputs)
        self.seconds = inputs.options["bootstrap"] * problem.round_seconds
        self.share = self.seconds / search_seconds(problem)

    def plan(self, inputs: Inputs, state: State) -> Stage | None:
        problem, done, wanted = problem_of(inputs), state["replicates"], inputs.options["bootstrap"]
        count = min(wanted - done, _REPLICATES_PER_STAGE)
        if not count or state["wound_up"]:
            return None
        label = f"Bootstrap replicates {done + 1} to {done + count}"
        progress, seconds = (done / wanted, (done + count) / wanted), count * problem.round_seconds
        return Stage("bootstrap", label, count, progress, seconds, problem.memory)

    def run(self, inputs: Inputs, state: State, items: range, resources: Resources) -> Partial:
        problem, support = problem_of(inputs), np.zeros(len(state["best"]), np.int32)
        for item in items:
            random = inputs.random("bootstrap", state["replicates"] + item)
            columns = problem.columns.resampled(random)
            solver = Solver(Characters.from_patterns(columns, problem.gap_is_state).planes, random)
            solver.start()
            solver.search(1)
            # A branch that can have no step is one of several arbitrary ways to resolve a polytomy.
            same = twins(state["best"], solver.links())
            support += (same >= 0) & (solver.most_steps()[same] > 0)
        return {"support": support, "replicates": len(items)}

    def merge(self, inputs: Inputs, state: State, partials: Sequence[Partial]) -> Merged:
        totals = {key: state[key] + sum(part[key] for part in partials) for key in partials[0]}
        return Merged(state | totals, [f"Bootstrap: {totals['replicates']} replicates"])
