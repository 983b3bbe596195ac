"""The commands that work on one file. Each imports the readers only when it runs."""

import json
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from chemda.cli import display
from chemda.cli.groups import with_groups
from chemda.errors import InputError
from chemda.notes import Notes
from chemda.tables import Json

File = Annotated[Path, typer.Argument(metavar="FILE", help="Its format is recognised from its content.")]
Variable = Annotated[str | None, typer.Option(metavar="NAME", help="The file's name for a quantity, or a species.")]
TimeFormat = Annotated[str | None, typer.Option(metavar="PATTERN", help="For dates that could be read two ways.")]
TimeZone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Of a table's local times, such as Europe/Berlin or +01:00.")
]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="A table's decimal mark: '.' or ','.")]

BelowLimit = Annotated[str | None, typer.Option(metavar="omit|half", help="For a table's values such as <0.5.")]
Missing = Annotated[list[str] | None, typer.Option(metavar="TEXT", help="A table's further mark of a missing value.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]
_MOST_LISTED = 40
_RANGE_UNITS = {"pressure": "hPa", "height": "m", "altitude": "m", "lat": "°N", "lon": "°E"}


@dataclass(frozen=True)
class ReadingOptions:
    """The options that say how a file names its columns and spells its values."""

    names: Annotated[
        list[str] | None, typer.Option("--name", metavar="OURS=THEIRS", help="The file's name for one of our columns.")
    ] = None
    time_format: TimeFormat = None
    time_zone: TimeZone = None
    decimal: Decimal = None
    below_limit: BelowLimit = None
    missing: Missing = None

    @property
    def keywords(self) -> Json:
        """Return the options as `read_observations` takes them."""
        return vars(self) | {"names": _mapping(self.names), "missing": self.missing or []}


@with_groups
def inspect(
    file: File,
    *,
    variable: Variable = None,
    options: ReadingOptions,
    everything: Annotated[bool, typer.Option("--all", help="List every variable and site.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a file is, what it holds, and what a case needs to use it."""
    from chemda.io.inspection import inspect_file

    findings = inspect_file(file, variable=variable, **options.keywords)
    display.show_notes(findings["warnings"], findings["assumptions"])
    if as_json:
        print(json.dumps(findings, indent=2))
        return
    wrapper = textwrap.TextWrapper(118, subsequent_indent=" " * 12, break_long_words=False, break_on_hyphens=False)
    for label, text in _rows(findings, everything):
        wrapper.initial_indent = f"{label:12}"
        display.say(wrapper.fill(text))
    if findings["case"]:
        display.say(f"\nIn a case:\n\n{findings['case']}")


@with_groups
def convert(
    file: File,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A table (.csv) or a retrieval file (.nc).")],
    *,
    variable: Variable = None,
    units: Annotated[str | None, typer.Option(metavar="U", help="Convert the values to these.")] = None,
    file_units: Annotated[str | None, typer.Option(metavar="U", help="The file's units, if it gives none.")] = None,
    species: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a molar mass, or to pick a variable.")
    ] = None,
    options: ReadingOptions,
    flags: Annotated[bool, typer.Option(help="Apply the provider's quality flags.")] = True,
    kernel: Annotated[bool, typer.Option(help="Keep the averaging kernels in a retrieval file.")] = True,
    min_quality: Annotated[float | None, typer.Option(min=0, help="Default: the product's advice.")] = None,
    force: Force = False,
) -> None:
    """Write the valid observations of any supported file as our table or retrieval file."""
    from chemda.io.exporting import check_destination, export
    from chemda.io.observations import read_observations

    check_destination(file, out, force)
    notes = Notes()
    quantity: Json = {"variable": variable, "species": species, "units": file_units}
    screening: Json = {"kernel": kernel and out.suffix.lower() == ".nc", "flags": flags, "min_quality": min_quality}
    reading = read_observations([file], notes, **quantity, **screening, **options.keywords)
    count, rejected = export(reading, file, out, units, species, notes)
    display.show_notes(notes.warnings, notes.assumptions)
    display.say(f"Wrote {count:,} observations to {out}. Left out: {_counts(rejected)}.")


def _mapping(pairs: list[str] | None) -> dict[str, str]:
    if wrong := [pair for pair in pairs or [] if "=" not in pair]:
        raise InputError(f"--name {wrong[0]}: write our name and then the file's, as in --name lat=GPS_LAT")
    return {ours.strip(): theirs.strip() for ours, _, theirs in (pair.partition("=") for pair in pairs or [])}


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items()) or "none"


def _rows(findings: Json, everything: bool) -> list[tuple[str, str]]:
    def listed(items: list[str]) -> str:
        shown = items if everything else items[:_MOST_LISTED]
        return ", ".join(shown) + f", and {len(items) - len(shown):,} more (--all lists them)" * (shown != items)

    variables = [
        f"{name} [{textwrap.shorten(units, 50)}]" if units else name for name, units in findings["variables"].items()
    ]
    rows = [("Format", f"{findings['format']}: {findings['kind']}")]
    rows += [("Variables", listed(variables))] if variables else []
    if "valid" in findings:
        units = findings["units"] or "no units"
        rows.append(
            ("Shown", f"{findings['variable']} [{units}]: {findings['valid']:,} valid of {findings['rows']:,} rows")
        )
        rows.append(("Left out", _counts(findings["rejected"])))
    rows += [("Dimensions", _counts(findings["dimensions"]))] if "dimensions" in findings else []
    rows += [(name.capitalize(), listed(findings[name])) for name in ("holds", "sites") if findings.get(name)]
    for name, ends in findings["ranges"].items():
        span = " to ".join(dict.fromkeys(end if isinstance(end, str) else f"{end:.6g}" for end in ends))
        rows.append((name.capitalize(), f"{span} {_RANGE_UNITS.get(name, '')}"))
    return rows
