"""KPP's files as one stream of statements, with includes followed, and comments and inlined code left out."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from chemda.errors import InputError, located, suggest
from chemda.io.text import read_text
from chemda.notes import Notes

MOST_DEPTH, MOST_FILES, MOST_BYTES = 10, 200, 20_000_000

_SECTIONS = ("DEFVAR", "DEFRAD", "DEFFIX", "SETVAR", "SETRAD", "SETFIX", "EQUATIONS", "INITVALUES")
# These steer only KPP's own checks, output and generated code.
_OTHER_SECTIONS = ("ATOMS", "CHECK", "FAMILIES", "LOOKAT", "LUMP", "MONITOR", "TRANSPORT")
_OTHER_COMMANDS = (
    *("AUTOREDUCE", "CHECKALL", "DECLARE", "DOUBLE", "DRIVER", "DUMMYINDEX", "EQNTAGS", "FLUX", "FUNCTION", "GRAPH"),
    *("HESSIAN", "INTEGRATOR", "INTFILE", "JACOBIAN", "LANGUAGE", "LOOKATALL", "MEX", "MINVERSION", "REORDER"),
    *("SPARSEDATA", "STOCHASTIC", "STOICHMAT", "STOICMAT", "TRANSPORTALL", "UPPERCASEF90", "USE", "USES"),
    *("WRFCONFORM", "WRITE_ATM", "WRITE_MAT", "WRITE_OPT", "WRITE_SPC", "XGRID", "YGRID", "ZGRID"),
)
_PIECE = re.compile(
    r"(?P<comment>\{[^}]*\}|/\*.*?\*/|(?://|!)[^\n]*)"
    r"|(?P<inline>\#INLINE\b.*?\#ENDINLINE\b)"
    r"|(?P<unclosed>\{|/\*|\#INLINE\b)"
    r"|\#(?P<include>INCLUDE|MODEL)\b[ \t]*(?P<file>\"[^\"\n]*\"|[^\s{;]*)"
    r"|\#(?P<command>\w*)"
    r"|(?P<text><[^<>\n;=]{0,100}>|[^{/!#;<\s][^{/!#;<\n]*|[/<])|(?P<end>;)|\s+",
    re.DOTALL | re.IGNORECASE,
)


@dataclass(frozen=True)
class Statement:
    section: str
    text: str
    place: str


class KppFiles:
    def __init__(self, notes: Notes) -> None:
        self.notes, self.section = notes, ""
        self.files: list[Path] = []
        self._bytes = 0

    def statements(self, path: Path, within: tuple[Path, ...] = ()) -> Iterator[Statement]:
        pending: list[str] = []
        place, line = "", 1
        for piece in _PIECE.finditer(self._read(path)):
            here, line = f"{path}, line {line}", line + piece[0].count("\n")
            if piece["unclosed"]:
                raise InputError(f"{here}: this {piece[0]} is never closed")
            if pending and (piece["include"] or piece["command"] is not None):
                break
            if piece["include"]:
                with located(here):
                    name = piece["file"].strip('"') + ".def" * (piece["include"].upper() == "MODEL")
                    included = self._find(name, (*within, path))
                if included:
                    yield from self.statements(included, (*within, path))
            elif piece["command"] is not None:
                self.section, known = piece["command"].upper(), (*_SECTIONS, *_OTHER_SECTIONS, *_OTHER_COMMANDS)
                if self.section not in known:
                    raise InputError(f"{here}: {piece[0][:40]} is no KPP command. {suggest(self.section[:40], known)}")
            elif piece["inline"] and re.match(r"#INLINE\s+\w+_RCONST", piece[0], re.IGNORECASE):
                self.notes.warn(f"{here}: inlined code is never run, so what this sets must be among the definitions.")
            elif not pending and not piece[0].strip(", "):  # KPP passes over commas between comments
                continue
            elif piece["text"] and self.section in _SECTIONS:
                place = place if pending else here
                pending.append(piece[0])
            elif piece["text"] and (not self.section or (self.section in _OTHER_COMMANDS and "=" in piece[0])):
                raise InputError(f"{here}: '{piece[0][:40]}' is in no section, such as #DEFVAR or #EQUATIONS")
            elif piece["end"] and pending:
                yield Statement(self.section, "".join(pending).strip(), place)
                pending = []
            elif pending:
                pending.append(" ")
        if pending:
            raise InputError(f"{place}: '{''.join(pending).strip()[:60]}' does not end in a semicolon")

    def _read(self, path: Path) -> str:
        self.files.append(path)
        with located(path):
            if not path.is_file():
                raise InputError("there is no such file; check the path")
            self._bytes += path.stat().st_size
            if self._bytes > MOST_BYTES or len(self.files) > MOST_FILES:
                raise InputError(f"a mechanism may have up to {MOST_FILES} files, of {MOST_BYTES // 10**6} MB in all")
            return read_text(path, self.notes, MOST_BYTES, MOST_BYTES).replace("\N{MINUS SIGN}", "-")

    def _find(self, name: str, within: tuple[Path, ...]) -> Path | None:
        """Find an included file beside the including one, or else beside one that includes that.

        KPP's own list of atoms is not needed.
        """
        if len(within) > MOST_DEPTH:
            raise InputError(f"includes are nested more than {MOST_DEPTH} deep")
        for path in (file.parent / name.replace("\\", "/") for file in reversed(within)):
            if os.path.isfile(path):  # noqa: PTH113 (Path's own raises for a name that is too long)
                if any(path.samefile(file) for file in within):
                    raise InputError(f"{name} includes itself")
                return path
        if Path(name).name.lower() in ("atoms", "atoms.kpp"):
            return None
        raise InputError(f"the included file '{name[:100]}' is not in {within[-1].parent}; put it there")
