"""The performance page: its tables, which new rows replace in place, and its plot."""

import math
import re
from collections.abc import Iterable
from html import escape
from typing import Any

Table = dict[str, dict[str, str]]

_MARKED = re.compile(r"(<!-- (\S+/\S+) -->\n)((?:\|.*\n)*)")


def _parse(text: str) -> Table:
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return {row[0]: dict(zip(lines[0][1:], row[1:], strict=True)) for row in lines[2:]}


def _format(table: Table) -> str:
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    rows = [["case", *columns], ["---"] * (len(columns) + 1)]
    rows += [[case, *(row.get(column, "") for column in columns)] for case, row in table.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    if isinstance(value, float):
        return f"{round(value, 3):.10g}"
    return "" if value is None else str(value)


def tables(page: str) -> dict[str, Table]:
    return {name: _parse(text) for _, name, text in _MARKED.findall(page)}


def with_rows(page: str, rows: Iterable[dict[str, Any]]) -> str:
    """A table is the one under the comment `<!-- topic/what -->`; a new one goes at the end."""
    known = tables(page)
    for row in rows:
        topic, what, *data = row["case"].split("/", 2)
        if (name := f"{topic}/{what}") not in known:
            page += f"\n## {topic}: {what}\n\n<!-- {name} -->\n"
        figures = {key.replace("_", " "): _cell(row[key]) for key in row if key != "case"}
        known.setdefault(name, {})["".join(data) or what] = figures
    return _MARKED.sub(lambda found: found[1] + _format(known[found[2]]), page)


def time_against_quality(searches: dict[str, Table]) -> str:
    """Each search as a point, placed by its time and score relative to its peer's."""
    points = [
        (
            f"{case} {effort}",
            float(row["time ratio"]),
            float(row["score"]) - float(row["peer score"]),
        )
        for effort, table in searches.items()
        for case, row in table.items()
    ]

    def across(ratio: float) -> float:
        return 460 + 250 * math.log10(min(max(ratio, 0.03), 4))

    def down(gain: float) -> float:
        return 270 - 75 * math.copysign(math.log10(1 + min(abs(gain), 2000)), gain)

    def text(x: float, y: float, words: str, anchor: str = "middle") -> str:
        return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'

    parts = ['<rect width="680" height="420" fill="#fff"/>']
    for ratio in 0.03, 0.1, 0.3, 1, 3:
        colour = "#555" if ratio == 1 else "#ddd"
        parts.append(f'<path d="M{across(ratio):.0f} 25V365" stroke="{colour}"/>')
        parts.append(text(across(ratio), 382, f"{ratio:g}"))
    for gain in -10, 0, 10, 100, 1000:
        parts.append(f'<path d="M70 {down(gain):.0f}H640" stroke="{"#ddd" if gain else "#555"}"/>')
        parts.append(text(62, down(gain) + 4, f"{gain:+d}", "end"))
    for label, ratio, gain in points:
        x, y = across(ratio), down(gain)
        parts.append(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="5" fill="#14604a"/>')
        parts.append(text(x, y - 9, label))
    parts.append(text(355, 408, "Our time over IQ-TREE's (left is faster)"))
    parts.append(text(10, 16, "Our log-likelihood less IQ-TREE's (higher is better)", "start"))
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 680 420" font-family="sans-serif" '
        f'font-size="12">{"".join(parts)}</svg>\n'
    )
