"""Model selection beside `iqtree2 -m TESTONLY`, and fitted likelihoods beside `iqtree2 -te`."""

import re

from benchmarks.harness import Bench
from phylo_engine.models.naming import parse_model

FAMILIES = {
    "d54": "JC HKY+I TrN+G GTR+G8 TIM2+I+G GTR+FO+G SYM+R3",
    "p37": "JTT WAG+F+I LG+G LG+I+G LG+FO+G VT+R3",
}


def _selection(bench: Bench, name: str) -> dict[str, object]:
    ours = bench.cladeworks("modeltest", name, "--seed", 1)
    peer = bench.iqtree(name, "-m", "TESTONLY")
    rows = re.findall(r"(?m)^ *\d+ +(\S+)(?: +[\d.]+){4} +([\d.]+)$", peer.output)
    scores = {parse_model(model).name: float(bic) for model, bic in rows}
    best = min(scores, key=scores.__getitem__)
    # IQ-TREE skips models that are far behind.
    behind = scores.get(ours.result["model"], float("inf")) - scores[best]
    return {
        "model": ours.result["model"],
        "iqtree_model": best,
        "bic_behind_in_iqtree_table": round(behind, 2),
        "seconds": round(ours.seconds, 2),
        "iqtree_seconds": round(peer.seconds, 2),
        "iqtree_selection_only_seconds": float(
            re.findall(r"Wall-clock time for ModelFinder: ([\d.]+)", peer.output)[0]
        ),
        "time_ratio": round(ours.seconds / peer.seconds, 3),
    }


def measure(bench: Bench) -> None:
    for name in "d101", "p37":
        if bench.wants(case := f"model_selection/select/{name}"):
            bench.record(case, **_selection(bench, name))
    for name, models in FAMILIES.items():
        if not bench.wants(case := f"model_selection/fit/{name}"):
            continue
        tree = bench.cladeworks("modeltest", name, "--seed", 1).folder / "tree.nwk"
        for model in models.split():
            result = bench.cladeworks("evaluate", name, "--model", model, "--tree", tree).result
            ours, peer = result["log_likelihood"], bench.rescore(name, tree, result["model"])
            bench.record(
                f"{case} {result['model']}",
                log_likelihood=round(ours, 3),
                above_iqtree=round(ours - peer, 3),
            )
