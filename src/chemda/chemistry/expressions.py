"""Arithmetic as Fortran and C write it, parsed into a tree. Names are in capitals, since their case is ignored."""

import math
import re
from dataclasses import dataclass

from chemda.errors import InputError

MOST_NESTING = 50
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_NUMBER = r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)(?:_[A-Za-z0-9]+)?"  # with any kind, as in 1.0_dp
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}(?:%{NAME})*|\.TRUE\.|\.FALSE\.|\*\*|[^\s&]", re.IGNORECASE | re.ASCII)
_CLOSING = {"(": ")", "[": "]"}


class Word(str):
    """A name in capitals that remembers how it was written, for messages."""

    written: str

    def __new__(cls, written: str) -> "Word":
        word = super().__new__(cls, written.upper() if written.isascii() else written)
        word.written = written
        return word


def as_written(name: str) -> str:
    return name.written if isinstance(name, Word) else name


@dataclass(frozen=True)
class Call:
    """A call of a function or an operator; or an element of an array, which Fortran writes alike."""

    name: str
    arguments: tuple["Expression", ...]

    @property
    def element(self) -> str | None:
        """Spell the call as an array's element, such as 'J(4)' or 'C(IND_NO2)', if it could be one."""
        if len(self.arguments) != 1 or isinstance(index := self.arguments[0], Call):
            return None
        return f"{self.name}({index if isinstance(index, str) else format(index, '.17g')})"


Expression = float | str | Call


def parse(text: str) -> Expression:
    parser = _Parser(text)
    tree = parser.sum(0)
    parser.expect("")
    return tree


def product(*factors: Expression) -> Expression:
    return Call("*", factors) if len(factors) > 1 else factors[0]


class _Parser:
    """A parser of expressions by recursive descent. Sums and products are flat, so a long one is not a deep tree."""

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        self.tokens = ["", *reversed([Word(match[1] or match[0]) for match in _TOKEN.finditer(text)])]

    def _complaint(self, wanted: str) -> InputError:
        found = f"'{as_written(self.tokens[-1])[:40]}'" if self.tokens[-1] else "the end"
        return InputError(f"expected {wanted} but found {found}, in '{self.text[:100]}'")

    def _take(self, *symbols: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in symbols else None

    def expect(self, symbol: str) -> None:
        if self._take(symbol) is None:
            raise self._complaint(f"'{symbol}'" if symbol else "an operator or the end")

    def sum(self, depth: int) -> Expression:
        terms = [self._product(depth)]
        while self.tokens[-1] in ("+", "-"):
            terms.append(self._product(depth))
        return Call("+", tuple(terms)) if len(terms) > 1 else terms[0]

    def _product(self, depth: int) -> Expression:
        factors = [self._power(depth)]
        while symbol := self._take("*", "/"):
            factor = self._power(depth)
            factors.append(factor if symbol == "*" else Call("/", (factor,)))
        return product(*factors)

    def _power(self, depth: int) -> Expression:
        if depth > MOST_NESTING:
            raise InputError(f"an expression is nested more than {MOST_NESTING} deep; name its parts")
        if sign := self._take("+", "-"):
            operand = self._power(depth + 1)
            return operand if sign == "+" else Call("-", (operand,))
        base = self._atom(depth)
        return Call("**", (base, self._power(depth + 1))) if self._take("**", "^", "@") else base

    def _atom(self, depth: int) -> Expression:
        if self._take("("):
            inside = self.sum(depth + 1)
            self.expect(")")
            return inside
        if truth := self._take(".TRUE.", ".FALSE."):
            return float(truth == ".TRUE.")
        if re.match(_NUMBER, self.tokens[-1]):
            if not math.isfinite(number := float(self.tokens[-1].replace("D", "E"))):
                raise self._complaint("a number below 1e308")
            self.tokens.pop()
            return number
        if not re.match(NAME, self.tokens[-1]):
            raise self._complaint("a number, a name or '('")
        name = self.tokens.pop()
        if not (bracket := self._take(*_CLOSING)):
            return name
        arguments = [] if self.tokens[-1] == ")" else [self.sum(depth + 1)]
        while self._take(","):
            arguments.append(self.sum(depth + 1))
        self.expect(_CLOSING[bracket])
        return Call(name, tuple(arguments))
