import io

import pytest
from Bio import Align, AlignIO

import phylo_engine
from tests.support.samples import ALIGNMENTS, SEQUENCES, TREES

FASTA = ALIGNMENTS["fasta"]


@pytest.mark.parametrize(
    "source",
    [
        lambda: SEQUENCES,
        lambda: io.StringIO(FASTA),
        lambda: io.BytesIO(FASTA.encode("utf-16")),
        lambda: AlignIO.read(io.StringIO(FASTA), "fasta"),
        lambda: Align.read(io.StringIO(FASTA), "fasta"),
    ],
)
def test_an_alignment_comes_from_many_sources(source):
    alignment = phylo_engine.read_alignment(source())
    assert {name: alignment.sequence(row) for row, name in enumerate(alignment.names)} == SEQUENCES


def test_sequences_in_memory_are_checked_too():
    for sequences, words in [
        ({"a": "AC", "b": "A"}, "not aligned"),
        ({"a\n>b": "A"}, "line break"),
        ({}, "empty"),
    ]:
        with pytest.raises(phylo_engine.InputError, match=words):
            phylo_engine.read_alignment(sequences)


def test_a_tree_converts_to_biopython_and_draws_itself():
    (tree,) = phylo_engine.read_trees(io.StringIO(TREES["nexus"]))
    converted = tree.to_biopython()
    assert converted.distance("Alpha", "De lta") == pytest.approx(0.865)
    assert converted.common_ancestor("Gamma", "De lta").confidence == 95.5
    assert tree._repr_svg_().startswith("<svg") and "De lta" in str(tree)


def test_one_result_feeds_another_run(tmp_path):
    with pytest.warns(UserWarning, match="Identical"):
        sequences = SEQUENCES | {"Delta": SEQUENCES["Alpha"]}
        built = phylo_engine.run("stepwise", sequences, model="JC", seed=1)
        scored = phylo_engine.run("evaluate", sequences, model="JC", tree=built.tree)
    assert scored.summary["log_likelihood"] == pytest.approx(
        built.summary["log_likelihood"], abs=0.01
    )
    built.save(tmp_path)
    assert (tmp_path / "tree.nwk").read_text().strip() == built.tree.to_newick()
    assert (tmp_path / "log.txt").read_text()
