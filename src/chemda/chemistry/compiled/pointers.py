"""Unchecked pointers for compiled code. The array behind one must outlive it."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from chemda.linalg.lanes import _lanes

Pointer = Any  # for annotations


@intrinsic
def first(typing_context: Any, array: Any) -> Any:
    """Return a pointer to an array's first element."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def after(typing_context: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


def _cast_to(element: Any) -> Any:
    @intrinsic
    def cast(typing_context: Any, pointer: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(pointer), generate

    return cast


as_lanes = _cast_to(_lanes)  # of an address that is a multiple of their size
as_numbers = _cast_to(types.float64)
