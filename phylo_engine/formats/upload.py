"""A file as the user gave it."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from phylo_engine.errors import InputError, Problem
from phylo_engine.formats import limits


@dataclass(frozen=True)
class Upload:
    """`name` appears in messages and never decides how `content` is read."""

    name: str
    content: bytes = field(repr=False)

    @classmethod
    def from_path(cls, path: str | Path) -> "Upload":
        try:
            with Path(path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                limits.FILE_SIZE.check(size / limits.MEGABYTE, "The file has")
                # A pipe has no size, so it is read only until it has passed the limit.
                most = -1 if size else limits.FILE_SIZE.value * limits.MEGABYTE + 1
                return cls(Path(path).name, file.read(most))
        except OSError as error:
            message = f"The file cannot be read: {error.strerror}."
        except InputError as error:
            message = str(error)
        raise InputError(Problem(message, file=str(path)))
