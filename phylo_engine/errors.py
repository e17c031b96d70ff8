"""How the engine refuses input: every problem at once, each with its cause and place."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Problem:
    """One fault in a user's input. `field` is the option or upload it belongs to."""

    message: str
    field: str | None = None
    file: str | None = None
    line: int | None = None
    column: int | None = None
    taxon: str | None = None

    def __str__(self) -> str:
        places = [
            self.file,
            self.line and f"line {self.line}",
            self.column and f"column {self.column}",
            self.taxon and f"taxon '{self.taxon}'",
        ]
        place = ", ".join(part for part in places if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """The user's input cannot be used; `problems` says why."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = [problems] if isinstance(problems, Problem) else list(problems)
        super().__init__("\n".join(map(str, self.problems)))


@contextmanager
def blaming(field: str, file: str | None = None) -> Iterator[None]:
    """Attach a field and a file name to problems raised inside that have none yet."""
    try:
        yield
    except InputError as error:
        raise InputError(
            replace(problem, field=problem.field or field, file=problem.file or file)
            for problem in error.problems
        ) from None
