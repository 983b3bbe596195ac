"""The box model's command. It imports the numerics only when it runs."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from chemda.cli import display
from chemda.cli.files import Force
from chemda.notes import Notes


def box(
    mechanism: Annotated[str, typer.Argument(metavar="MECHANISM", help="A KPP file, or 'grs' or 'stratosphere'.")],
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="Gets time_s, and the species in molecules cm-3.")],
    duration: Annotated[str, typer.Option(metavar="TIME", help="How long to run, such as '48 h'.")],
    start: Annotated[str, typer.Option(metavar="TIME", help="Counted from midnight.")] = "0 h",
    every: Annotated[str, typer.Option(metavar="TIME", help="The time between rows.")] = "1 h",
    temperature: Annotated[str | None, typer.Option(metavar="K", help="Needed if any rate depends on it.")] = None,
    rtol: Annotated[float, typer.Option(min=1e-12, max=0.1, help="The relative tolerance of each step.")] = 1e-6,
    atol: Annotated[float | None, typer.Option(min=1e-100, help="The absolute one, in molecules cm-3.")] = None,
    definitions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML with further values, functions and initial values.")
    ] = None,
    lat: Annotated[float | None, typer.Option(min=-90, max=90, help="With --lon and --date, use the real sun.")] = None,
    lon: Annotated[float | None, typer.Option(min=-180, max=360, help="Degrees east.")] = None,
    date: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Times are then UTC.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the run, as PNG, PDF or SVG.")] = None,
    species: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="One to draw. Default: those that change most.")
    ] = None,
    force: Force = False,
) -> None:
    """Run a chemical mechanism in one box of air."""
    from chemda.commands import box as command

    notes = Notes()
    try:
        times, conditions = (
            command.output_times(start, duration, every),
            command.conditions(temperature, lat, lon, date),
        )
        with display.progress_bars():
            count = command.write_box(
                mechanism, definitions, conditions, times, rtol, atol, out, plot, species or [], force, notes
            )
    finally:
        display.show_notes(notes.warnings, notes.assumptions)
    display.say(f"Wrote {len(times) - 1:,} rows of {count:,} species to {out}." + f" Plot: {plot}" * bool(plot))
