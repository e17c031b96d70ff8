import json

import pytest
from click.testing import CliRunner

from cladeworks.main import main

TREES = "((a,b),c,(d,e));\n(e,d,(c,(b,a)));\n((a,c),b,(d,e));\n"


@pytest.fixture
def invoke(tmp_path):
    def invoke(text, *arguments):
        (tmp_path / "tree.nwk").write_text(text)
        return CliRunner().invoke(main, ["consensus", str(tmp_path / "tree.nwk"), *arguments])

    return invoke


def test_it_prints_the_consensus_or_the_distances(invoke):
    assert invoke(TREES).output == "(a,b,(c,(d,e)100)66.7);\n"
    assert invoke(TREES, "--rule=strict").output == "(a,b,c,(d,e)100);\n"
    table = invoke(TREES, "--distances").output.splitlines()
    assert table == ["tree\t1\t2\t3", "1\t0\t0\t2", "2\t0\t0\t2", "3\t2\t2\t0"]


def test_it_writes_a_folder(invoke, tmp_path):
    invoke(TREES, f"--out={tmp_path / 'out'}")
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert (result["topologies"], result["rf_to_consensus"]) == (2, [0, 0, 2])
    assert result["mean_rf"] == pytest.approx(4 / 3)


def test_it_never_replaces_its_input(invoke, tmp_path):
    assert invoke(TREES, f"--out={tmp_path}").exit_code == 2
    assert (tmp_path / "tree.nwk").read_text() == TREES


@pytest.mark.parametrize(
    ("text", "message"), [(TREES + "(a,b,c,d);", "taxon 'e'"), ("(a,b);", "three taxa")]
)
def test_bad_files_are_refused(invoke, text, message):
    result = invoke(text)
    assert result.exit_code == 2
    assert message in result.stderr
