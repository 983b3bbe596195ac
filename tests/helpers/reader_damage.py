"""Seeded damage to a file's bytes, to a dataset's structure and to JSON, and the check that a reader bears it."""

import copy
import re
import signal
import warnings
from contextlib import contextmanager

import numpy as np

from chemda.errors import InputError

_INSERTS = (*(bytes([byte]) for byte in b'",;\n#(]\xff\0-= %\\:.<{\x1b'), b"e999", b"9" * 20, "²٣İ".encode())
_COUNTS = (b"0", b"-1", b"9999999", b"1e30", b"nan", b"0.5")
_ATTRIBUTES = ("", "?", "K", "1", "days since 0", "a: b", 7, np.nan, np.array([1.0, 2.0]))
_JSON = (None, "text", -1, [], {}, [[]], {"a": 1}, True)
_CPU_SECONDS = 5


def damaged(original, count, seed):
    random = np.random.default_rng(seed)
    for _ in range(count):
        raw = bytearray(original)
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(raw) + 1)
            match random.integers(10):
                case 0:
                    del raw[at:]
                case 1 | 2:
                    del raw[at : at + random.integers(1, 12)]
                case 3 | 4:
                    raw[at : at + 1] = bytes([random.integers(32, 127)])
                case 5:
                    raw[at:] = re.sub(rb"[\d.]+", _COUNTS[random.integers(len(_COUNTS))], raw[at:], count=1)
                case 6:
                    lines = raw.split(b"\n")
                    lines[random.integers(len(lines))] = lines[random.integers(len(lines))]
                    raw = bytearray(b"\n".join(lines))
                case _:
                    raw[at:at] = _INSERTS[random.integers(len(_INSERTS))]
        yield bytes(raw)


def stretched(original, count, seed, length=90_000):
    """With one long run of a character or two, on which a careless regular expression takes quadratic time."""
    random, runs = np.random.default_rng(seed), (b"9", b" ", b"(", b"a", b"1,", b"1.", b"a ", b"-", b'"', b";", b"\t")
    for _ in range(count):
        at, run = random.integers(len(original) + 1), runs[random.integers(len(runs))]
        yield original[:at] + run * (length // len(run)) + b"x" * random.integers(2) + original[at:]


def damaged_datasets(original, count, seed):
    """Each is still a valid netCDF file, with one variable, dimension or attribute not as its format has it."""
    random = np.random.default_rng(seed)

    def one_of(choices):
        return list(choices)[random.integers(len(choices))]

    for _ in range(count):
        dataset = original.copy(deep=True)
        variable = dataset.variables[name := one_of(dataset.variables)]
        dims, values, attributes = variable.dims, np.array(variable.values), variable.attrs
        match random.integers(10):
            case 0:
                dataset = dataset.drop_vars(name)
            case 1:
                dataset = dataset.isel(
                    {one_of(dataset.dims): one_of([slice(0), slice(1), 0, [0, 0], slice(1, None)])}, drop=True
                )
            case 2 | 3 if values.dtype.kind in "fi" and values.size:
                values = values.astype(float)
                values.flat[one_of([0, -1, slice(None)])] = one_of([np.nan, np.inf, 0, -1, 1e30])
                dataset[name] = dims, values, attributes
            case 4:
                dataset[name] = dims, np.full(values.shape, "text", object), attributes
            case 5:
                dataset = dataset.drop_vars(name).assign(
                    {name: ((*dims, "more"), np.stack([values] * 2, -1), attributes)}
                )
            case 6 if dims and values.size and name not in dims:
                dataset = dataset.drop_vars(name).assign({name: (dims[1:], values[0], attributes)})
            case kind:
                attributes = dataset.attrs if kind == 9 and dataset.attrs else attributes
                key = one_of(
                    [key for key in attributes if key != "coordinates"] or ["units"]
                )  # xarray could not write it
                attributes[key] = one_of(_ATTRIBUTES)
                if not random.integers(3):
                    del attributes[key]
        yield dataset.drop_encoding()


def damaged_json(original, count, seed):
    """With one entry removed, or replaced by one of another kind."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        inner = whole = copy.deepcopy(original)
        while True:
            key = list(inner if isinstance(inner, dict) else range(len(inner)))[random.integers(len(inner))]
            if not (isinstance(inner[key], dict | list) and inner[key] and random.integers(4)):
                break
            inner = inner[key]
        inner[key] = _JSON[random.integers(len(_JSON))]
        if not random.integers(3):
            del inner[key]
        yield whole


@contextmanager
def promptly(seconds=_CPU_SECONDS):
    """Of this process's own time, so that a busy machine does not matter."""

    def give_up(*_):
        raise SystemExit(f"still reading after {seconds} s")  # no reader catches this

    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def refusals(read, inputs):
    """The messages. Anything but a reading or an InputError fails the test, and so does a reader that hangs."""
    messages = []
    for number, each in enumerate(inputs):
        try:
            with promptly(), warnings.catch_warnings(action="ignore"):
                read(each)
        except InputError as error:
            messages.append(str(error))
        except BaseException as error:
            raise AssertionError(f"damaged input {number}: {each!r:.1500}") from error
    return messages
