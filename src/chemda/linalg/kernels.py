"""Calling a Numba kernel from inside a compiled JAX program.

XLA hands a foreign function a C structure, which `call_frame` describes. One handler, compiled here by Numba so that
no C compiler is needed, serves every kernel. It splits the kernel's items into chunks, and takes them in turn with
any helpers of `team`.

Neither XLA's thread pool nor Numba's is used. Waking a thread of the first can take as long as a
kernel runs. The second waits for every thread at each call, which stalls on a busy machine.
"""

import os
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from chemda.errors import RunError
from chemda.linalg import call_frame

Kernel = Callable[[int, int, int], None]
"""A function that does part of a call's work.

`kernel(frame, start, stop)` does the items from `start` to `stop`, and finds its arrays with `argument`.
"""

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_VALUES_PER_THREAD = 8_000  # with fewer, sharing the work costs more than it saves
_MOST_HELPERS = 7  # memory, not arithmetic, limits more
_CHUNKS_PER_THREAD = 3
_TARGET = "chemda_kernel"

# The words of the plan that `call` passes first, and of the board on which one call at a time posts its work.
_KERNEL, _BOARD, _ITEMS, _CHUNKS = range(4)
_HELPERS, _CALLERS, _FRAME, _UNCLAIMED, _UNFINISHED, _FLOAT_MODES = range(6)
_board = np.zeros(32, np.int64)
_one_team, _registering = threading.Lock(), threading.Lock()

_WORD = ir.IntType(64)
_yield = types.ExternalFunction("SwitchToThread" if os.name == "nt" else "sched_yield", types.int32())
_get_float_modes, _set_float_modes = (
    types.ExternalFunction(name, types.int32(types.int64)) for name in ("fegetenv", "fesetenv")
)

# For the parts of a kernel. They are cached with it, and need no entry from Python.
inlined = numba.njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


def _atomic(operation: str) -> Any:
    """Build an atomic operation of an address, a word's position and an operand; it returns the word's old value."""

    @intrinsic
    def apply(typing_context: Any, address: Any, word: Any, operand: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[0], _WORD.as_pointer())
            return builder.atomic_rmw(operation, builder.gep(start, [arguments[1]]), arguments[2], "seq_cst")

        return types.int64(types.int64, types.int64, types.int64), generate

    return apply


_add, _set = _atomic("add"), _atomic("xchg")


