"""PHYLIP in all its layouts, and PAML's forms of it.

Nothing in a file says where its names end or how its lines are ordered. So every reading is
tried, and the file is accepted when those that fit its header agree.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from phylo_engine.errors import InputError, Problem
from phylo_engine.formats import limits
from phylo_engine.formats.nexus_syntax import QUOTED, unquoted
from phylo_engine.formats.rows import Matrix, Row, site_bytes
from phylo_engine.formats.text import line_of, located, refusal, shown

LAYOUTS = (
    "interleaved",
    "sequential",
    "strict",
    "relaxed",
    "strict-interleaved",
    "strict-sequential",
    "relaxed-interleaved",
    "relaxed-sequential",
)

_HEADER = re.compile(r"\s*(\d+)[ \t]+(\d+)(.*)")
_LINE = re.compile(r"^[ \t]*+\S.*", re.MULTILINE)
_NAMES = {
    "relaxed": re.compile(rf"[ \t]*(?:(?:{QUOTED})(?!\S)|\S+)"),
    "strict": re.compile(r"[^\t\n]{0,10}"),
    # PAML ends a name at two blanks, so that it can hold single ones.
    "spaced": re.compile(r"[ \t]*\S+(?: \S+)*"),
}
_LEGAL = bytes(range(65, 91)) + bytes(range(97, 123)) + b"-?.~*{"
_ORDERS = ("interleaved", "sequential")

Span = tuple[int, int]


@dataclass
class _Reading:
    """One way to divide the lines. `counts` are the rows' sites, and `used` the lines taken."""

    layout: str
    text: str
    rows: list[Row]
    counts: list[int]
    used: int

    @cached_property
    def sequences(self) -> list[bytes]:
        return [
            site_bytes(" ".join(self.text[start:end] for start, end in row.spans))
            for row in self.rows
        ]

    @cached_property
    def illegal(self) -> int:
        return sum(len(sequence.translate(None, _LEGAL)) for sequence in self.sequences)

    def agrees_with(self, other: "_Reading") -> bool:
        return self.rows == other.rows or (
            [row.name for row in self.rows] == [row.name for row in other.rows]
            and self.sequences == other.sequences
        )


class _File:
    def __init__(self, text: str, start: int) -> None:
        header = _HEADER.match(text, start)
        assert header
        self.text, self.start, self.letters = text, start, header[3].upper()
        self.taxa, self.sites = (int(number.lstrip("0")[:18] or 0) for number in header.group(1, 2))
        limits.TAXA.check(self.taxa, "The header declares")
        limits.SITES.check(self.sites, "The header declares")
        if not self.taxa or not self.sites:
            raise refusal(text, start, "The header must declare at least one taxon and one site.")
        self.lines = [line.span() for line in _LINE.finditer(text, header.end())]
        self.warnings: list[str] = []
        self._skip_option_lines()
        # A line that holds only a position, or a ruler, belongs to no sequence; but a name may be a number.
        self.counts = [len(site_bytes(text[start:end])) for start, end in self.lines]

    def _skip_option_lines(self) -> None:
        """Pass the lines that follow the option letters G (genes), W (weights) and C (categories)."""
        if "P" in self.letters.split():
            raise refusal(
                self.text,
                self.start,
                "PAML's site-pattern format (option P) is not read. Give the full alignment.",
            )
        while self.lines and set("GWC") & set(self.letters):
            line = self.text[slice(*self.lines[0])]
            option = re.fullmatch(r"\s*([GWC])[A-Za-z]*\s+[\d\s.]+", line)
            if not (option and option[1] in self.letters) and not (
                self.warnings and re.fullmatch(r"[\d\s.]+", line)
            ):
                break
            self.warnings = [
                "The file's gene, weight or category lines are ignored: all sites count equally."
            ]
            del self.lines[0]

    def _named(self, line: int, style: str) -> tuple[Row, int]:
        start, end = self.lines[line]
        name = _NAMES[style].match(self.text, start, end)
        assert name
        row = Row(unquoted(name[0].strip()), start, [(name.end(), end)])
        return row, len(site_bytes(self.text[name.end() : end]))

    def sequential(self, style: str) -> _Reading:
        rows, counts, line = [], [], 0
        while len(rows) < self.taxa and line < len(self.lines):
            row, count = self._named(line, style)
            line += 1
            # A line that would overshoot by more than it fills starts the next sequence.
            while (
                line < len(self.lines)
                and count < self.sites
                and self.counts[line] < 2 * (self.sites - count)
            ):
                row.spans.append(self.lines[line])
                count, line = count + self.counts[line], line + 1
            rows.append(row)
            counts.append(count)
        return _Reading(f"{style}-sequential", self.text, rows, counts, line)

    def interleaved(self, style: str) -> _Reading:
        first = [self._named(line, style) for line in range(min(self.taxa, len(self.lines)))]
        rows, counts = [row for row, _ in first], [count for _, count in first]
        line, taxon, names_repeat = len(rows), 0, False
        while line < len(self.lines) and (taxon or max(counts[0], counts[-1]) < self.sites):
            span, count = self.lines[line], self.counts[line]
            if count and not taxon:
                later = range(line, min(line + self.taxa, len(self.lines)))
                names_repeat = all(self._repeats(rows[at - line].name, at, style) for at in later)
            if count and names_repeat:
                again, count = self._named(line, style)
                span = again.spans[0]
            if count:
                rows[taxon].spans.append(span)
                counts[taxon] += count
                taxon = (taxon + 1) % self.taxa
            line += 1
        return _Reading(f"{style}-interleaved", self.text, rows, counts, line)

    def _repeats(self, name: str, line: int, style: str) -> bool:
        again, count = self._named(line, style)
        return again.name == name and count > 0

    def misfit(self, reading: _Reading) -> tuple[int, int]:
        """How many rows, and then how many sites, are not as the header declares."""
        absent = self.taxa - len(reading.rows)
        errors = [abs(count - self.sites) for count in reading.counts if count != self.sites]
        return len(errors) + absent, sum(errors) + absent * self.sites

    def readings(self, layout: str) -> Iterator[_Reading]:
        words = layout.split("-")
        styles = (
            ["strict"]
            if "strict" in words
            else ["relaxed", "spaced"]
            if "relaxed" in words
            else list(_NAMES)
        )
        orders = [order for order in _ORDERS if order in words] or list(_ORDERS)
        if len(self.lines) == self.taxa:
            del orders[1:]
        for style, order in product(styles, orders):
            read: Callable[[str], _Reading] = getattr(self, order)
            yield read(style)


