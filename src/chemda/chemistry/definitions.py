"""What the names in rate expressions mean: arithmetic, KPP's rate laws, and whatever a user adds."""

import inspect
import math
import operator
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from chemda.chemistry.expressions import MOST_NESTING, NAME, Call, Expression, as_written, parse
from chemda.errors import InputError, located
from chemda.trees import Numeric

MOST_OPERATIONS = 2_000_000  # in a mechanism's rates, with every function written out
_IN_A_FILE = "under [functions] and [values] in a TOML file, and name it with --definitions"

_UNARY = {name.upper(): name for name in ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "tanh")}
_UNARY |= {f"D{name}": _UNARY[name] for name in ("EXP", "LOG", "LOG10", "SQRT", "ABS")}
_UNARY |= {"ALOG": "log", "ALOG10": "log10", "FABS": "abs", "ACOS": "arccos", "ASIN": "arcsin", "ATAN": "arctan"}
_UNARY |= {"DBLE": "positive", "REAL": "positive", "-": "negative", "/": "reciprocal"}
_BINARY = {"**": "power", "POW": "power"}
_CHAINED = {"+": "add", "*": "multiply", "MIN": "minimum", "MAX": "maximum"}
_ARITHMETIC = _UNARY | _BINARY | _CHAINED

_RATE_LAWS = {
    "ARR_abc(a, b, c)": "a * exp(-b / TEMP) * (TEMP / 300)**c",
    "ARR_ab(a, b)": "a * exp(-b / TEMP)",
    "ARR_ac(a, c)": "a * (TEMP / 300)**c",
    "ARR(a, b, c)": "ARR_abc(a, b, c)",
    "ARR2(a, b)": "a * exp(b / TEMP)",
    "EP2(a0, c0, a2, c2, a3, c3)": "ARR_ab(a0, c0) + _limited(ARR_ab(a3, c3) * AIR_DENSITY, ARR_ab(a2, c2))",
    "EP3(a1, c1, a2, c2)": "ARR_ab(a1, c1) + ARR_ab(a2, c2) * AIR_DENSITY",
    "FALL(a0, b0, c0, a1, b1, c1, f)": "_troe(ARR_abc(a0, b0, c0) * AIR_DENSITY, ARR_abc(a1, b1, c1), f, 1)",
    "k_arr(k, b, t)": "k * exp(b * (1 / t - 3.3540e-3))",
    "k_3rd(t, air, low, n, high, m, f)": "_troe(low * (300 / t)**n * air, high * (300 / t)**m, f, 1)",
    "k_3rd_iupac(t, air, low, n, high, m, f)": (
        "_troe(low * (300 / t)**n * air, high * (300 / t)**m, f, 0.75 - 1.27 * log10(f))"
    ),
    "_limited(low, high)": "low / (1 + low / high)",
    "_troe(low, high, f, width)": "_limited(low, high) * f**(1 / (1 + (log10(low / high) / width)**2))",
}


@dataclass(frozen=True)
class Function:
    parameters: tuple[str, ...]
    body: Expression | Callable[..., Numeric]
    keywords: tuple[str, ...] = ()  # the named values that a Python function asks for


def value_name(text: str) -> str:
    """Return the spelling under which a value is kept. It may be an array's element."""
    tree = parse(text)
    name = tree.element if isinstance(tree, Call) else tree
    if not isinstance(name, str) or not re.match(NAME, name):
        raise InputError(f"'{text}' is not a name, such as 'KMT01', or an element, such as 'J(4)'")
    return name


def as_expression(given: object) -> Expression:
    if isinstance(given, str):
        return parse(given)
    if isinstance(given, bool) or not isinstance(given, int | float) or not abs(given) < 1e308:
        raise InputError("give a number, or an expression in quotes")
    return float(given)


def _function(heading: str, body: object) -> tuple[str, Function]:
    if callable(body):
        parameters = inspect.signature(body).parameters.values()
        keywords = tuple(one.name for one in parameters if one.kind is one.KEYWORD_ONLY and one.default is one.empty)
        return heading.upper(), Function((), body, keywords)
    tree = parse(heading)
    names = tuple(one for one in tree.arguments if isinstance(one, str)) if isinstance(tree, Call) else ()
    if not isinstance(tree, Call) or not re.match(NAME, tree.name) or len(set(names)) != len(tree.arguments):
        raise InputError('name the function and its arguments, as in "TROE(a, b)" = "a * exp(-b / TEMP)"')
    return tree.name, Function(names, as_expression(body))


