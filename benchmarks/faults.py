"""Every method under every fault, on both databases; and a donor in another network namespace."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.harness import Bench
from benchmarks.through_portal import portal
from phylo_engine.analyses import method_names
from phylo_engine.formats.upload import Upload
from phylo_engine.staging import driver
from phylo_engine.staging.prepare import prepare
from phylo_engine.trees.newick import to_newick
from tests.support import faults
from tests.support.installation import ENDED, Installation, until

OPTIONS: dict[str, dict[str, Any]] = {
    "stepwise": {"model": "GTR+G4"},
    "ml": {"model": "GTR+G4", "effort": "fast", "bootstrap": 10},
    "parsimony": {"iterations": 3, "max_subproblem": 12},
    "modeltest": {},
    "confidence": {"model": "HKY+G4", "max_evaluations": 300, "replicates": 1000},
}
TIMED = ("history", "seconds")
PORTAL_ADDRESS, DONOR_ADDRESS = "192.0.2.1", "192.0.2.2"


def measure(bench: Bench) -> None:
    for database in ("sqlite", "postgresql"):
        wanted = {
            fault: case
            for fault in (*(fault.__name__ for fault in faults.FAULTS), "deliver_twice")
            if bench.wants(case := f"faults/{database}/{fault}")
        }
        undisturbed = None
        for twice in (False, True):
            if cases := {f: case for f, case in wanted.items() if (f == "deliver_twice") == twice}:
                planted = {"toy": True, "TEST_DELIVER_TWICE": "1"} if twice else {}
                with portal(bench, production=database == "postgresql", **planted) as site:
                    undisturbed = undisturbed or _outputs(site, _submit_all(bench, site))
                    for fault, case in cases.items():
                        bench.record(case, **_disturb(bench, site, fault, undisturbed))
    if bench.wants("faults/namespace/cut"):
        run = bench.run("unshare", "--net", "env", "-C", Path.cwd(), sys.executable, "-m", __name__)
        bench.record("faults/namespace/cut", **json.loads(run.output.splitlines()[-1]))


def _submit_all(bench: Bench, site: Installation) -> dict[str, str]:
    content = bench.phylip("d24").read_bytes()
    start = driver.run(prepare("nj", Upload("d24", content), {"model": "HKY", "seed": 1})).tree
    assert start
    options = OPTIONS | {"evaluate": {"model": "GTR+G4", "tree": to_newick(start).encode()}}
    return {
        method: site.submit(method, content, **options.get(method, {"model": "HKY+G4"}))
        for method in method_names()
    }


def _outputs(site: Installation, jobs: dict[str, str]) -> dict[str, Any]:
    """Each job's result.json and tree; for one that did not succeed, something unequal to all."""
    outputs = {}
    for method, job in jobs.items():
        ended = site.wait(job, 3600)
        tree = site.client.get(f"jobs/{job}/files/tree.nwk")
        result = {key: value for key, value in (ended["result"] or {}).items() if key not in TIMED}
        succeeded = ended["state"] == "succeeded"
        outputs[method] = (result, tree.is_success and tree.text) if succeeded else object()
    return outputs


def _disturb(
    bench: Bench, site: Installation, fault: str, undisturbed: dict[str, Any]
) -> dict[str, object]:
    """All methods run at once, held back until they are all in, so that the fault meets many."""
    site.query("UPDATE jobs_worker SET mode = 'paused'")
    jobs = _submit_all(bench, site)
    site.query("UPDATE jobs_worker SET mode = 'working'")
    until(lambda: any(site.batches(job, "active") for job in jobs.values()))
    unfinished = sum(site.state(job) not in ENDED for job in jobs.values())
    if fault == "freeze_worker":
        faults.freeze_worker(site, 60)
    elif fault != "deliver_twice":
        getattr(faults, fault)(site)
    began, latest = time.perf_counter(), site.query("SELECT max(id) FROM jobs_batch")[0][0]
    since = "SELECT 1 FROM jobs_batch WHERE id > ? AND state = 'solved' LIMIT 1"
    until(lambda: site.query(since, latest), 600)
    resumed = time.perf_counter() - began
    site.wait_until_up()
    outputs = _outputs(site, jobs)
    return {
        "methods": len(jobs),
        "unfinished_at_fault": unfinished,
        "differing": [method for method in jobs if outputs[method] != undisturbed[method]],
        "new_batch_solved_after_seconds": round(resumed, 1),
    }


def _donor_behind_a_link() -> dict[str, object]:
    """Runs in a namespace of its own. The donor is in a second, with the data folder hidden."""

    def ip(command: str, *inside: object) -> None:
        subprocess.run([*map(str, inside), "ip", *command.split()], check=True)

    for command in (
        "link set lo up",
        "link add portal type veth peer name donor",
        f"address add {PORTAL_ADDRESS}/24 dev portal",
        "link set portal up",
    ):
        ip(command)
    with (
        tempfile.TemporaryDirectory() as folder,
        Installation(folder, workers=1, toy=True, host=PORTAL_ADDRESS) as site,
    ):
        hide = f'mount -t tmpfs none {site.data_dir} && exec "$@"'
        donor = site.add_worker(
            "donor", prefix=["unshare", "--net", "--mount", "sh", "-c", hide, "-"]
        )
        until(lambda: donor.cmdline()[:1] == [sys.executable])
        ip(f"link set donor netns {donor.pid}")
        for command in (f"address add {DONOR_ADDRESS}/24 dev donor", "link set donor up"):
            ip(command, "nsenter", "--net", "--target", donor.pid)
        until(lambda: site.ready_slots() == 2)

        options = {"stages": 40, "items": 40}
        expected = site.wait(site.submit(**options))["result"]["digest"]
        job = site.submit(item_seconds=0.05, **options)
        until(
            lambda: len(site.batches(job, "solved")) > 20 and "donor" in site.batches(job, "active")
        )
        before = site.batches(job, "solved")
        ip("link set portal down")
        time.sleep(25)
        ip("link set portal up")
        restored, done = time.perf_counter(), site.batches(job, "solved").count("donor")
        until(lambda: site.batches(job, "solved").count("donor") > done)
        return {
            "donor_percent_of_batches": round(100 * before.count("donor") / len(before)),
            "seconds_cut": 25,
            "donor_back_after_seconds": round(time.perf_counter() - restored, 1),
            "same_result": site.wait(job)["result"]["digest"] == expected,
        }


if __name__ == "__main__":
    print(json.dumps(_donor_behind_a_link()))
