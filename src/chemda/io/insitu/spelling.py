"""Units out of the free text in which providers describe a variable."""

import re

from chemda.io.insitu.series import InSituFile
from chemda.io.units import Amount, at_standard, fits, is_amount, is_known

_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "µ": "u", "μ": "u"}
_MASS_PER_VOLUME = re.compile(
    r"\b(m|u|µ|μ|n|p|milli|micro|nano|pico)?g(?:rams?)?(?:(?:\s*/\s*|\s+per\s+)(?:(?:s|std\.?|standard)[ _]?)?"
    r"(?:m\^?[3³]|cubic met(?:er|re))|[ _.*]+(?:(?:s|std\.?|standard)[ _]?)?m(?:\^?-3|⁻³))",
    re.IGNORECASE,
)
_MIXING_RATIO = re.compile(r"\bpp([mbt])v?\b|\bparts per ([mbt])r?illion\b", re.IGNORECASE)
_PER_SOMETHING_MORE = re.compile(r"(pp[mbt]v?|m\^?-?3)(\s*/|[ .*]+[a-zA-Z]+\^?-\d|\s+c?m\b)")  # as in a rate
_OF_AN_ELEMENT = re.compile(r"\b(pp[mbt]v?|[a-z]*illion|[munµμ]g)[ _(]*(C|N|S|[Cc]arbon)\b")
_STANDARD = re.compile(r"\bSTP\b|\bs(td)?\.? ?c?m\^?-?3|\bstd\b\.? ?c?m|standard (temp|cond|vol|cubic|m)", re.I)
_KELVIN = re.compile(r"\b(2[79]\d(?:\.\d+)?) ?K\b")
_CELSIUS = re.compile(r"(?<![\d.])(0|15|20|25) ?(?:°|deg(?:rees)?\.? ?)?C(?:elsius)?\b")
_HECTOPASCALS = re.compile(r"\b(10[01]\d(?:\.\d+)?) ?(?:hPa|mb)", re.IGNORECASE)
_OTHERS = {"gmp": "m", "masl": "m", "magl": "m", "du": "DU", "v/v": "mol mol-1", "celcius": "C", "kelvin": "K"}


def tidy(text: str) -> str:
    """Return units that we know, where the text holds some; otherwise the text itself."""
    text = " ".join(text.replace("-¹", "-1").split())
    if _OF_AN_ELEMENT.search(text) or _PER_SOMETHING_MORE.search(text):
        return text
    if mass := _MASS_PER_VOLUME.search(text):
        prefix = (mass[1] or "").lower()
        units = f"{_PREFIXES.get(prefix, prefix)}g m-3"
        return at_standard(units, *conditions) if (conditions := _conditions(text)) else units
    if text.lower() in _OTHERS:
        return _OTHERS[text.lower()]
    if (not is_amount(text) or "illion" in text) and (ratio := _MIXING_RATIO.search(text)):
        return f"pp{(ratio[1] or ratio[2]).lower()}"
    first = re.split(r"[ _(]", text)[0]
    for spelling in (text, text.lower(), first):
        if is_known(spelling) and (spelling == text or any(fits(spelling, kind) for kind in ("m", "s"))):
            # 'm above sea level' is a length, but 'm per second' is not.
            return spelling if spelling != first or not re.search(r"/|\bper\b|-\d", text) else text
    return text


def _conditions(text: str) -> tuple[float, float] | None:
    """Return the K and hPa of a standard volume, where the text gives its temperature."""
    kelvin, celsius, pressure = _KELVIN.search(text), _CELSIUS.search(text), _HECTOPASCALS.search(text)
    temperature = float(kelvin[1]) if kelvin else float(celsius[1]) + 273.15 if celsius else None
    return (temperature, float(pressure[1]) if pressure else 1013.25) if temperature else None


def with_volume_settled(name: str, described: str, units: str, comments: str, file: InSituFile) -> str:
    """Settle whether a mass is per standard or ambient volume, by its description and then the file's comments."""
    if not is_amount(units) or Amount.of(units).per != "volume" or Amount.of(units).moles:
        return units
    remarks = [line for line in comments.split("\n") if _STANDARD.search(line)]
    if _STANDARD.search(f"{name} {described}".replace("_", " ")) or _conditions(described):
        stated = set(filter(None, map(_conditions, [described] if _conditions(described) else remarks)))
        if len(stated) == 1:
            return at_standard(units, *stated.pop())
        file.assume(f"{file.name} does not define the standard volume of '{name}'; 273.15 K and 1013.25 hPa was used.")
        return at_standard(units, 273.15, 1013.25)
    if not re.search("ambient", described, re.IGNORECASE):
        (file.warn if remarks else file.assume)(
            f"'{name}' in {file.name} was taken to be per volume of ambient air"
            f"{', though the header speaks of standard conditions' * bool(remarks)}. If it is per standard volume, "
            f"give its units as '{at_standard(units, 273.15, 1013.25)}'."
        )
    return units
