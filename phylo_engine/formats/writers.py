"""Writing alignments as FASTA, PHYLIP or NEXUS, and trees as NEXUS or PhyloXML.

Names are never changed, only quoted or escaped where the format needs it.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from html import escape

from phylo_engine.alignment import Alignment
from phylo_engine.trees.newick import to_newick
from phylo_engine.trees.tree import Tree

_PLAIN_IN_NEXUS = re.compile(r"(?!\d+$)[A-Za-z0-9_.]+")
_SUPPORT = re.compile(r"\d+(\.\d+)?(/\d+(\.\d+)?)*")


def to_fasta(alignment: Alignment) -> str:
    return "".join(f">{name}\n{alignment.sequence(i)}\n" for i, name in enumerate(alignment.names))


def _rows(alignment: Alignment, names: list[str]) -> str:
    width = max(10, *map(len, names))
    return "".join(f"{name:<{width}}  {alignment.sequence(i)}\n" for i, name in enumerate(names))


def to_phylip(alignment: Alignment) -> str:
    """Relaxed and sequential; with names of up to ten characters it is strict too."""
    names = [
        _quoted(name) if re.search(r"""\s|^['"‘“]""", name) else name for name in alignment.names
    ]
    return f"{alignment.taxa} {alignment.sites}\n{_rows(alignment, names)}"


def _quoted(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"


def _nexus_word(name: str) -> str:
    return name if _PLAIN_IN_NEXUS.fullmatch(name) else _quoted(name)


def to_nexus(alignment: Alignment) -> str:
    return (
        "#NEXUS\nBEGIN DATA;\n"
        f"DIMENSIONS NTAX={alignment.taxa} NCHAR={alignment.sites};\n"
        f"FORMAT DATATYPE={alignment.alphabet.name.upper()} MISSING=? GAP=-;\n"
        f"MATRIX\n{_rows(alignment, [_nexus_word(name) for name in alignment.names])};\nEND;\n"
    )


def trees_to_nexus(trees: Sequence[Tree]) -> str:
    names = dict.fromkeys(name for tree in trees for name in tree.names)
    keys = {name: str(number) for number, name in enumerate(names, 1)}
    lines = [
        "#NEXUS\nBEGIN TAXA;",
        f"DIMENSIONS NTAX={len(keys)};",
        f"TAXLABELS {' '.join(map(_nexus_word, keys))};",
        "END;\nBEGIN TREES;\nTRANSLATE",
        ",\n".join(f"  {key} {_nexus_word(name)}" for name, key in keys.items()) + ";",
    ]
    for number, tree in enumerate(trees, 1):
        rooting = "R" if len(tree.children[tree.root]) == 2 else "U"
        keyed = replace(tree, names=tuple(keys[name] for name in tree.names))
        lines.append(f"TREE tree{number} = [&{rooting}] {to_newick(keyed)}")
    return "\n".join([*lines, "END;\n"])


def trees_to_phyloxml(trees: Sequence[Tree]) -> str:
    """A label of numbers, such as 95 or 88.1/97, becomes confidence values; any other, a name."""
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<phyloxml xmlns="http://www.phyloxml.org">']
    for tree in trees:
        lines.append(f'<phylogeny rooted="{str(len(tree.children[tree.root]) == 2).lower()}">')
        pending: list[int | None] = [tree.root]
        while pending:
            if (node := pending.pop()) is None:
                lines.append("</clade>")
            else:
                lines.append("<clade>" + _clade_content(tree, node))
                pending += [None, *reversed(tree.children[node])]
        lines.append("</phylogeny>")
    return "\n".join([*lines, "</phyloxml>\n"])


def _clade_content(tree: Tree, node: int) -> str:
    name = tree.names[node] if node < tree.taxa else tree.labels.get(node, "")
    supports = name.split("/") if node >= tree.taxa and _SUPPORT.fullmatch(name) else []
    elements = [f"<name>{escape(name)}</name>"] if name and not supports else []
    if node != tree.root and not math.isnan(tree.lengths[node]):
        elements.append(f"<branch_length>{tree.lengths[node]:.10g}</branch_length>")
    elements += [f'<confidence type="support">{support}</confidence>' for support in supports]
    return "".join(elements)
