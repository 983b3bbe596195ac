"""What all the commands of `chemda stats` share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chemda.cli import display
from chemda.errors import InputError, located
from chemda.notes import Notes

if TYPE_CHECKING:
    from chemda.commands.stats.outcome import StatsResult

Out = Annotated[Path, typer.Option(metavar="DIR", help="Gets statistics.nc, summary.json and report.html.")]
Variables = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="One to take; NEW=NAME renames it. Default: all.")
]


def write(
    method: str, inputs: Sequence[Path], compute: Callable[[Notes], "StatsResult"], out: Path, force: bool
) -> None:
    from chemda.commands.stats.writing import write_statistics

    with display.progress_bars():
        summary = write_statistics(method, inputs, compute, out, force)
    display.show_result(summary, out)


def amount(option: str, text: str, units: str, zero: bool = False) -> float:
    from chemda.io.units import quantity

    with located(option):
        if (value := quantity(text, units)) < 0 or not (value or zero):
            raise InputError("it must be above zero")
    return value


def words(text: str | None) -> list[str]:
    return [word.strip() for word in text.split(",")] if text else []
