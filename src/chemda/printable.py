"""Text from an input, made safe to show."""

import re

# Controls can command a terminal, and the marks of writing direction can make one text pass for another.
_UNSEEN = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Spell out each control character but tab and newline as TOML and JSON do, such as \\u001b."""
    return _UNSEEN.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def one_line(text: str) -> str:
    return printable(re.sub(r"[\t\r\n]+", " ", text))
