"""The commands that work on departures, and the comparison of two runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

from typer import Argument, Option

from chemda.cli.files import Decimal, Force, Missing, TimeFormat, TimeZone
from chemda.cli.groups import with_groups
from chemda.cli.stats.shared import Out, Variables, amount, words, write
from chemda.errors import InputError
from chemda.notes import Notes

if TYPE_CHECKING:
    from chemda.commands.stats.outcome import StatsResult
    from chemda.io.departures import Departures

Pairing = StrEnum("Pairing", ["track", "stations"])
Shape = StrEnum("Shape", ["gaussian", "soar"])
Stage = StrEnum("Stage", ["background", "analysis"])

Run = Annotated[Path, Argument(metavar="DEPARTURES", help="The folder of a result, or a CSV file.")]
Sets = Annotated[list[str] | None, Option("--set", metavar="NAME", help="One to take, or the name for a CSV's.")]
Levels = Annotated[str | None, Option(metavar="N|EDGES", help="A count of pressure bins, or their edges in hPa.")]
Against = Annotated[Stage | None, Option(help="Default: a cycled run's background, or an inversion's analysis.")]
Columns = Annotated[
    list[str] | None, Option(metavar="NAME=HEADING", help="A CSV's own heading, as in background=model.")
]


@dataclass(frozen=True)
class TableOptions:
    """The options that say how to read departures from a CSV file."""

    column: Columns = None
    time_format: TimeFormat = None
    time_zone: TimeZone = None
    decimal: Decimal = None
    missing: Missing = None

    def read(self, path: Path, sets: Sets, notes: Notes, extras: Sequence[str] = ()) -> dict[str, "Departures"]:
        from chemda.io.departures import read_departures
        from chemda.io.spreadsheets.notation import Notation

        notation = Notation(self.time_format, self.time_zone, self.decimal, missing=self.missing or ())
        return read_departures(path, notes, sets or (), extras, notation, self.column or ())


@with_groups
def hollingsworth(
    run: Run,
    out: Out,
    *,
    sets: Sets = None,
    levels: Levels = None,
    pairs: Annotated[Pairing | None, Option(help="Default: stations, if places recur.")] = None,
    within: Annotated[str, Option(metavar="TIME", help="How near in time a pair must be.")] = "1 h",
    reach: Annotated[str, Option(metavar="LENGTH", help="How far apart it may be.")] = "4000 km",
    shape: Annotated[Shape, Option(help="Of the correlation that is fitted.")] = Shape["gaussian"],
    table: TableOptions,
    force: Force = False,
) -> None:
    """Estimate observation and background errors from how departures covary with distance."""
    from chemda.commands.stats.errors import hollingsworth_statistics
    from chemda.commands.stats.strata import bins_of
    from chemda.statistics.hollingsworth import FitOptions

    window, length = amount("--within", within, "s"), amount("--reach", reach, "m")

    def compute(notes: Notes) -> "StatsResult":
        departures, form = table.read(run, sets, notes), cast(Literal["gaussian", "soar"], shape.value)
        return hollingsworth_statistics(departures, bins_of(levels), pairs, FitOptions(window, length, form), notes)

    write("hollingsworth", [run], compute, out, force)


@with_groups
def desroziers(
    run: Run, out: Out, *, sets: Sets = None, levels: Levels = None, table: TableOptions, force: Force = False
) -> None:
    """Estimate observation and background errors from the departures before and after an analysis."""
    from chemda.commands.stats.errors import desroziers_statistics
    from chemda.commands.stats.strata import bins_of

    def compute(notes: Notes) -> "StatsResult":
        return desroziers_statistics(table.read(run, sets, notes), bins_of(levels), notes)

    write("desroziers", [run], compute, out, force)


@with_groups
def bias(
    run: Run,
    out: Out,
    *,
    sets: Sets = None,
    predictors: Annotated[str, Option(metavar="A,B,...", help="Such as constant,latitude,scan_angle^2.")] = "constant",
    by: Annotated[str | None, Option(metavar="COLUMN", help="Fit each channel, level or site alone.")] = None,
    against: Against = None,
    table: TableOptions,
    force: Force = False,
) -> None:
    """Estimate the bias of observations, by regression on their departures from an anchor run."""
    from chemda.commands.stats.biases import bias_statistics
    from chemda.statistics.bias import columns_needed

    def compute(notes: Notes) -> "StatsResult":
        terms = words(predictors) or ["constant"]
        departures = table.read(run, sets, notes, columns_needed(terms, by))
        return bias_statistics(departures, terms, by, against and against.value, notes, named=bool(sets))

    write("bias", [run], compute, out, force)


@with_groups
def verify(
    first: Annotated[str, Argument(metavar="FIRST", help="Departures; or with --analyses, a pattern of forecasts.")],
    second: Annotated[str, Argument(metavar="SECOND", help="The same of the other run.")],
    out: Out,
    *,
    sets: Sets = None,
    levels: Levels = None,
    against: Against = None,
    table: TableOptions,
    analyses: Annotated[str | None, Option(metavar="PATTERN", help="Score forecast fields against these.")] = None,
    second_analyses: Annotated[str | None, Option(metavar="PATTERN", help="The second run's own.")] = None,
    climatology: Annotated[str | None, Option(metavar="FILE", help="One field, or twelve monthly ones.")] = None,
    variable: Variables = None,
    force: Force = False,
) -> None:
    """Compare two runs by level and region: their departures, or their forecasts' anomaly correlations."""
    from chemda.commands.stats import outcome, records, strata, verifying

    for_departures = sets or levels or against or any(vars(table).values())
    for_fields = second_analyses or climatology or variable
    if for_departures if analyses else for_fields:
        raise InputError(
            "--climatology, --second-analyses and --variable need --analyses, which excludes the other options"
        )
    patterns = {"first": first, "second": second, "analyses": analyses}
    patterns |= {"second analyses": second_analyses, "climatology": climatology}
    paths = {key: outcome.files_of([each]) if analyses else [Path(each)] for key, each in patterns.items() if each}

    def compute(notes: Notes) -> "StatsResult":
        if analyses:
            variables = records.chosen_variables(paths["first"], variable or ())
            return verifying.verify_forecasts(variables, paths, notes)
        one, other = (table.read(Path(each), sets, notes) for each in (first, second))
        return verifying.verify_departures(one, other, strata.bins_of(levels), against and against.value, notes)

    write("verify", [path for each in paths.values() for path in each], compute, out, force)
