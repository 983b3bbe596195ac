"""What a [chemistry] table means in any model."""

import numpy as np

from chemda.case.schema import ChemistryTable, ParameterTable
from chemda.chemistry.scheme import Scheme
from chemda.io.mechanisms import define, define_from_file
from chemda.notes import Notes

ROUGH_OZONE = "Ozone follows the built-in coefficients, which are rough. Name a LINOZ file as chemistry.table."
SHARES_OF_AIR = {"M": 1.0, "AIR": 1.0, "O2": 0.2095, "N2": 0.7808}


def defined(scheme: Scheme, table: ChemistryTable, notes: Notes) -> Scheme:
    """Let the air's own gases follow its density, and add the table's definitions.

    A scheme that needs neither stays the same object, and so keeps its compiled programs from run to run.
    """
    if air := {name: f"{share} * AIR_DENSITY" for name in scheme.fixed if (share := SHARES_OF_AIR.get(name.upper()))}:
        scheme = define(scheme, {"values": air})
    for path in table.definitions or ():
        scheme = define_from_file(scheme, path, notes)
    values = {name: value.value if isinstance(value, ParameterTable) else value for name, value in table.values.items()}
    return define(scheme, {"values": values, "functions": table.functions}) if values or table.functions else scheme


def month_of(time: np.datetime64) -> float:
    """Return the month as LINOZ's tables count it, from 1 in the middle of January."""
    return float(0.5 + 12 * (time - time.astype("datetime64[Y]")) / np.timedelta64(8766, "h"))
