"""The meaning of KPP's statements."""

import re
from collections import defaultdict
from collections.abc import Iterable

from chemda.chemistry.definitions import STANDARD, Definitions
from chemda.chemistry.expressions import NAME, Expression, parse, product
from chemda.chemistry.mechanism import MOST_REACTANTS, Mechanism, Reaction
from chemda.chemistry.scheme import Scheme, concentration_name
from chemda.errors import InputError, located, suggest
from chemda.io.kpp.statements import Statement
from chemda.notes import Notes

MOST_SPECIES, MOST_REACTIONS = 10_000, 50_000

_DUMMIES = ("HV", "PROD")
_GROUPS = ("ALL_SPEC", "VAR_SPEC", "FIX_SPEC")
# An exponent needs its sign, or a space after it: 2E2O is twice the species E2O.
_AMOUNT = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD](?:[-+][0-9]+|[0-9]+(?= [A-Za-z])))?"
_TERM = re.compile(rf"([-+]?) ?(?:({_AMOUNT}) ?\*? ?)?({NAME}) ?")
_WHOLE_QUOTIENT = re.compile(r"(?:^|[(,])\s*-?([0-9]{1,9})\s*/\s*([1-9][0-9]{0,8})(?![\w.])")


def _terms(text: str) -> list[tuple[str, float]]:
    """Parse the names and amounts in a sum such as '2 OH + .5 CO - O2'."""
    terms: list[tuple[str, float]] = []
    text, position = " ".join(text.split()), 0
    while position < len(text):
        match = _TERM.match(text, position)
        if not match or (terms and not match[1]):
            raise InputError(
                f"cannot read '{text[position:][:40]}'; write terms like '2 OH + 0.5 CO', and end with ';'"
            )
        amount = float((match[2] or "1").upper().replace("D", "E"))
        if abs(amount) > 1e100:
            raise InputError(f"the amount of {match[3]} is too large")
        terms.append((match[3], -amount if match[1] == "-" else amount))
        position = match.end()
    return terms


