"""`parsimony` against MPBoot's recorded figures, on up to 30,000 taxa, with and without DCM3."""

import math
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

from benchmarks.harness import Bench, Run
from benchmarks.plots import score_against_time
from phylo_engine.parsimony.reconstruction import branch_steps
from phylo_engine.simulation import simulate
from phylo_engine.trees.topology import Topology
from tests.support.installation import ENDED, Installation

SEEDS = (1, 2, 3)
# MPBoot's seconds and score with its defaults, on one thread of an AMD EPYC.
MPBOOT = {
    "d150": (10.7, 8471),
    "d500": (174, 16531),
    "d1288": (1500, 104937),
    "d2554": (1500, 59872),
}
SITES = 1360
# With few sites a taxon's place is uncertain, as in real data of this size.
SHORT_SITES = 250


def _against_mpboot(bench: Bench, name: str) -> None:
    if not (bench.is_real(name) and bench.wants(case := f"parsimony/mpboot/{name}")):
        return
    peer_seconds, peer_score = MPBOOT[name]
    limit = () if name == "d150" else ("--time-limit", 15)
    runs = [bench.cladeworks("parsimony", name, "--seed", seed, *limit) for seed in SEEDS]
    bench.record(
        case,
        seconds=round(median(run.seconds for run in runs), 1),
        score=median(run.result["parsimony_score"] for run in runs),
        seconds_to_peer_score=round(median(_seconds_to(run, peer_score) for run in runs), 1),
        peer_seconds=peer_seconds,
        peer_score=peer_score,
    )


def _seconds_to(run: Run, score: int) -> float:
    """The end of the first iteration that had the score, without the start-up of the process."""
    reached = (row["seconds"] for row in run.result["history"] if row["score"] <= score)
    return next(reached, math.inf)


def _simulated(bench: Bench, taxa: int, sites: int) -> tuple[Path, int]:
    """A simulated alignment, and its true tree's score."""
    alignment, tree = simulate(taxa, sites)
    path = bench.scratch / f"simulated-{taxa}-{sites}.fasta"
    path.write_text("".join(f">{n}\n{alignment.sequence(i)}\n" for i, n in enumerate(tree.names)))
    hung = Topology.from_tree(tree).to_tree(tree.names)
    return path, int(branch_steps(hung, alignment.patterns, alignment.alphabet.allowed).sum())


def _run(bench: Bench, path: Path, threads: int, *options: object) -> Run:
    arguments = ("run", "parsimony", path, "--seed", 1, "--threads", threads, *options)
    return bench.run(sys.executable, "-m", "cladeworks", *arguments, "--out", ".")


def _growth(bench: Bench, taxa: int) -> None:
    if not bench.wants(case := f"parsimony/growth/d{taxa}"):
        return
    path, true_score = _simulated(bench, taxa, SITES)
    run = _run(bench, path, 1, "--iterations", 1)
    start, iteration = run.result["history"]
    bench.record(
        case,
        first_tree_seconds=round(start["seconds"], 1),
        iteration_seconds=round(iteration["seconds"] - start["seconds"], 1),
        seconds=round(run.seconds, 1),
        megabytes=round(run.megabytes),
        score=run.result["parsimony_score"],
        true_tree_score=true_score,
    )


def _through_portal(bench: Bench, taxa: int) -> None:
    """The default search on two workers, and the largest of all the service's processes."""
    if not bench.wants(case := f"parsimony/portal/d{taxa}"):
        return
    path, true_score = _simulated(bench, taxa, SITES)
    with Installation(bench.scratch / "parsimony-service") as service:
        began, largest = time.perf_counter(), 0
        job = service.submit("parsimony", path.read_bytes(), time_limit=540, hits=5)
        while (status := service.job(job))["state"] not in ENDED:
            for process in service.processes["serve"].children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    largest = max(largest, process.memory_info().rss)
            time.sleep(0.5)
        bench.record(
            case,
            seconds=round(time.perf_counter() - began, 1),
            megabytes=round(largest / 2**20),
            score=status["result"]["parsimony_score"],
            true_tree_score=true_score,
        )


def _decomposition(bench: Bench, name: str, limit: float, largest: int) -> None:
    if not bench.wants(case := f"parsimony/decomposition/{name}"):
        return
    is_real = bench.is_real(name)
    path = bench.phylip(name) if is_real else _simulated(bench, int(name[1:]), SHORT_SITES)[0]
    curves, figures = {}, {}
    for label, options in ("without", ()), ("with", ("--max-subproblem", largest)):
        for threads in 1, 2:
            result = _run(bench, path, threads, "--time-limit", limit, *options).result
            curve = [(row["seconds"], row["score"]) for row in result["history"]]
            curves[f"{label} DCM3, {threads} thread{'s' * (threads > 1)}"] = curve
            figures[f"score_{label}_on_{threads}"] = result["parsimony_score"]
    bench.record(case, time_limit=limit, max_subproblem=largest, **figures)
    title = name if is_real else f"Simulated: {int(name[1:]):,} taxa, {SHORT_SITES} sites"
    bench.plots[f"parsimony-{name}"] = score_against_time(title, curves)


def measure(bench: Bench) -> None:
    for name in MPBOOT:
        _against_mpboot(bench, name)
    for taxa in 1400, 4400, 14_000, 30_000:
        _growth(bench, taxa)
    _through_portal(bench, 14_000)
    _decomposition(bench, "d2554", 15, 500)
    _decomposition(bench, "d14000", 30, 2000)
