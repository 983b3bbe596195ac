"""The two ways in which chemda gives up."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the place and what to change."""


class RunError(RuntimeError):
    """The input was accepted, but the computation or the writing of its result failed."""


class BreakdownError(RunError):
    """The model cannot run with these unknowns, though it may with others."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, a file or a case key, in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(name: str, choices: Iterable[object]) -> str:
    """Return a sentence that offers the choice nearest to a misspelt name, or else lists the choices."""
    known = {str(choice).lower(): str(choice) for choice in choices}
    nearest = get_close_matches(name.lower(), known, n=1)
    if nearest:
        return f"Did you mean '{known[nearest[0]]}'?"
    return f"Choose from: {', '.join(known.values())}." if known else "There are none."
