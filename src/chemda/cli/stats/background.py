"""The commands that make or apply background errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from chemda.cli.files import Force
from chemda.cli.groups import with_groups
from chemda.cli.stats.shared import Out, Variables, amount, words, write
from chemda.errors import located
from chemda.notes import Notes

if TYPE_CHECKING:
    from chemda.commands.stats.outcome import StatsResult
    from chemda.io.samples import Fields

Files = Annotated[list[str], Argument(metavar="FILE...", help="A model's output, in netCDF.")]


@dataclass(frozen=True)
class BackgroundOptions:
    """The options that `nmc`, `quick` and `ensemble` share."""

    variable: Variables = None
    balance: Annotated[str | None, Option(metavar="A,B,...", help="Regress each of these on those before it.")] = None
    skip: Annotated[list[str] | None, Option(metavar="B:A", help="A pair to leave out of the balance.")] = None
    full: Annotated[
        list[str] | None, Option(metavar="B:A", help="Regress B on all of A, not on its unbalanced part.")
    ] = None
    ridge: Annotated[float | None, Option(min=0, help="Damps the balance. Default: by cross-validation.")] = None
    truncation: Annotated[int | None, Option(min=1, metavar="N", help="The highest total wavenumber.")] = None
    window: Annotated[float, Option(min=0, metavar="DEGREES", help="Pool latitudes over a Gaussian this wide.")] = 0.0
    scale: Annotated[float, Option(min=1e-12, help="Multiplies the standard deviations.")] = 1.0
    variances: Annotated[
        Path | None, Option(metavar="FILE", help="Scale each level to the background errors in it.")
    ] = None

    def estimate(
        self, method: str, paths: list[Path], samples_of: Callable[[str, Notes], "Fields"], out: Path, force: bool
    ) -> None:
        """Estimate background errors from each variable's samples, and write them."""
        from chemda.commands.stats.background import Choices, background_statistics
        from chemda.commands.stats.records import chosen_variables

        balance = words(self.balance), self.skip or (), self.full or ()
        choices = Choices(*balance, self.truncation, self.window, self.ridge, self.scale, self.variances)

        def compute(notes: Notes) -> "StatsResult":
            variables = chosen_variables(paths, self.variable or ())
            return background_statistics(method, variables, lambda name: samples_of(name, notes), choices, notes)

        write(method, [*paths, *filter(None, [self.variances])], compute, out, force)


@with_groups
def nmc(
    files: Files,
    out: Out,
    *,
    long: Annotated[str, Option(metavar="TIME", help="The longer lead.")] = "48 h",
    short: Annotated[str, Option(metavar="TIME", help="The shorter lead.")] = "24 h",
    minus: Annotated[str | None, Option(metavar="PATTERN", help="Subtract these files, whatever the leads.")] = None,
    options: BackgroundOptions,
    force: Force = False,
) -> None:
    """Estimate background errors from forecasts of two lengths that hold at the same times."""
    from chemda.commands.stats import outcome, records

    paths, others = outcome.files_of(files), outcome.files_of([minus] if minus else [])
    leads = amount("--long", long, "s"), amount("--short", short, "s", zero=True)

    def samples_of(name: str, notes: Notes) -> "Fields":
        fields = records.load(paths, name, notes)
        if others:
            return records.run_differences(fields, records.load(others, name, notes), notes)
        return records.forecast_differences(fields, *leads, notes)

    options.estimate("nmc", [*paths, *others], samples_of, out, force)


@with_groups
def quick(
    files: Files,
    out: Out,
    *,
    lag: Annotated[str, Option(metavar="TIME", help="The time over which changes are taken.")] = "6 h",
    by_hour: Annotated[bool, Option("--by-hour", help="Remove the mean change at each time of day.")] = False,
    options: BackgroundOptions,
    force: Force = False,
) -> None:
    """Estimate background errors from the changes in one free run: the Canadian Quick Covariance."""
    from chemda.commands.stats import outcome, records

    paths, seconds = outcome.files_of(files), amount("--lag", lag, "s")

    def samples_of(name: str, notes: Notes) -> "Fields":
        return records.changes(records.load(paths, name, notes), seconds, by_hour, notes)

    options.estimate("quick", paths, samples_of, out, force)


@with_groups
def ensemble(files: Files, out: Out, options: BackgroundOptions, force: Force = False) -> None:
    """Estimate background errors from an ensemble, with members along a dimension or in files of their own."""
    from chemda.commands.stats import outcome, records

    paths = outcome.files_of(files)

    def samples_of(name: str, notes: Notes) -> "Fields":
        return records.perturbations(records.load(paths, name, notes), notes)

    options.estimate("ensemble", paths, samples_of, out, force)


def plumes(
    case: Annotated[Path, Argument(metavar="CASE", help="A case with the transport model.")],
    out: Out,
    duration: Annotated[str, Option(metavar="TIME", help="How far back the adjoint runs.")] = "8 h",
    after: Annotated[str, Option(metavar="TIME", help="How long after the case's start it stops.")] = "0 h",
    every: Annotated[int, Option(min=3, metavar="N", help="The cells from one seed to the next.")] = 10,
    force: Force = False,
) -> None:
    """Estimate correlation lengths by level and region, from how far the adjoint spreads single cells."""
    from chemda.case.loading import load_case
    from chemda.commands.stats.plumes import plume_statistics

    seconds, delay = amount("--duration", duration, "s"), amount("--after", after, "s", zero=True)

    def compute(notes: Notes) -> "StatsResult":
        with located(case):
            return plume_statistics(load_case(case, notes).case, notes, seconds, every, delay)

    write("plumes", [case], compute, out, force)


def split(
    statistics: Annotated[Path, Argument(metavar="STATISTICS", help="Background errors with a balance.")],
    increments: Annotated[list[str], Argument(metavar="INCREMENTS...", help="Of the observed variables, in netCDF.")],
    out: Out,
    variable: Variables = None,
    force: Force = False,
) -> None:
    """Infer the increments of unobserved variables, from those of the observed."""
    from chemda.commands.stats.outcome import files_of
    from chemda.commands.stats.splitting import split_increments

    paths = files_of(increments)
    compute = partial(split_increments, statistics, paths, variable or ())
    write("split", [statistics, *paths], compute, out, force)
