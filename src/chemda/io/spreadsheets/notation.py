"""What a user says of a file's spelling, where the file itself leaves it open."""

from collections.abc import Sequence
from dataclasses import dataclass

from chemda.errors import InputError


@dataclass(frozen=True)
class Notation:
    """How a table spells its times and numbers. Each field is the case's key of that name."""

    time_format: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    below_limit: str | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"""decimal must be "." or ",", not '{self.decimal}'""")
        if self.below_limit not in (None, "omit", "half"):
            raise InputError(f"""below_limit must be "omit" or "half", not '{self.below_limit}'""")

    @property
    def for_tables(self) -> list[str]:
        """List the keys that are given, of those that no provider's format leaves open."""
        return [key for key in ("time_zone", "decimal", "below_limit", "missing") if getattr(self, key)]


USUAL = Notation()