@dataclass(frozen=True)
class Definitions:
    values: Mapping[str, Expression]
    functions: Mapping[str, Function]

    @classmethod
    def of(cls, values: Mapping[str, object], functions: Mapping[str, object]) -> "Definitions":
        """Build definitions from numbers and the text of expressions.

        A function may also be a Python one, under its bare name.
        """
        trees, bodies = {}, {}
        for name, given in values.items():
            with located(f"values.{name}"):
                trees[value_name(name)] = as_expression(given)
        for heading, body in functions.items():
            with located(f"functions.{heading}"):
                name, function = _function(heading, body)
                bodies[name] = function
        return cls(trees, bodies)

    def __or__(self, other: "Definitions") -> "Definitions":
        return Definitions({**self.values, **other.values}, {**self.functions, **other.functions})

    def needs(self, expressions: Iterable[tuple[str, Expression]], given: Collection[str]) -> "Needs":
        """Find the values and functions that some expressions use. Each comes with its place, for messages."""
        needs = Needs(self, given)
        for place, expression in expressions:
            with located(place):
                needs.visit(expression, place, (), 0)
        return needs

    def evaluator(self, given: Mapping[str, Numeric]) -> Callable[[Expression], Numeric]:
        """Return a function that evaluates expressions whose names are all defined.

        It uses JAX only where a JAX array enters.
        """
        known = dict(given)

        def evaluate(tree: Expression, arguments: Mapping[str, Numeric]) -> Numeric:
            if isinstance(tree, float):
                return np.float64(tree)
            if isinstance(tree, str):
                if tree not in arguments and tree not in known:
                    known[tree] = evaluate(self.values[tree], {})
                return arguments[tree] if tree in arguments else known[tree]
            if tree.element and (tree.element in known or tree.element in self.values):
                return evaluate(tree.element, {})
            operands = [evaluate(operand, arguments) for operand in tree.arguments]
            if function := self.functions.get(tree.name):
                if callable(function.body):
                    return function.body(*operands, **{key: evaluate(key.upper(), {}) for key in function.keywords})
                return evaluate(function.body, dict(zip(function.parameters, operands, strict=True)))
            library = jnp if any(isinstance(operand, jax.Array) for operand in operands) else np
            apply = getattr(library, _ARITHMETIC[tree.name])
            if apply is jnp.power and isinstance(operands[1], float) and operands[1].is_integer():
                apply, operands[1] = operator.pow, int(min(max(operands[1], -1e9), 1e9))  # by products: far quicker
            with np.errstate(all="ignore"):
                return apply(*operands) if tree.name in _UNARY else reduce(apply, operands)

        return lambda tree: evaluate(tree, {})


class Needs:
    """The names that some expressions need.

    `used` holds their values. `functions` and `values` hold the unknown ones, each with the first place that wants it.
    """

    def __init__(self, definitions: Definitions, given: Collection[str]) -> None:
        self.used: set[str] = set()
        self.functions: dict[str, str] = {}
        self.values: dict[str, str] = {}
        self._definitions, self._given, self._operations = definitions, given, 0

    def visit(self, tree: Expression, place: str, parameters: tuple[str, ...], depth: int) -> None:
        self._operations += 1
        if depth > 4 * MOST_NESTING:
            raise InputError("a value or function that it uses is defined by itself, or is nested too deeply")
        if self._operations > MOST_OPERATIONS:
            raise InputError(f"the rates take more than {MOST_OPERATIONS:,} operations; simplify the functions")
        values = self._definitions.values
        if isinstance(tree, Call) and tree.element and (tree.element in self._given or tree.element in values):
            tree, parameters = tree.element, ()
        if isinstance(tree, Call):  # the index of a species in an unknown array needs no definition of its own
            known = tree.name in self._definitions.functions or tree.name in _ARITHMETIC
            for operand in tree.arguments if known or "(IND_" not in (tree.element or "") else ():
                self.visit(operand, place, parameters, depth + 1)
            self._visit_function(tree, place, depth + 1)
        elif isinstance(tree, str) and tree not in parameters and tree not in self.used:
            if tree not in self._given and tree in values:
                self.visit(values[tree], place, (), depth + 1)
            elif tree not in self._given:
                self.values[tree] = place
            self.used.add(tree)

    def _visit_function(self, call: Call, place: str, depth: int) -> None:
        function, least, most = self._definitions.functions.get(call.name), 0, math.inf
        if function is None and call.name not in _ARITHMETIC:
            self.functions.setdefault(call.name, place)
        elif function is None:
            least = 1 if call.name in _UNARY else 2
            most = math.inf if call.name in _CHAINED else least
        elif callable(function.body):
            for keyword in function.keywords:
                self.visit(keyword.upper(), place, (), depth)
        else:
            least = most = len(function.parameters)
            self.visit(function.body, place, function.parameters, depth)
        if not least <= len(call.arguments) <= most:
            raise InputError(
                f"{as_written(call.name)} takes {least} arguments, not {len(call.arguments)}. "
                "If the mechanism has its own function of that name, define it under [functions]."
            )

    def refuse_unknown(self, where: str = _IN_A_FILE) -> None:
        kinds = {"functions or arrays": self.functions, "values": self.values}
        lists = [
            f"Unknown {kind}: {', '.join(map(as_written, sorted(names)))}." for kind, names in kinds.items() if names
        ]
        if lists:
            name, place = next(iter((self.functions or self.values).items()))
            raise InputError(
                f"{place}: {as_written(name)} is not defined. {' '.join(lists)} #INLINE code is never run: define them "
                f"{where}."
            )


STANDARD = Definitions.of({"M": "AIR_DENSITY", "AIR_DENSITY": "1e6 * CFACTOR", "CFACTOR": 1}, _RATE_LAWS)
