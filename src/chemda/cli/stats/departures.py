"""The commands that work on departures, and the comparison of two runs."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from chemda.cli.files import Decimal, Force, Missing, TimeFormat, TimeZone
from chemda.cli.stats.shared import Out, Variables, amount, words, write
from chemda.errors import InputError
from chemda.notes import Notes

Pairing = StrEnum("Pairing", ["track", "stations"])
Shape = StrEnum("Shape", ["gaussian", "soar"])
Stage = StrEnum("Stage", ["background", "analysis"])

Run = Annotated[Path, typer.Argument(metavar="DEPARTURES", help="The folder of a result, or a CSV file.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="NAME", help="One to take, or the name for a CSV's.")]
Levels = Annotated[str | None, typer.Option(metavar="N|EDGES", help="A count of pressure bins, or their edges in hPa.")]
Against = Annotated[Stage | None, typer.Option(help="Default: a cycled run's background, or an inversion's analysis.")]
Columns = Annotated[
    list[str] | None, typer.Option(metavar="NAME=HEADING", help="A CSV's own heading, as in background=model.")
]


def _read(path: Path, given: dict[str, Any], notes: Notes, extras: Sequence[str] = ()) -> Any:
    """Read departures as the command's options in `given` say."""
    from chemda.io.departures import read_departures
    from chemda.io.spreadsheets.notation import Notation

    notation = Notation(given["time_format"], given["time_zone"], given["decimal"], missing=given["missing"] or ())
    return read_departures(path, notes, given["sets"] or (), extras, notation, given["column"] or ())


def hollingsworth(
    run: Run,
    out: Out,
    sets: Sets = None,
    levels: Levels = None,
    pairs: Annotated[Pairing | None, typer.Option(help="Default: stations, if places recur.")] = None,
    within: Annotated[str, typer.Option(metavar="TIME", help="How near in time a pair must be.")] = "1 h",
    reach: Annotated[str, typer.Option(metavar="LENGTH", help="How far apart it may be.")] = "4000 km",
    shape: Annotated[Shape, typer.Option(help="Of the correlation that is fitted.")] = Shape["gaussian"],
    column: Columns = None,
    time_format: TimeFormat = None,
    time_zone: TimeZone = None,
    decimal: Decimal = None,
    missing: Missing = None,
    force: Force = False,
) -> None:
    """Estimate observation and background errors from how departures covary with distance."""
    given = dict(locals())
    from chemda.commands.stats.errors import hollingsworth_statistics
    from chemda.commands.stats.strata import bins_of

    window, length = amount("--within", within, "s"), amount("--reach", reach, "m")

    def compute(notes: Notes) -> Any:
        departures, form = _read(run, given, notes), cast(Any, shape.value)
        return hollingsworth_statistics(departures, bins_of(levels), pairs, window, length, form, notes)

    write("hollingsworth", [run], compute, out, force)


def desroziers(
    run: Run,
    out: Out,
    sets: Sets = None,
    levels: Levels = None,
    column: Columns = None,
    time_format: TimeFormat = None,
    time_zone: TimeZone = None,
    decimal: Decimal = None,
    missing: Missing = None,
    force: Force = False,
) -> None:
    """Estimate observation and background errors from the departures before and after an analysis."""
    given = dict(locals())
    from chemda.commands.stats.errors import desroziers_statistics
    from chemda.commands.stats.strata import bins_of

    def compute(notes: Notes) -> Any:
        return desroziers_statistics(_read(run, given, notes), bins_of(levels), notes)

    write("desroziers", [run], compute, out, force)


def bias(
    run: Run,
    out: Out,
    sets: Sets = None,
    predictors: Annotated[
        str, typer.Option(metavar="A,B,...", help="Such as constant,latitude,scan_angle^2.")
    ] = "constant",
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Fit each channel, level or site alone.")] = None,
    against: Against = None,
    column: Columns = None,
    time_format: TimeFormat = None,
    time_zone: TimeZone = None,
    decimal: Decimal = None,
    missing: Missing = None,
    force: Force = False,
) -> None:
    """Estimate the bias of observations, by regression on their departures from an anchor run."""
    given = dict(locals())
    from chemda.commands.stats.biases import bias_statistics
    from chemda.statistics.bias import columns_needed

    def compute(notes: Notes) -> Any:
        terms = words(predictors) or ["constant"]
        departures = _read(run, given, notes, columns_needed(terms, by))
        return bias_statistics(departures, terms, by, against and against.value, notes, named=bool(sets))

    write("bias", [run], compute, out, force)


def verify(
    first: Annotated[
        str, typer.Argument(metavar="FIRST", help="Departures; or with --analyses, a pattern of forecasts.")
    ],
    second: Annotated[str, typer.Argument(metavar="SECOND", help="The same of the other run.")],
    out: Out,
    sets: Sets = None,
    levels: Levels = None,
    against: Against = None,
    column: Columns = None,
    time_format: TimeFormat = None,
    time_zone: TimeZone = None,
    decimal: Decimal = None,
    missing: Missing = None,
    analyses: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Score forecast fields against these.")
    ] = None,
    second_analyses: Annotated[str | None, typer.Option(metavar="PATTERN", help="The second run's own.")] = None,
    climatology: Annotated[str | None, typer.Option(metavar="FILE", help="One field, or twelve monthly ones.")] = None,
    variable: Variables = None,
    force: Force = False,
) -> None:
    """Compare two runs by level and region: their departures, or their forecasts' anomaly correlations."""
    given = dict(locals())
    from chemda.commands.stats import outcome, records, strata, verifying

    for_departures = sets or levels or against or column or time_format or time_zone or decimal or missing
    for_fields = second_analyses or climatology or variable
    if for_departures if analyses else for_fields:
        raise InputError(
            "--climatology, --second-analyses and --variable need --analyses, which excludes the other options"
        )
    patterns = {"first": first, "second": second, "analyses": analyses}
    patterns |= {"second analyses": second_analyses, "climatology": climatology}
    paths = {key: outcome.files_of([each]) if analyses else [Path(each)] for key, each in patterns.items() if each}

    def compute(notes: Notes) -> Any:
        if analyses:
            variables = records.chosen_variables(paths["first"], variable or ())
            return verifying.verify_forecasts(variables, paths, notes)
        one, other = (_read(Path(each), given, notes) for each in (first, second))
        return verifying.verify_departures(one, other, strata.bins_of(levels), against and against.value, notes)

    write("verify", [path for each in paths.values() for path in each], compute, out, force)
