"""Seeded damage to the bytes of a file."""

import numpy as np

_INSERTS = (
    b'"',
    b",",
    b";",
    b"\n",
    b"#",
    b"(",
    b"]",
    b"\xff",
    b"\0",
    b"-",
    b"e999",
    b"9" * 20,
    b"=",
    b" ",
    b"%",
    b"\\",
)


def damaged(original, count, seed):
    random = np.random.default_rng(seed)
    for _ in range(count):
        raw = bytearray(original)
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(raw) + 1)
            match random.integers(8):
                case 0:
                    del raw[at:]
                case 1 | 2:
                    del raw[at : at + random.integers(1, 12)]
                case 3 | 4:
                    raw[at : at + 1] = bytes([random.integers(32, 127)])
                case _:
                    raw[at:at] = _INSERTS[random.integers(len(_INSERTS))]
        yield bytes(raw)
