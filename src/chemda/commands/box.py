"""`chemda box` runs a mechanism in one cell, from the command's options to its files."""

import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.chemistry import sunlight
from chemda.chemistry.box import DEGREE, run_box
from chemda.chemistry.scheme import Conditions, Scheme
from chemda.chemistry.solver import Solver
from chemda.constants import DAY
from chemda.errors import InputError, located, suggest
from chemda.io import units
from chemda.io.mechanisms import define_from_file, read_scheme
from chemda.io.results import claim, write_together
from chemda.notes import Notes

_MOST_ROWS, _MOST_DAYS = 1_000_000, 36_525
_THINNEST_AIR = 1e12  # molecules cm-3, near 110 km


def output_times(start: str, duration: str, every: str) -> Floats:
    """List the output times in seconds from the start. The end is among them, even after a shorter interval."""
    seconds = []
    for option, text in {"--start": start, "--duration": duration, "--every": every}.items():
        with located(option):
            seconds.append(units.quantity(text, "s"))
            if not 0 <= seconds[-1] <= _MOST_DAYS * DAY or (seconds[-1] == 0 and option != "--start"):
                raise InputError(f"'{text}' must be a positive time, of at most a century")
    first, length, interval = seconds
    if length > _MOST_ROWS * interval:
        raise InputError(f"--every: that would be more than {_MOST_ROWS:,} rows; choose a longer time")
    return first + np.append(interval * np.arange(math.ceil(length / interval * (1 - 1e-12))), length)


def conditions(temperature: str | None, lat: float | None, lon: float | None, date: datetime | None) -> Conditions:
    given: dict[str, object] = {}
    if temperature is not None:
        with located("--temperature"):
            try:
                kelvin = float(temperature)
            except ValueError:
                kelvin = units.quantity(temperature, "K")
            if not 100 <= kelvin <= 5000:
                raise InputError(f"'{temperature}' is not from 100 to 5000; give it in kelvin")
        given["TEMP"] = kelvin
    if (lat, lon, date) != (None, None, None):
        if lat is None or lon is None or date is None or math.isnan(lat + lon):
            raise InputError("for the real sun, give all of --lat, --lon and --date")
        midnight = date.replace(tzinfo=UTC).timestamp()
        for name, light in sunlight.at_place(lat, lon).items():
            given[name] = lambda time, light=light: light(midnight + time)
    return given


def _check(scheme: Scheme, given: Conditions, notes: Notes) -> None:
    needs = scheme.needs(given)
    options = {"TEMP": "--temperature", "COSZEN": "--lat, --lon and --date"}
    if needs.values and not needs.functions and set(needs.values) <= set(options):
        name, place = next(iter(needs.values.items()))
        raise InputError(f"{place}: this rate depends on {name}; give {options[name]}")
    needs.refuse_unknown()
    if not np.any(scheme.start(given)):
        notes.warn("Every species starts at zero. Give #INITVALUES, or [initial] among the definitions.")
    steady = {name: value for name, value in given.items() if not callable(value)}

    def value_of(name: str) -> float:
        lacks = scheme.definitions.needs([(name, name)], steady)
        usable = name in needs.used and not lacks.values and not lacks.functions
        return float(scheme.definitions.evaluator(steady)(name)) if usable else math.nan

    if (density := value_of("AIR_DENSITY")) < _THINNEST_AIR:
        notes.warn(
            f"The rates take the air to hold {density:g} molecules cm-3. As in KPP, that is 1e6 × CFACTOR, "
            "unless AIR_DENSITY is among the definitions."
        )
    if absent := [name for name in scheme.fixed if value_of(name.upper()) == 0]:
        notes.assume(f"These fixed species are zero, so their reactions do not run: {', '.join(absent)}.")


def write_box(
    mechanism: str,
    definitions: Path | None,
    given: Conditions,
    times: Floats,
    relative: float,
    absolute: float | None,
    out: Path,
    plot: Path | None,
    drawn: list[str],
    force: bool,
    notes: Notes,
) -> int:
    """Run the box and write its files. Return the number of species."""
    for path, endings in ((out, (".csv",)), (plot, (".png", ".pdf", ".svg"))):
        if path and (path.suffix.lower() not in endings or path.is_dir()):
            raise InputError(f"{path}: name a file that ends in {' or '.join(endings)}")
        if path:
            claim(path.parent, [path.name], force)
    if not math.isfinite(relative + (absolute or 0)):
        raise InputError("--rtol and --atol must be finite numbers")
    scheme = read_scheme(mechanism, notes)
    scheme = define_from_file(scheme, definitions, notes) if definitions else scheme
    spelling = {name.upper(): name for name in scheme.species}
    for name in drawn:
        if name.upper() not in spelling:
            raise InputError(f"--species: {name} is no variable species. {suggest(name, scheme.species)}")
    _check(scheme, given, notes)
    rows = [np.asarray(scheme.start(given))]
    # The second bound serves mechanisms whose numbers are not molecules, but of order one.
    solver = Solver(relative, absolute or min(1e-3, 1e-12 * max(float(rows[0].max()), 0) or 1e-12), degree=DEGREE)
    with progress.task("Integrating", len(times) - 1) as advance:
        for row in run_box(scheme, given, times, solver):
            rows.append(row)
            advance("")
    table, header = np.column_stack([times, rows])[1:], ",".join(("time_s", *scheme.species))
    write_together(
        out.parent, {out.name: lambda path: np.savetxt(path, table, "%.16g", ",", header=header, comments="")}
    )
    if plot:
        from chemda.report.box import draw_box

        series = dict(zip(scheme.species, np.transpose(rows), strict=True))
        image = draw_box(Path(mechanism).name, times, series, [spelling[name.upper()] for name in drawn], plot.suffix)
        write_together(plot.parent, {plot.name: lambda path: path.write_bytes(image)})
    return len(scheme.species)
