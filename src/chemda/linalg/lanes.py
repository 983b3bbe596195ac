"""Eight float64 values that Numba keeps together in vector registers.

Numba vectorises only simple loops over arrays. With this type a kernel can carry a stencil's
window from one cell to the next in registers, for eight rows at once, and so reads each value
once. LLVM maps it to whatever vectors the processor has. The functions work only in compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
Lanes = Any  # for annotations

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_VALUES, _FLAGS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLAGS if kind.name == "mask" else _VALUES)


_lanes, _mask = _Vector("lanes"), _Vector("mask")


def blocks(count: int) -> int:
    """Return how many vectors hold so many values."""
    return -(-count // WIDTH)


def _repeated(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT32, WIDTH)([0] * WIDTH))


def _lowered(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """Return an intrinsic's signature and code. Plain numbers among its operands are repeated in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            _repeated(builder, context.cast(builder, value, kind, types.float64))
            if kind in types.number_domain
            else value
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return build(builder, *operands)

    return result(*map(types.unliteral, kinds)), generate


def _define(symbol: Any, result: Any, build: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        return _lowered(result, (left, right), build)

    @overload(symbol)
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _lanes in (left, right) else None


_define(operator.add, _lanes, lambda builder, left, right: builder.fadd(left, right, flags=["contract"]))
_define(operator.sub, _lanes, lambda builder, left, right: builder.fsub(left, right, flags=["contract"]))
_define(operator.mul, _lanes, lambda builder, left, right: builder.fmul(left, right, flags=["contract"]))
_define(operator.truediv, _lanes, lambda builder, left, right: builder.fdiv(left, right))
_define(operator.lt, _mask, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
_define(operator.gt, _mask, lambda builder, left, right: builder.fcmp_ordered(">", left, right))


@intrinsic
def full(typing_context: Any, value: Any) -> Any:
    return _lowered(_lanes, (value,), lambda builder, lanes: lanes)


@intrinsic
def where(typing_context: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _lowered(_lanes, (mask, chosen, otherwise), lambda builder, *operands: builder.select(*operands))


@intrinsic
def shifted(typing_context: Any, earlier: Any, later: Any) -> Any:
    """Return the last lane of `earlier`, followed by all but the last of `later`."""
    order = ir.VectorType(_INT32, WIDTH)(list(range(WIDTH - 1, 2 * WIDTH - 1)))
    return _lowered(_lanes, (earlier, later), lambda builder, *operands: builder.shuffle_vector(*operands, order))


def _interleaving(first: int) -> Any:
    @intrinsic
    def interleaved(typing_context: Any, left: Any, right: Any) -> Any:
        order = ir.VectorType(_INT32, WIDTH)([first + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)])
        return _lowered(_lanes, (left, right), lambda builder, *operands: builder.shuffle_vector(*operands, order))

    return interleaved


# Lanes of two vectors by turns: those of their first halves, or of their second.
lower_halves, upper_halves = _interleaving(0), _interleaving(WIDTH // 2)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """Return a pointer to an element, and the array's length."""
    view = context.make_array(kind)(context, builder, array)
    return builder.bitcast(builder.gep(view.data, [index]), _VALUES.as_pointer()), view.nitems


def _below(builder: Any, first: Any, limit: Any) -> Any:
    """Tell which of the indices from `first` on lie in [0, limit). Unsigned, a negative index is huge."""
    indices = builder.add(_repeated(builder, first), ir.VectorType(_INT64, WIDTH)(list(range(WIDTH))))
    return builder.icmp_unsigned("<", indices, _repeated(builder, limit))


def _within(builder: Any, first: Any, limit: Any) -> Any:
    """Tell whether all the indices from `first` on lie in [0, limit).

    Only some processors move part of a vector quickly.
    """
    return builder.and_(
        builder.icmp_signed(">=", first, _INT64(0)), builder.icmp_signed("<=", first, builder.sub(limit, _INT64(WIDTH)))
    )


@intrinsic
def load(typing_context: Any, array: Any, index: Any, outside: Any) -> Any:
    """Load values from `index` on, with `outside` for those beyond either end of the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, length = _address(context, builder, signature.args[0], *arguments[:2])
        result = cgutils.alloca_once(builder, _VALUES)
        with builder.if_else(_within(builder, arguments[1], length), likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(pointer, align=8), result)
            with part:
                operands = pointer, _INT32(8), _below(builder, arguments[1], length), _repeated(builder, arguments[2])
                builder.store(_call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _VALUES, *operands), result)
        return builder.load(result)

    return _lanes(array, types.int64, types.float64), generate


@intrinsic
def load_within(typing_context: Any, array: Any, index: Any) -> Any:
    """Load values from `index` on, unchecked: the caller makes sure that all lie within the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *arguments)[0], align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, index: Any, lanes: Any, count: Any) -> Any:
    """Write the first `count` lanes from `index` on, except those beyond either end of the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, length = _address(context, builder, signature.args[0], *arguments[:2])
        _, first, values, wanted = arguments
        fits = builder.and_(_within(builder, first, length), _within(builder, _INT64(0), wanted))
        with builder.if_else(fits, likely=True) as (whole, part):
            with whole:
                builder.store(values, pointer, align=8)
            with part:
                mask = builder.and_(_below(builder, first, length), _below(builder, _INT64(0), wanted))
                _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), values, pointer, _INT32(8), mask)

    return types.void(array, types.int64, _lanes, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the cache. The index may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, _ = _address(context, builder, signature.args[0], *arguments)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT32(0), _INT32(2), _INT32(1))

    return types.void(array, types.int64), generate
