"""Aligned sequences as one byte for each character, and their distinct columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Alphabet:
    """A character's code is its index in `symbols`: states, ambiguity codes, unknown, gap."""

    name: str
    states: str
    ambiguities: Mapping[str, str]
    unknown_symbol: str

    @cached_property
    def symbols(self) -> str:
        return self.states + "".join(self.ambiguities) + self.unknown_symbol + "-"

    @property
    def unknown(self) -> int:
        return len(self.symbols) - 2

    @property
    def gap(self) -> int:
        return len(self.symbols) - 1

    @cached_property
    def allowed(self) -> NDArray[np.bool_]:
        """[code, state]: whether the code can stand for the state. A gap stands for any."""
        meanings = [*self.states, *self.ambiguities.values(), self.states, self.states]
        return np.array([[state in meaning for state in self.states] for meaning in meanings])

    @cached_property
    def masks(self) -> NDArray[np.uint32]:
        """`allowed`, with each code's states as bits."""
        return (self.allowed @ (1 << np.arange(len(self.states)))).astype(np.uint32)


DNA = Alphabet(
    "dna",
    "ACGT",
    {
        **{"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"},
        **{"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"},
    },
    "N",
)
PROTEIN = Alphabet("protein", "ARNDCQEGHILKMFPSTWYV", {"B": "DN", "Z": "EQ", "J": "IL"}, "X")
ALPHABETS = {alphabet.name: alphabet for alphabet in (DNA, PROTEIN)}


def distinct_rows(rows: NDArray[np.uint8]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where each distinct row first occurs, and for every row which of those it equals."""
    numbers: dict[bytes, int] = {}
    contiguous = np.ascontiguousarray(rows)
    classes = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in contiguous])
    return np.unique(classes, return_index=True)[1], classes.astype(np.intp)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Distinct columns: `codes` is [taxon, pattern], and `weights` counts each one's sites."""

    alphabet: Alphabet
    codes: NDArray[np.uint8]
    weights: NDArray[np.float64]

    def reweighted(self, weights: NDArray[np.float64]) -> "Patterns":
        """The same columns with other weights, less those that now count for nothing."""
        kept = weights > 0
        codes = np.ascontiguousarray(self.codes[:, kept])
        return Patterns(self.alphabet, codes, weights[kept].astype(np.float64))

    def resampled(self, random: np.random.Generator) -> "Patterns":
        """A bootstrap replicate."""
        sites = self.weights.sum()
        counts = random.multinomial(round(sites), self.weights / sites)
        return self.reweighted(counts.astype(np.float64))


@dataclass(frozen=True, eq=False)
class Alignment:
    """`codes` is [taxon, site]. `format` and `warnings` describe the file it came from."""

    names: tuple[str, ...]
    alphabet: Alphabet
    codes: NDArray[np.uint8] = field(repr=False)
    format: str = "memory"
    warnings: tuple[str, ...] = ()

    @property
    def taxa(self) -> int:
        return self.codes.shape[0]

    @property
    def sites(self) -> int:
        return self.codes.shape[1]

    def sequence(self, taxon: int) -> str:
        symbols = np.frombuffer(self.alphabet.symbols.encode(), np.uint8)
        return symbols[self.codes[taxon]].tobytes().decode()

    def subset(self, taxa: Sequence[int] | NDArray[np.integer]) -> "Alignment":
        names = tuple(self.names[taxon] for taxon in taxa)
        return Alignment(names, self.alphabet, self.codes[np.asarray(taxa)], self.format)

    @cached_property
    def _compressed(self) -> tuple[Patterns, NDArray[np.intp]]:
        codes = np.minimum(self.codes, self.alphabet.unknown)
        first, pattern_of_site = distinct_rows(codes.T)
        weights = np.bincount(pattern_of_site).astype(np.float64)
        patterns = Patterns(self.alphabet, np.ascontiguousarray(codes[:, first]), weights)
        return patterns, pattern_of_site

    @property
    def patterns(self) -> Patterns:
        """The distinct columns, with gaps read as unknown."""
        return self._compressed[0]

    @property
    def pattern_of_site(self) -> NDArray[np.intp]:
        return self._compressed[1]
