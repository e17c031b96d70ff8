"""A file as the user gave it."""

from dataclasses import dataclass, field
from pathlib import Path

from phylo_engine.errors import InputError, Problem


@dataclass(frozen=True)
class Upload:
    """`name` appears in messages and never decides how `content` is read."""

    name: str
    content: bytes = field(repr=False)

    @classmethod
    def from_path(cls, path: str | Path) -> "Upload":
        try:
            return cls(Path(path).name, Path(path).read_bytes())
        except OSError as error:
            problem = Problem(f"The file cannot be read: {error.strerror}.", file=str(path))
            raise InputError(problem) from None
