"""Refusing a run that cannot fit in memory, before it starts."""

from typing import NamedTuple

from chemda.errors import InputError
from chemda.io import machine
from chemda.notes import Notes

SEGMENT_SHARE = 1 / 8  # of the budget, for one segment of a long window; eight runs may be in flight
_PROGRAMS = 0.35e9  # bytes, to compile the programs and to draw the report


class MemoryEstimate(NamedTuple):
    values: float  # float64 numbers that are yet to be made
    purpose: str
    advice: str


def require_memory(values: float, purpose: str, advice: str) -> None:
    """Refuse an array of so many float64 `values` that would not fit beside what the process holds."""
    _require(machine.resident() + 8 * values, f"{purpose} would need", "", advice)


def require_peak(notes: Notes, *needs: MemoryEstimate) -> None:
    """Refuse a whole run that would not fit, once its inputs are read. The estimate goes into the notes."""
    largest, peak = max(needs), machine.resident() + _PROGRAMS + 8 * sum(need.values for need in needs)
    share = f" Of that, {_gigabytes(8 * largest.values)} are for {largest.purpose}."
    _require(peak, "the run would need", share, largest.advice)
    notes.memory = max(notes.memory, peak, machine.peak())


def _require(size: float, subject: str, detail: str, advice: str) -> None:
    if size > (room := machine.room()).size:
        raise InputError(
            f"{subject} about {_gigabytes(size)} of memory, and {room.owner} {_gigabytes(room.size)}.{detail} {advice}"
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{size / 1e9:.2g} GB"
