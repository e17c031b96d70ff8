"""Tree fusing (Goloboff 1999): take from a donor whichever arrangements shorten a tree.

The branches that two trees share divide both into the same regions. Where a region is arranged
differently, each arrangement is scored between the sets of the subtrees around it.
"""

from typing import Any

from phylo_engine.compiled.jit import kernel, subroutine
from phylo_engine.compiled.structs import Struct
from phylo_engine.parsimony.fitch import UNBOUNDED, children, join, link, refresh, steps


@subroutine
def _region_length(tree: Struct, count: int, outside: int) -> int:
    """`row` lists a region breadth first: the subtrees around it, and -1 for its own nodes."""
    row, child, length = tree.row, count, 0
    for entry in range(count - 1, -1, -1):
        if row[entry] >= 0:
            refresh(tree, row[entry])
        else:
            child -= 2
            row[entry] = tree.spare + entry
            length += steps(tree, row[child], row[child + 1], UNBOUNDED)
            join(tree, row[entry], row[child], row[child + 1])
    refresh(tree, outside)
    return length + steps(tree, row[0], outside, UNBOUNDED)


@kernel
def fuse(tree: Struct, donor: Any, twin: Any) -> int:
    """Return the change in length. `twin`, which is used up, gives for each of the donor's
    half-edges the tree's half-edge of the same taxa, or -1.
    """
    theirs, ours, row, turn = tree.order, tree.target, tree.row, tree.turn
    bounds, seen, change = tree.tally, tree.excess, 0
    for half in range(4 * tree.taxa - 6):
        bounds[half] = seen[half // 3] = 0
    for entrance in range(tree.taxa, 4 * tree.taxa - 6):
        if twin[entrance] < 0 or seen[(entrance - tree.taxa) // 3]:
            continue
        theirs[0], count, entry = entrance, 1, 0
        while entry < count:
            half = theirs[entry]
            row[entry] = twin[half] if entry else -1
            if row[entry] >= 0:
                bounds[row[entry]] = entrance
            else:
                seen[(half - tree.taxa) // 3] = 1
                theirs[count], theirs[count + 1] = donor[turn[half]], donor[turn[turn[half]]]
                count += 2
            entry += 1
        if count == 3:
            continue
        outside = tree.back[twin[entrance]]
        difference = _region_length(tree, count, outside)
        ours[0], child = twin[entrance], 1
        for entry in range(count):
            row[entry] = ours[entry] if bounds[ours[entry]] == entrance else -1
            if row[entry] < 0:
                ours[child], ours[child + 1] = children(tree, ours[entry])
                child += 2
        difference -= _region_length(tree, count, outside)
        if difference >= 0:
            continue
        change += difference
        node = 0
        for entry in range(count):
            if entry and twin[theirs[entry]] >= 0:
                row[entry] = twin[theirs[entry]]
            else:
                while bounds[ours[node]] == entrance:
                    node += 1
                row[entry] = ours[node]
                node += 1
        child = 1
        for entry in range(count):
            mine, given = row[entry], theirs[entry]
            for _ in range(0 if bounds[mine] == entrance else 2):
                mine, given = turn[mine], turn[given]
                link(tree, mine, row[child])
                if twin[given] >= 0:
                    twin[given] = mine
                child += 1
    return change
