"""Parameter files: TOML, with the names of the options as keys."""

import re
import tomllib
from typing import Any

from phylo_engine.errors import InputError, Problem
from phylo_engine.formats.kinds import refuse_other_kinds
from phylo_engine.formats.text import decode, shown
from phylo_engine.formats.upload import Upload

_SETTING = re.compile(r"""\s*["']?([\w-]+)["']?\s*=\s*(.*)""")
_PLAIN_QUOTES = str.maketrans("“”„‘’", '"""\'\'')


def read_parameters(upload: Upload) -> dict[str, tuple[Any, int]]:
    """Each option's value, and the line that sets it.

    Every option fits on a line, so lines are read one by one and all faults are found at once.
    """
    text = decode(upload)
    settings: dict[str, tuple[Any, int]] = {}
    problems = []
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if not any(_SETTING.match(line) for _, line in lines[:5]):
        refuse_other_kinds(text, "parameters")
    elif _is_title(lines[0][1]):
        del lines[0]
    for number, line in lines:
        if not (setting := _SETTING.match(line)):
            message = (
                f"'{shown(line, 40)}' is not a setting. Write one on each line, as in radius = 5."
            )
            problems.append(Problem(message, line=number))
        elif (name := setting[1].lower().lstrip("-").replace("-", "_")) in settings:
            message = f"'{name}' is already set on line {settings[name][1]}. Remove one of the two."
            problems.append(Problem(message, line=number))
        else:
            settings[name] = _value(setting[2]), number
    if problems:
        raise InputError(problems[:20])
    return settings


def _is_title(line: str) -> bool:
    """Not a setting, nor an attempt at one such as "radius: 5"."""
    return "=" not in line and not re.fullmatch(r"[a-z_-]+\s*[: ]\s*\S+", line)


def _value(text: str) -> Any:
    """What TOML makes of it; else the bare text, which covers 2,5 and a word without quotes."""
    for spelling in (text, text.translate(_PLAIN_QUOTES)):
        try:
            return tomllib.loads(f"value = {spelling}")["value"]
        except (ValueError, RecursionError):
            continue
    return text.partition("#")[0].strip()
