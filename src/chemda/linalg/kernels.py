"""Calling a Numba kernel from inside a compiled JAX program, on XLA's own threads.

XLA hands a foreign function a C structure, the call frame of `xla/ffi/api/c_api.h`, which ships
with jaxlib. One handler, compiled here by Numba so that no C compiler is needed, serves every
kernel. It splits the kernel's items into chunks and lets XLA's thread pool compete for them.
Numba's own thread pool is avoided: it would spin against XLA's, and its fallback aborts the
process when two model runs overlap.
"""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Kernel = Callable[[int, int, int], None]
"""`kernel(frame, start, stop)` fills the items from `start` to `stop` of `result(frame)`."""

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

# Waking a thread takes tens of microseconds, in which one core does about this many values.
_VALUES_PER_THREAD = 20_000
_CHUNKS_PER_THREAD = 4

# Positions in the C structures, counted in 64-bit words.
_FRAME_EXTENSION, _FRAME_API, _FRAME_CONTEXT, _FRAME_ARGUMENTS, _FRAME_RESULTS = 1, 2, 3, 9, 14
_BUFFER_DATA, _BUFFER_SHAPE = 3, 5
_EXTENSION_METADATA, _METADATA_VERSION, _METADATA_TRAITS = 3, 3, 4
_API_VERSION, _API_DESTROY_ERROR, _API_SCHEDULE = 4, 8, 17
_VERSION = 3 << 32  # major 0 and minor 3, as two little-endian 32-bit integers

# The words of the plan that `call` passes as the first argument, and of the job that threads share.
_KERNEL, _HELPER, _ITEMS, _CHUNKS, _THREADS = range(5)
_FRAME, _TOTAL, _CLAIMED, _FINISHED, _HOLDERS = range(5)

_WORD = ir.IntType(64)
_allocate = types.ExternalFunction("calloc", types.int64(types.int64, types.int64))
_free = types.ExternalFunction("free", types.void(types.int64))
_yield = types.ExternalFunction("SwitchToThread" if os.name == "nt" else "sched_yield", types.int32())

# Infinities keep their meaning: the kernels use them.
compiled = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "nsz", "arcp"})


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def _atomic_add(typing_context: Any, address: Any, word: Any, amount: Any) -> Any:
    """Add to a word that threads share, and return what it held before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[0], _WORD.as_pointer())
        return builder.atomic_rmw("add", builder.gep(start, [arguments[1]]), arguments[2], "seq_cst")

    return types.int64(types.int64, types.int64, types.int64), generate


@intrinsic
def _call(typing_context: Any, address: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of words, and return one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(_WORD, [_WORD] * len(words))
        values = [builder.extract_value(arguments[1], index) for index in range(len(words))]
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values)

    return types.int64(types.int64, types.UniTuple(types.int64, len(words))), generate


@compiled
def _words(address: int) -> Any:
    return numba.carray(_pointer(address), 32, np.int64)


@compiled
def _buffer(frame: int, where: int, index: int) -> Any:
    return _words(_words(_words(frame)[where] + 8 * index)[0])


@compiled
def _values(buffer: Any) -> Any:
    shape = _words(buffer[_BUFFER_SHAPE])
    return numba.carray(_pointer(buffer[_BUFFER_DATA]), (shape[0], shape[1], shape[2]), np.float64)


@compiled
def argument(frame: int, index: int) -> Any:
    """An argument of the call, with leading axes of length one added to make three."""
    return _values(_buffer(frame, _FRAME_ARGUMENTS, index + 1))


@compiled
def result(frame: int) -> Any:
    """The array to fill, shaped like the first argument."""
    return _values(_buffer(frame, _FRAME_RESULTS, 0))


@compiled
def _plan(frame: int) -> Any:
    return _words(_buffer(frame, _FRAME_ARGUMENTS, 0)[_BUFFER_DATA])


@compiled
def _work(job: int) -> None:
    # The frame is alive only while a chunk is unfinished, so a thread claims one before it looks.
    frame, total = _words(job)[_FRAME], _words(job)[_TOTAL]
    chunk = _atomic_add(job, _CLAIMED, 1)
    while chunk < total:
        plan = _plan(frame)
        _call(plan[_KERNEL], (frame, chunk * plan[_ITEMS] // total, (chunk + 1) * plan[_ITEMS] // total))
        _atomic_add(job, _FINISHED, 1)
        chunk = _atomic_add(job, _CLAIMED, 1)


@compiled
def _release(job: int) -> None:
    # A helper may wake after the call has returned, so the last holder frees the job.
    if _atomic_add(job, _HOLDERS, -1) == 1:
        _free(job)


def _help(job: int) -> None:
    _work(job)
    _release(job)


@compiled
def _recruit(frame: int, job: int) -> None:
    """Ask XLA's pool for one helper. Without one, the calling thread does all the work."""
    api = _words(_words(frame)[_FRAME_API])
    if api[_API_VERSION] & 0xFFFFFFFF or api[_API_VERSION] < _VERSION:
        return
    _atomic_add(job, _HOLDERS, 1)
    request = _allocate(5, 8)
    words = _words(request)
    words[0], words[2], words[3], words[4] = 40, _words(frame)[_FRAME_CONTEXT], _plan(frame)[_HELPER], job
    error = _call(api[_API_SCHEDULE], (request,))
    if error:
        words[0], words[2] = 24, error
        _call(api[_API_DESTROY_ERROR], (request,))
        _release(job)
    _free(request)


def _handle(frame: int) -> int:
    extension = _words(frame)[_FRAME_EXTENSION]
    if extension:  # XLA asks which version of its interface we speak
        metadata = _words(_words(extension)[_EXTENSION_METADATA])
        metadata[_METADATA_VERSION], metadata[_METADATA_TRAITS] = _VERSION, 0
        return 0
    plan = _plan(frame)
    job = _allocate(5, 8)
    words = _words(job)
    words[_FRAME], words[_TOTAL], words[_HOLDERS] = frame, plan[_CHUNKS], 1
    for _ in range(plan[_THREADS] - 1):
        _recruit(frame, job)
    _work(job)
    while _atomic_add(job, _FINISHED, 0) < plan[_CHUNKS]:
        _yield()
    _release(job)
    return 0


@cache
def _c_function(function: Callable[..., Any], arguments: int, returns: Any = types.void) -> Any:
    return numba.cfunc(returns(*[types.int64] * arguments), cache=True, error_model="numpy")(function)


@cache
def _target() -> str:
    handler = _c_function(_handle, 1, types.int64)
    jax.ffi.register_ffi_target("chemda_kernel", jax.ffi.pycapsule(handler.ctypes), platform="cpu")
    return "chemda_kernel"


def call(kernel: Kernel, items: int, *arguments: Any) -> jax.Array:
    """Run a kernel over `items` independent pieces of work, inside a JAX program on the CPU.

    The arguments have at most three axes, and the result is shaped like the first of them.
    """
    arrays = [jax.numpy.asarray(array, dtype=np.float64) for array in arguments]
    padded = [array.reshape((1,) * (3 - array.ndim) + array.shape) for array in arrays]
    threads = max(1, min(CORES, items, arrays[0].size // _VALUES_PER_THREAD))
    chunks = 1 if threads == 1 else min(items, threads * _CHUNKS_PER_THREAD)
    plan = np.array([_c_function(kernel, 3).address, _c_function(_help, 1).address, items, chunks, threads])
    output = jax.ffi.ffi_call(_target(), jax.ShapeDtypeStruct(padded[0].shape, np.float64))(plan, *padded)
    return output.reshape(arrays[0].shape)
