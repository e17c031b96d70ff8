"""Named groups of taxa, and the quartets that are drawn from them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phylo_engine.errors import InputError, Problem
from phylo_engine.formats.names import match_names
from phylo_engine.formats.nexus_syntax import unquoted
from phylo_engine.formats.text import listed
from phylo_engine.quartets.likelihoods import TREES, Quartets
from phylo_engine.quartets.table import combinations

# {"name": str, "taxa": the members' numbers}
Group = dict[str, Any]

# By the number of groups, how many members of a quartet each gives.
_MEMBERS = {1: (4,), 2: (2, 2), 3: (1, 1, 2), 4: (1, 1, 1, 1)}
_TOKEN = re.compile(r"[ \t]*('(?:[^'\n]|'')*'|[=,;\n]|[^=,;\n]+)")
_FORM = "Write each group as name = taxon, taxon, ... and part groups by semicolons or lines."


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each group's line and tokens. A line that ends in a comma runs on."""
    line = start = 1
    tokens: list[str] = []
    for token in _TOKEN.findall(text.replace("\r\n", "\n").replace("\r", "\n") + ";"):
        if token == ";" or (token == "\n" and tokens[-1:] not in ([","], ["="])):
            if tokens:
                yield start, tokens
            tokens = []
        elif token.strip():
            start = start if tokens else line
            tokens.append(token.strip())
        line += token == "\n"


def parse_groups(text: str, names: Sequence[str]) -> list[Group]:
    """Read `name = taxon, taxon; name = ...`. A name that has those signs goes in single quotes."""
    given: dict[str, list[str]] = {}
    for line, tokens in _statements(text):
        if tokens[1:2] != ["="] or tokens.count("=") > 1:
            raise InputError(Problem(f"This is not a group. {_FORM}", line=line))
        if (name := unquoted(tokens[0])) in given:
            raise InputError(Problem(f"Two groups are named '{name}'.", line=line))
        given[name] = list(dict.fromkeys(unquoted(token) for token in tokens[2:] if token != ","))
    if not 2 <= len(given) <= 4:
        raise InputError(f"Give two to four groups, not {len(given)}. {_FORM}")
    groups, problems = [], []
    owners: dict[str, str] = {}
    for (name, members), needed in zip(given.items(), _MEMBERS[len(given)], strict=True):
        taxa = match_names(members, names) if members else []
        if len(taxa) < needed:
            message = f"The group '{name}' needs at least {needed}, but has {len(taxa)} taxa."
            problems.append(Problem(message + _reason(len(given))))
        if twice := [taxon for taxon in taxa if owners.setdefault(taxon, name) != name]:
            problems.append(Problem(f"'{name}' shares taxa with another group: {listed(twice)}."))
        groups.append({"name": name, "taxa": [names.index(taxon) for taxon in taxa]})
    if problems:
        raise InputError(problems)
    return groups


def _reason(groups: int) -> str:
    taken = {2: "two from each group", 3: "two from the last group and one from each other"}
    return f" A quartet takes {taken.get(groups, 'one from each group')}."


@dataclass(frozen=True)
class Population:
    """All quartets between the groups, by number; with no groups, all quartets of the taxa."""

    groups: Sequence[Group]
    taxa: int

    @property
    def _sources(self) -> list[tuple[NDArray[np.int64], int]]:
        pools = [np.array(group["taxa"]) for group in self.groups] or [np.arange(self.taxa)]
        return list(zip(pools, _MEMBERS[len(pools)], strict=True))

    @property
    def size(self) -> int:
        return math.prod(math.comb(len(pool), members) for pool, members in self._sources)

    @property
    def alike_trees(self) -> int:
        """How many of the last trees differ only by the order of one group's members."""
        return min(self._sources[-1][1], 3)

    @property
    def corners(self) -> list[str]:
        """The three trees, in terms of the groups."""
        names = [group["name"] for group in self.groups]
        members = [
            name
            for name, n in zip(names, _MEMBERS.get(len(names), ()), strict=True)
            for _ in range(n)
        ]
        return [
            "({}, {}) | ({}, {})".format(*((members or "abcd")[i] for i in tree)) for tree in TREES
        ]

    def quartets(self, numbers: NDArray[np.int64]) -> Quartets:
        columns = []
        for pool, members in self._sources:
            numbers, chosen = np.divmod(numbers, math.comb(len(pool), members))
            columns.append(pool[combinations(chosen, len(pool), members)])
        return np.hstack(columns)