@intrinsic
def run_at(typing_context: Any, kernel: Any, frame: Any, start: Any, stop: Any) -> Any:
    """Call the kernel that is compiled at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [_WORD] * 3)
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.void(*[types.int64] * 4), generate


@inlined
def _words(address: int) -> Any:
    return numba.carray(_pointer(address), 16, np.int64)


@inlined
def _buffer(frame: int, index: int) -> Any:
    return _words(_words(_words(frame)[call_frame.FRAME_ARGUMENTS] + 8 * index)[0])


@inlined
def argument(frame: int, index: int) -> Any:
    """Return an argument of the call, shaped (record, layer, cell): its last two axes joined, and missing ones added.

    Reshaping it in JAX instead would make XLA copy the field.
    """
    buffer = _buffer(frame, index + 1)
    rank, shape = buffer[call_frame.BUFFER_RANK], _words(buffer[call_frame.BUFFER_SHAPE])
    cells = shape[rank - 1] * (shape[rank - 2] if rank > 1 else 1)
    joined = (shape[0] if rank > 3 else 1, shape[rank - 3] if rank > 2 else 1, cells)
    return numba.carray(_pointer(buffer[call_frame.BUFFER_DATA]), joined, np.float64)


@inlined
def _take_chunks(board: int) -> None:
    # A frame lives only while it has an unfinished chunk, so a thread claims one before it looks.
    chunk = _add(board, _UNCLAIMED, -1)
    if chunk > 0:  # XLA's threads flush subnormal numbers, which are slow and fill a plume's far edge
        _set_float_modes(board + 8 * _FLOAT_MODES)
    while chunk > 0:
        frame = _add(board, _FRAME, 0)
        plan = _words(_buffer(frame, 0)[call_frame.BUFFER_DATA])
        # Chunks shrink toward the end, so that no thread waits long for the last.
        items, whole = plan[_ITEMS], plan[_CHUNKS] ** 2
        start, stop = items - items * chunk**2 // whole, items - items * (chunk - 1) ** 2 // whole
        if stop > start:
            run_at(plan[_KERNEL], frame, start, stop)
        _add(board, _UNFINISHED, -1)
        chunk = _add(board, _UNCLAIMED, -1)


def _help(board: int) -> None:
    while _add(board, _HELPERS, 0):
        _take_chunks(board)
        _yield()


def _handle(frame: int) -> int:
    extension = _words(frame)[call_frame.FRAME_EXTENSION]
    if extension:  # XLA asks which version of its interface we speak
        metadata = _words(_words(extension)[call_frame.EXTENSION_METADATA])
        metadata[call_frame.METADATA_VERSION], metadata[call_frame.METADATA_TRAITS] = call_frame.VERSION, 0
        return 0
    plan = _words(_buffer(frame, 0)[call_frame.BUFFER_DATA])
    board = plan[_BOARD]
    if _add(board, _CALLERS, 1) == 0 and _add(board, _HELPERS, 0):
        _get_float_modes(board + 8 * _FLOAT_MODES)
        _set(board, _FRAME, frame)
        _set(board, _UNFINISHED, plan[_CHUNKS])
        _set(board, _UNCLAIMED, plan[_CHUNKS])
        _take_chunks(board)
        while _add(board, _UNFINISHED, 0):
            _yield()
    else:
        run_at(plan[_KERNEL], frame, 0, plan[_ITEMS])
    _add(board, _CALLERS, -1)
    return 0


@cache
def _c_function(function: Callable[..., Any], arguments: int, returns: Any = types.void) -> Any:
    """Compile a C function once, and keep it on disk where Numba finds a folder that it may write to."""
    # Numba notices edits only to the function's own file, so the name under which it caches covers the rest.
    folders = sorted({Path(__file__).parent, Path(function.__code__.co_filename).parent})
    sources = b"".join(path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    function.__qualname__ = f"{function.__name__}_{zlib.crc32(sources):x}"
    signature = returns(*[types.int64] * arguments)
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError):
        return numba.cfunc(signature, error_model="numpy")(function)


@cache
def _register() -> bool:
    if not call_frame.has_known_layout():
        warnings.warn(
            f"chemda's compiled kernels do not know the call frame of JAX {jax.__version__}, so their plain JAX forms "
            "run, which are several times slower. Upgrade chemda, or install JAX 0.10.",
            RuntimeWarning,
            stacklevel=1,
        )
        return False
    handler = _c_function(_handle, 1, types.int64)
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(handler.ctypes), platform="cpu")
    return True


def usable() -> bool:
    """Tell whether kernels can run with this jaxlib. The first call registers their handler, or warns."""
    with _registering:  # XLA refuses a second handler under one name
        return _register()


def threads_for(values: int) -> int:
    """Return how many threads a kernel on so many values can keep busy."""
    return max(1, min(CORES, 1 + _MOST_HELPERS, values // _VALUES_PER_THREAD))


@contextmanager
def team(threads: int) -> Iterator[None]:
    """Keep threads spinning, ready to share each kernel's work. Await the result before leaving."""
    if threads == 1 or not _one_team.acquire(blocking=False):
        yield
        return
    try:
        _board[_HELPERS] = threads - 1
        for _ in range(threads - 1):  # ctypes lets go of the interpreter's lock for the length of the call
            threading.Thread(target=_c_function(_help, 1).ctypes, args=[_board.ctypes.data], daemon=True).start()
        yield
    finally:
        _board[_HELPERS] = 0
        _one_team.release()


def call(kernel: Kernel, items: int, *arguments: Any, written: int = 1) -> tuple[jax.Array, ...]:
    """Run a kernel over `items` independent pieces of work, inside a JAX program on the CPU.

    Each argument has from one to four axes. The first `written` are updated in place, and returned.
    Count among them any field that the next kernel overwrites, or XLA will copy it to be safe.
    """
    if not usable():
        raise RunError("a compiled kernel was called without its plain JAX form; upgrade chemda")
    arrays = [jax.numpy.asarray(array, dtype=np.float64) for array in arguments]
    chunks = min(items, threads_for(arrays[0].size) * _CHUNKS_PER_THREAD)
    plan = np.array([_c_function(kernel, 3).address, _board.ctypes.data, items, chunks])
    results = [jax.ShapeDtypeStruct(array.shape, np.float64) for array in arrays[:written]]
    aliases = {index + 1: index for index in range(written)}
    return tuple(jax.ffi.ffi_call(_TARGET, results, input_output_aliases=aliases)(plan, *arrays))
