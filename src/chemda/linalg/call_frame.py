"""The layout of XLA's call frame, as the compiled kernels read it, and a test of whether this jaxlib has it.

The frame is a C structure of `xla/ffi/api/c_api.h`, which ships with jaxlib. Each structure there begins with its size.
"""

import ctypes
from functools import cache

import jax
import numpy as np

# Positions in the structures, counted in 64-bit words.
FRAME_EXTENSION, _FRAME_API, _FRAME_ARGUMENTS_SIZE, FRAME_ARGUMENTS = 1, 2, 5, 9
BUFFER_DATA, BUFFER_RANK, BUFFER_SHAPE = 3, 4, 5
EXTENSION_METADATA, METADATA_VERSION, METADATA_TRAITS = 3, 3, 4
_API_VERSION = 4

_FRAME_BYTES, _ARGUMENTS_BYTES, _BUFFER_BYTES = 168, 40, 48
_MAJOR, _MINOR = 0, 3  # a later minor version only adds to the structures
VERSION = _MAJOR | _MINOR << 32  # as two little-endian 32-bit integers

_seen: list[tuple[int, int] | None] = []


def _word(address: int, position: int = 0) -> ctypes.c_int64:
    return ctypes.c_int64.from_address(address + 8 * position)


def _first_argument(frame: int) -> tuple[int, int] | None:
    """Read the length and the first value of a call's argument, following no pointer in a structure of unknown size."""
    if _word(frame).value != _FRAME_BYTES or _word(frame, _FRAME_ARGUMENTS_SIZE).value != _ARGUMENTS_BYTES:
        return None
    minor, major = divmod(_word(_word(frame, _FRAME_API).value, _API_VERSION).value, 1 << 32)
    if major != _MAJOR or minor < _MINOR:
        return None
    buffer = _word(_word(frame, FRAME_ARGUMENTS).value).value
    if _word(buffer).value != _BUFFER_BYTES or _word(buffer, BUFFER_RANK).value != 1:
        return None
    return _word(_word(buffer, BUFFER_SHAPE).value).value, _word(_word(buffer, BUFFER_DATA).value).value


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)
def _probe(frame: int) -> None:
    if extension := _word(frame, FRAME_EXTENSION).value:  # XLA asks which version of its interface we speak
        _word(_word(extension, EXTENSION_METADATA).value, METADATA_VERSION).value = VERSION
    else:
        _seen.append(_first_argument(frame))


@cache
def _probe_target() -> str:
    jax.ffi.register_ffi_target("chemda_probe", jax.ffi.pycapsule(_probe), platform="cpu")
    return "chemda_probe"


def has_known_layout() -> bool:
    """Pass an array to a handler that checks the frame's sizes and version, and tell whether it arrived."""
    _seen.clear()
    try:
        with jax.ensure_compile_time_eval():
            # The backend starts first. A handler that was registered before, and refused, would keep it from starting.
            sent = jax.device_put(np.full(3, 7, np.int64), jax.devices("cpu")[0])
            jax.block_until_ready(jax.ffi.ffi_call(_probe_target(), jax.ShapeDtypeStruct((1,), np.int64))(sent))
    except (RuntimeError, ValueError):  # XLA no longer speaks our version
        return False
    return _seen == [(3, 7)]
