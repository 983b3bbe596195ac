"""The commands that make or apply background errors."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from chemda.cli.files import Force
from chemda.cli.stats.shared import Out, Variables, amount, words, write
from chemda.errors import located
from chemda.notes import Notes

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="A model's output, in netCDF.")]
Balance = Annotated[str | None, typer.Option(metavar="A,B,...", help="Regress each of these on those before it.")]
Skip = Annotated[list[str] | None, typer.Option(metavar="B:A", help="A pair to leave out of the balance.")]
Full = Annotated[
    list[str] | None, typer.Option(metavar="B:A", help="Regress B on all of A, not on its unbalanced part.")
]
Ridge = Annotated[float | None, typer.Option(min=0, help="Damps the balance. Default: by cross-validation.")]
Truncation = Annotated[int | None, typer.Option(min=1, metavar="N", help="The highest total wavenumber.")]
Window = Annotated[float, typer.Option(min=0, metavar="DEGREES", help="Pool latitudes over a Gaussian this wide.")]
Scale = Annotated[float, typer.Option(min=1e-12, help="Multiplies the standard deviations.")]
Variances = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Scale each level to the background errors in it.")
]


def _background(method: str, paths: list[Path], samples_of: Callable[[str, Notes], Any], given: dict[str, Any]) -> None:
    """Estimate background errors from samples, and write them.

    `given` holds the options that the three methods share.
    """
    from chemda.commands.stats.background import Choices, background_statistics
    from chemda.commands.stats.records import chosen_variables

    shared = {key: given[key] for key in ("truncation", "window", "ridge", "scale", "variances")}
    choices = Choices(words(given["balance"]), given["skip"] or (), given["full"] or (), **shared)

    def compute(notes: Notes) -> Any:
        variables = chosen_variables(paths, given["variable"] or ())
        return background_statistics(method, variables, lambda name: samples_of(name, notes), choices, notes)

    write(method, [*paths, *filter(None, [given["variances"]])], compute, given["out"], given["force"])


def nmc(
    files: Files,
    out: Out,
    long: Annotated[str, typer.Option(metavar="TIME", help="The longer lead.")] = "48 h",
    short: Annotated[str, typer.Option(metavar="TIME", help="The shorter lead.")] = "24 h",
    minus: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Subtract these files, whatever the leads.")
    ] = None,
    variable: Variables = None,
    balance: Balance = None,
    skip: Skip = None,
    full: Full = None,
    ridge: Ridge = None,
    truncation: Truncation = None,
    window: Window = 0.0,
    scale: Scale = 1.0,
    variances: Variances = None,
    force: Force = False,
) -> None:
    """Estimate background errors from forecasts of two lengths that hold at the same times."""
    given = dict(locals())
    from chemda.commands.stats import outcome, records

    paths, others = outcome.files_of(files), outcome.files_of([minus] if minus else [])
    leads = amount("--long", long, "s"), amount("--short", short, "s", zero=True)

    def samples_of(name: str, notes: Notes) -> Any:
        fields = records.load(paths, name, notes)
        if others:
            return records.run_differences(fields, records.load(others, name, notes), notes)
        return records.forecast_differences(fields, *leads, notes)

    _background("nmc", [*paths, *others], samples_of, given)


def quick(
    files: Files,
    out: Out,
    lag: Annotated[str, typer.Option(metavar="TIME", help="The time over which changes are taken.")] = "6 h",
    by_hour: Annotated[bool, typer.Option("--by-hour", help="Remove the mean change at each time of day.")] = False,
    variable: Variables = None,
    balance: Balance = None,
    skip: Skip = None,
    full: Full = None,
    ridge: Ridge = None,
    truncation: Truncation = None,
    window: Window = 0.0,
    scale: Scale = 1.0,
    variances: Variances = None,
    force: Force = False,
) -> None:
    """Estimate background errors from the changes in one free run: the Canadian Quick Covariance."""
    given = dict(locals())
    from chemda.commands.stats import outcome, records

    paths, seconds = outcome.files_of(files), amount("--lag", lag, "s")

    def samples_of(name: str, notes: Notes) -> Any:
        return records.changes(records.load(paths, name, notes), seconds, by_hour, notes)

    _background("quick", paths, samples_of, given)


def ensemble(
    files: Files,
    out: Out,
    variable: Variables = None,
    balance: Balance = None,
    skip: Skip = None,
    full: Full = None,
    ridge: Ridge = None,
    truncation: Truncation = None,
    window: Window = 0.0,
    scale: Scale = 1.0,
    variances: Variances = None,
    force: Force = False,
) -> None:
    """Estimate background errors from an ensemble, with members along a dimension or in files of their own."""
    given = dict(locals())
    from chemda.commands.stats import outcome, records

    paths = outcome.files_of(files)
    _background(
        "ensemble", paths, lambda name, notes: records.perturbations(records.load(paths, name, notes), notes), given
    )


def plumes(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A case with the transport model.")],
    out: Out,
    duration: Annotated[str, typer.Option(metavar="TIME", help="How far back the adjoint runs.")] = "8 h",
    after: Annotated[str, typer.Option(metavar="TIME", help="How long after the case's start it stops.")] = "0 h",
    every: Annotated[int, typer.Option(min=3, metavar="N", help="The cells from one seed to the next.")] = 10,
    force: Force = False,
) -> None:
    """Estimate correlation lengths by level and region, from how far the adjoint spreads single cells."""
    from chemda.case.loading import load_case
    from chemda.commands.stats.plumes import plume_statistics

    seconds, delay = amount("--duration", duration, "s"), amount("--after", after, "s", zero=True)

    def compute(notes: Notes) -> Any:
        with located(case):
            return plume_statistics(load_case(case, notes).case, notes, seconds, every, delay)

    write("plumes", [case], compute, out, force)


def split(
    statistics: Annotated[Path, typer.Argument(metavar="STATISTICS", help="Background errors with a balance.")],
    increments: Annotated[
        list[str], typer.Argument(metavar="INCREMENTS...", help="Of the observed variables, in netCDF.")
    ],
    out: Out,
    variable: Variables = None,
    force: Force = False,
) -> None:
    """Infer the increments of unobserved variables, from those of the observed."""
    from chemda.commands.stats.outcome import files_of
    from chemda.commands.stats.splitting import split_increments

    paths = files_of(increments)
    write(
        "split",
        [statistics, *paths],
        lambda notes: split_increments(statistics, paths, variable or (), notes),
        out,
        force,
    )
