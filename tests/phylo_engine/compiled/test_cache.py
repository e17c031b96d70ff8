import os
import subprocess
import sys

from phylo_engine.compiled import cache

PROGRAM = """
from phylo_engine.likelihood.engine import score_tree
from phylo_engine.models.naming import parse_model
from phylo_engine.simulation import simulate
from phylo_engine.trees.topology import Topology

alignment, tree = simulate(9, 200, "HKY+G4", 1)
model = parse_model("HKY{3}+I{0.2}+G4{0.5}", alignment)
print(round(score_tree(alignment.patterns, model, Topology.from_tree(tree)), 8))
"""


def run_program(**environment):
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )


def test_a_plain_cpu_compiles_once_says_so_and_gives_the_same_answer(tmp_path):
    plain = {
        "CLADEWORKS_CACHE_DIR": str(tmp_path),
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
    }
    first, second = run_program(**plain), run_program(**plain)
    assert first.stderr.count("happens once") == 1
    assert second.stderr == ""
    assert first.stdout == second.stdout == run_program().stdout


def test_editing_an_indirect_callee_changes_the_fingerprint(tmp_path, monkeypatch):
    def fingerprint(folder, callee, bystander):
        package = tmp_path / folder / "phylo_engine"
        package.mkdir(parents=True)
        (package / "top.py").write_text("from phylo_engine.middle import step\n")
        (package / "middle.py").write_text("from phylo_engine import (\n    bottom,\n)\n")
        (package / "bottom.py").write_text(callee)
        (package / "bystander.py").write_text(bystander)
        monkeypatch.setattr(cache, "_SOURCE_ROOT", package.parent)
        return cache.fingerprint(package / "top.py")

    original = fingerprint("a", "x = 1", "y = 1")
    assert fingerprint("b", "x = 1", "y = 2") == original
    assert fingerprint("c", "x = 2", "y = 1") != original


def test_an_unwritable_cache_folder_is_reported_and_replaced(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CLADEWORKS_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    assert cache.cache_folder.__wrapped__().is_dir()
    assert "CLADEWORKS_CACHE_DIR" in caplog.text