def _assignment(text: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or "=" in value or not re.fullmatch(NAME, name.strip()):
        raise InputError(f"cannot read '{text[:60]}'; write like '{example};', with the semicolon")
    return name.strip(), value


class _Reader:
    """A reader of KPP's statements, which keeps species under their names in capitals."""

    def __init__(self, notes: Notes) -> None:
        self.notes = notes
        self.spelling: dict[str, str] = {}
        self.fixed: set[str] = set()
        self.atoms: dict[str, dict[str, float]] = {}
        self.initial: dict[str, tuple[str, Expression]] = {}
        self.equations: list[tuple[Reaction, Expression, str]] = []

    def _known(self, name: str) -> str:
        if name.upper() not in self.spelling:
            remedy = "Name the file that includes them all."
            hint = suggest(name[:40], self.spelling.values()) if self.spelling else remedy
            raise InputError(f"{name[:40]} is not declared under #DEFVAR or #DEFFIX. {hint[:200]}")
        return name.upper()

    def _members(self, name: str) -> list[str]:
        if name.upper() not in _GROUPS:
            return [self._known(name)]
        return [key for key in self.spelling if name.upper() != ("VAR_SPEC" if key in self.fixed else "FIX_SPEC")]

    def declare(self, statement: Statement) -> None:
        text = statement.text
        name, composition = _assignment(text if "=" in text else f"{text} =", "NO2 = N + 2O")
        if name.upper() in self.spelling:
            raise InputError(f"{name} is declared twice; names that differ only in case are the same")
        if len(self.spelling) == MOST_SPECIES:
            raise InputError(f"a mechanism may have up to {MOST_SPECIES:,} species")
        if name.upper() == "HV":
            return
        self.spelling[name.upper()], atoms = name, defaultdict[str, float](float)
        for atom, count in _terms(composition):
            atoms[atom.capitalize()] += count
        self.atoms[name] = {atom: count for atom, count in atoms.items() if atom != "Ignore"}
        if statement.section == "DEFFIX":
            self.fixed.add(name.upper())

    def set_kind(self, statement: Statement) -> None:
        change = self.fixed.update if statement.section == "SETFIX" else self.fixed.difference_update
        change(self._members(statement.text))

    def initialise(self, statement: Statement) -> None:
        name, value = _assignment(statement.text, "NO2 = 1.4e-9")
        key = name.upper() if name.upper() in ("CFACTOR", *_GROUPS) else self._known(name)
        for group in _GROUPS if key == "ALL_SPEC" else [key]:
            self.initial[group] = statement.place, parse(value)

    def _species(self, text: str) -> list[tuple[str, float]]:
        terms = [term for term in _terms(text) if term[0].upper() in self.spelling or term[0].upper() not in _DUMMIES]
        return [(self._known(name), amount) for name, amount in terms]

    def react(self, statement: Statement) -> None:
        equation, colon, rate = re.sub(r"^<[^>]*>", "", statement.text).partition(":")
        if not colon or equation.count("=") != 1 or "=" in rate:
            raise InputError(f"cannot read '{statement.text[:60]}'; write like 'A + B = C : rate;', with the semicolon")
        if len(self.equations) == MOST_REACTIONS:
            raise InputError(f"a mechanism may have up to {MOST_REACTIONS:,} reactions")
        left, right = map(self._species, equation.split("="))
        if any(amount not in range(1, 10) for _, amount in left):
            raise InputError("a reactant's amount must be a whole number from 1 to 9; put the rest among the products")
        reactants = tuple(name for name, amount in left for _ in range(int(amount)))
        if sum(name not in self.fixed for name in reactants) > MOST_REACTANTS:
            raise InputError(f"a reaction may have up to {MOST_REACTANTS} reactants besides fixed species")
        if any(int(above) % int(below) for above, below in _WHOLE_QUOTIENT.findall(rate)):
            self.notes.warn(f"{statement.place}: whole numbers are divided exactly here, where Fortran would truncate.")
        self.equations.append((Reaction(reactants, tuple(right)), parse(rate), statement.place))

    def _start(self, key: str) -> tuple[str, Expression]:
        place, value = self.initial.get(key) or self.initial.get(_GROUPS[1 + (key in self.fixed)]) or ("", 0.0)
        return place, product(value, "CFACTOR")

    def scheme(self) -> Scheme:
        variable = {key: name for key, name in self.spelling.items() if key not in self.fixed}
        if not self.equations or not variable:
            raise InputError("it has no #EQUATIONS, or no variable species; name the file that includes them all")
        reactions, rates = [], []
        for reaction, rate, _ in self.equations:
            reactants = tuple(variable[key] for key in reaction.reactants if key in variable)
            products = tuple((variable[key], amount) for key, amount in reaction.products if key in variable)
            reactions.append(Reaction(reactants, products))
            rates.append(product(rate, *(key for key in reaction.reactants if key in self.fixed)))
        values = {key: self._start(key)[1] for key in self.fixed} | {concentration_name(key): key for key in self.fixed}
        if "CFACTOR" in self.initial:
            values["CFACTOR"] = self.initial["CFACTOR"][1]
        return Scheme(
            Mechanism(tuple(variable.values()), tuple(reactions)),
            tuple(rates),
            tuple(place for _, _, place in self.equations),
            STANDARD | Definitions(values, {}),
            {name: self._start(key) for key, name in variable.items()},
            tuple(name for key, name in self.spelling.items() if key in self.fixed),
            self.atoms,
        )


def interpret(statements: Iterable[Statement], name: object, notes: Notes) -> Scheme:
    """Build a scheme from KPP's statements. Species come first and equations last, wherever they stand."""
    reader = _Reader(notes)
    stages = {"DEF": reader.declare, "SET": reader.set_kind, "INI": reader.initialise, "EQU": reader.react}
    for statement in sorted(statements, key=lambda statement: list(stages).index(statement.section[:3])):
        with located(statement.place):
            stages[statement.section[:3]](statement)
    with located(name):
        return reader.scheme()