def read_phylip(text: str, start: int, layout: str = "auto") -> Matrix:
    file = _File(text, start)
    best: list[_Reading] = []
    for reading in file.readings(layout):
        if not best or file.misfit(reading) < file.misfit(best[0]):
            best = [reading]
        elif file.misfit(reading) == file.misfit(best[0]) and not any(
            map(reading.agrees_with, best)
        ):
            best.append(reading)
    if len(best) > 1:
        best = _least(best, lambda reading: reading.illegal)
        best = _least(best, lambda reading: any(file.counts[reading.used :]))
        declared = {order for order in _ORDERS if order[0].upper() in file.letters}
        best = _least(best, lambda reading: reading.layout.split("-")[1] not in declared)
    if len(best) > 1 and file.misfit(best[0]) == (0, 0) and not best[0].illegal:
        raise _ambiguity(file, best)
    matrix = Matrix(text, best[0].rows, file.sites, warnings=file.warnings)
    if len(matrix.rows) < file.taxa:
        message = f"The header declares {file.taxa:,} taxa, but the file ends after {len(matrix.rows):,}. Correct the header, unless the file is truncated."
        matrix.problems.append(located(text, len(text.rstrip()), message))
    elif file.misfit(best[0]) == (0, 0):
        _judge_remainder(file, best[0], matrix)
    return matrix


def _least(readings: list[_Reading], fault: Callable[[_Reading], int]) -> list[_Reading]:
    fewest = min(map(fault, readings))
    return [reading for reading in readings if fault(reading) == fewest]


def _judge_remainder(file: _File, reading: _Reading, matrix: Matrix) -> None:
    """Trees and notes may follow the data, as PAML allows, but sequences must not be dropped."""
    rest = range(reading.used, len(file.lines))
    if (
        line := next(
            (
                line
                for line in rest
                if file.counts[line] or _HEADER.match(file.text, *file.lines[line])
            ),
            None,
        )
    ) is None:
        return
    offset, end = file.lines[line]
    place = f"line {line_of(file.text, offset)}"
    header = _HEADER.match(file.text, offset, end)
    if header and int(header[1][:18]) == file.taxa:
        matrix.warnings.append(f"Only the first data set was read; what starts on {place} was not.")
    elif _looks_like_data(file, reading, line):
        message = f"The sequences go on, but the header declares only {file.taxa:,} taxa of {file.sites:,} sites. Correct the header."
        matrix.problems.append(located(file.text, offset, message))
    else:
        matrix.warnings.append(f"The text after the sequences, from {place}, was ignored.")


def _looks_like_data(file: _File, reading: _Reading, line: int) -> bool:
    symbols = set(b"".join(sequence[:2000] for sequence in reading.sequences[:50]) + b"-?")
    for start, end in file.lines[line : line + 2]:
        content = file.text[start:end]
        for sites in map(site_bytes, (content, content[10:], content.split(maxsplit=1)[-1])):
            if len(sites) >= min(file.sites, 4) and symbols.issuperset(sites):
                return True
    return False


def _ambiguity(file: _File, readings: list[_Reading]) -> InputError:
    first, second = readings[:2]
    differing = (
        taxon
        for taxon in range(file.taxa)
        if (first.rows[taxon].name, first.sequences[taxon])
        != (second.rows[taxon].name, second.sequences[taxon])
    )
    taxon = next(differing)
    choices = "; ".join(
        f"as {reading.layout.replace('spaced', 'relaxed')}, taxon {taxon + 1} is '{shown(reading.rows[taxon].name)}' "
        f"and starts {reading.sequences[taxon][:20].decode()}"
        for reading in readings
    )
    message = f"This PHYLIP file can be read in more than one way: {choices}. Set the option 'layout' to the one that you mean."
    return InputError(Problem(message, line=line_of(file.text, first.rows[taxon].offset)))
