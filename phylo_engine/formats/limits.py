"""How much input is accepted. Each limit is set by the environment variable of its name."""

import os
from dataclasses import dataclass

from phylo_engine.errors import InputError

MEGABYTE = 1_000_000


@dataclass(frozen=True)
class Limit:
    variable: str
    default: int
    unit: str

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable, "").strip() or str(self.default)
        if not text.isdecimal() or int(text) == 0:
            raise InputError(f"{self.variable} must be a whole number above 0, not '{text}'.")
        return int(text)

    def check(self, amount: float, subject: str) -> None:
        """`subject` starts the refusal, as in "The file has"."""
        if amount > self.value:
            raise InputError(
                f"{subject} more than the limit of {self.value:,} {self.unit}. "
                f"Whoever runs Cladeworks can raise it by setting {self.variable}."
            )


FILE_SIZE = Limit("CLADEWORKS_MAX_FILE_MB", 500, "MB")
UNPACKED_SIZE = Limit("CLADEWORKS_MAX_UNPACKED_MB", 500, "MB")
TAXA = Limit("CLADEWORKS_MAX_TAXA", 200_000, "taxa")
SITES = Limit("CLADEWORKS_MAX_SITES", 50_000_000, "sites")
