"""What the readers of all products share: choosing a variable, and being a format."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from chemda.errors import InputError, suggest
from chemda.io.formats import Format, Reading, Request
from chemda.io.retrievals.source import Field, ProductFile, by_outline, opened
from chemda.notes import Notes

_KERNEL_PARTS = {"kernel": "", "pressures": "the pressures of ", "prior": "the prior of "}


class Quantity(NamedTuple):
    name: str  # the file's own
    species: str
    units: str
    holder: str = ""  # the variable, where a gas is not named after it

    @property
    def attributes(self) -> dict[str, str]:
        return {"units": self.units, "species": self.species}


def product(
    name: str,
    recognise: Callable[[ProductFile], bool],
    offer: Callable[[ProductFile], list[Quantity]],
    read: Callable[[ProductFile, Quantity, Request, Notes], Reading],
    *,
    graded: bool = False,
) -> Format:
    """Make a format of a product's reader.

    `recognise` sees only names and global attributes. `offer` puts each species' usual variable first. A graded product
    has a number for its quality, to which `min_quality` applies.
    """

    def variables(path: Path) -> dict[str, str]:
        with opened(path) as source:
            return {quantity.name: quantity.units for quantity in offer(source)}

    def read_file(path: Path, request: Request, notes: Notes) -> Reading:
        with opened(path) as source:
            if not recognise(source) or not (offered := offer(source)):
                raise InputError(f"the file holds no gas of a {name} product; download it with one, or name another")
            if request.min_quality is not None and not graded:
                raise InputError(f"min_quality does not apply to {name}, which gives no grade of quality; remove it")
            return read(source, choose(offered, request), request, notes)

    return Format(name, by_outline(recognise), variables, read_file)


def choose(offered: list[Quantity], request: Request) -> Quantity:
    if request.variable:
        key = request.variable.rpartition("/")[2].lower()
        named = [own for own in offered if key in (own.name.lower(), own.holder.lower())]
        named = named or [own for own in offered if own.species.lower() in (key, key.removeprefix("x"))]
        if not named:
            others = suggest(request.variable, (own.name for own in offered))
            raise InputError(f"there is no retrieval '{request.variable}'. {others}")
        offered = named
    gases = list(dict.fromkeys(own.species for own in offered))
    if request.species:
        if fitting := [own for own in offered if own.species.lower() == request.species.lower()]:
            return fitting[0]
        holder = f"'{request.variable}'" if request.variable else "the file"
        raise InputError(f"{holder} holds {' and '.join(gases)}, not {request.species}; change species")
    if len(gases) > 1:
        raise InputError(f"there are several gases; set `variable` to one of {', '.join(own.name for own in offered)}")
    return offered[0]


def require_kernel(source: ProductFile, **needs: Sequence[str | tuple[str, ...]]) -> None:
    """Refuse a subset that lost a variable of the `kernel`, its `pressures` or its `prior`.

    A tuple holds the names of one variable.
    """
    for part, variables in needs.items():
        spellings = [(names,) if isinstance(names, str) else names for names in variables]
        if absent := [names[0] for names in spellings if not source.has(*names)]:
            lost = f"{_KERNEL_PARTS[part]}its averaging kernel ({', '.join(absent)})"
            raise InputError(f"the file has lost {lost}. Download the product with them, or set kernel = false.")


def flag_of(source: ProductFile, name: str, notes: Notes) -> Field | None:
    """Find a variable by which soundings are screened, and tell the user if the file lacks it."""
    if not (flag := source.find(name)):
        label = name.rpartition("/")[2]
        notes.assume(f"{source.name} has no {label}; its soundings were taken to be screened already.")
    return flag


def processing(source: ProductFile, *attributes: str, pattern: str = "($)") -> str:
    """Return a text that sorts by version.

    It comes from one of these attributes, or else from the pattern's group in the file's name or any attribute.
    """
    stated = next((source.attributes[name] for name in attributes if name in source.attributes), None)
    found = re.search(pattern, " ".join([source.name, *source.attributes.values()]))
    return ".".join(part.zfill(6) for part in re.findall(r"\d+", stated or (found[1] if found else "")))
