"""Reads an APDL deck and the files it calls: what they mention, what they assign, what they need."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from parrel.encoding import decode, narrow
from parrel.errors import InputError
from parrel.solvers.external.inputs import Inputs, read_source, shown
from parrel.solvers.external.template import PLACEHOLDER, Placeholder, Template, split
from parrel.solvers.model import digest

LINE_CHARACTERS = 640
_LONGEST_NUMBER = 26
_CODE = re.compile(rb"(?:\{\{.*?\}\}|'[^']*'|[^!])*")
_TEXT_ONLY = re.compile(r"\s*(?:/COM|/TIT|/STI|C\*\*\*)", re.IGNORECASE)
_COMMAND = re.compile(r"(?:'[^']*'|[^$])+")
_ASSIGNMENT = re.compile(r"(\w+)\s*(?:\([^=]*\))?\s*=(.*)")
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*%?")
# MAPDL knows its slash and star commands by their first four characters.
_ASSIGNING = ("*SET", "*GET", "*DO", "*DIM", "*ASK", "*DEL", "*VSC")
_FORMATTED = ("*VRE", "*VWR", "*MWR", "*MSG")
_REPLACING_PARAMETERS = ("/CLE", "RESU", "PARR", "CDRE")


class Command(NamedTuple):
    place: str
    name: str  # its first four characters, in upper case
    fields: list[str]
    next_line: str

    def file_name(self, first: int, default_extension: str = "") -> str:
        name, extension, folder = (text.strip("'") for text in [*self.fields[first:], "", "", ""][:3])
        extension = extension or ("" if "." in Path(name).name else default_extension)
        folder = folder if self.name == "/INP" else ""
        return os.path.normpath(os.path.join(folder, f"{name}.{extension}" if extension else name))


@dataclass
class Script:
    """One file. None marks where the study's parameters must be defined again."""

    pieces: list[bytes | Placeholder | None] = field(default_factory=list)

    def template(self, definitions: Template) -> Template:
        return Template.join(
            part for piece in self.pieces for part in (definitions.pieces if piece is None else (piece,))
        )


class Deck:
    def __init__(self, path: Path, inputs: Inputs) -> None:
        self.name = shown(path, inputs.table)
        self.commands: list[Command] = []
        self.words: dict[str, str] = {}  # in upper case -> where first met; "EI%" starts a built-up name
        self.assigned: dict[str, str] = {}
        self.called: dict[str, tuple[Path, Script]] = {}
        self.placeholder_names: set[str] = set()
        self._folder = path.parent
        self._inputs = inputs
        self._scanned: set[str] = set()
        self._macros = {macro.stem.upper(): macro.name for macro in self._folder.glob("*.mac")}
        self._macros |= {Path(name).stem.upper(): name for name in inputs.files if name.endswith(".mac")}
        self.script = self._read(path, "deck")
        # Whatever else the user supplies may be called in a way that cannot be seen here.
        for name, file in list(inputs.files.items()):
            if name not in self._scanned and isinstance(file.content, bytes | Template):
                raw = narrow(read_source(inputs.sources[name]))
                for word in _WORD.findall("" if b"\0" in raw else decode(PLACEHOLDER.sub(b"0", raw))[0]):
                    self.words.setdefault(word.upper(), name)

    def _read(self, path: Path, kind: str, *, render: bool = True) -> Script:
        name, script = shown(path, self._inputs.table), Script()
        lines = narrow(read_source(path)).splitlines()
        self._inputs.record(f"{kind} {name}", digest(b"\n".join(lines)))
        is_format = False
        for number, raw in enumerate(lines, 1):
            place = f"{name}:{number}"
            match = _CODE.match(raw) if b"!" in raw else None
            code = match[0] if match else raw
            pieces = _guard_signs(split(code, place, self._inputs.scope)) if render else [code]
            if sum(len(p) if isinstance(p, bytes) else _LONGEST_NUMBER for p in pieces) > LINE_CHARACTERS:
                raise InputError(f"{place}: MAPDL cuts lines after {LINE_CHARACTERS} characters; split this one")
            self.placeholder_names.update(n for p in pieces if isinstance(p, Placeholder) for n in p.expression.names)
            text = decode(b"".join(p if isinstance(p, bytes) else b"0" for p in pieces))[0]
            following = lines[number].decode(errors="replace") if number < len(lines) else ""
            names = [] if is_format or _TEXT_ONLY.match(text) else self._scan(text, place, following)
            is_format = bool(names) and names[-1] in _FORMATTED
            if any(command in ("/EXI", *_REPLACING_PARAMETERS) for command in names[:-1]):
                raise InputError(f"{place}: put what follows the '$' on a line of its own")
            if names[-1:] == ["/EXI"]:  # the responses are written after the deck, so it must return
                pieces = [re.sub(rb"(?i)/EXI[^$]*$", b"/EOF", p) if isinstance(p, bytes) else p for p in pieces]
            script.pieces += [*pieces, raw[len(code) :] + b"\n"]
            if names and names[-1] in _REPLACING_PARAMETERS:
                script.pieces.append(None)
        return script

    def _scan(self, text: str, place: str, following: str) -> list[str]:
        """Note what a line's commands do, and return their names."""
        names = []
        for source in filter(None, map(str.strip, _COMMAND.findall(text))):
            if assignment := _ASSIGNMENT.fullmatch(source):
                self.assigned.setdefault(assignment[1].upper(), place)
                names.append("=")
            else:
                head, _, source = source.partition(",")
                fields = [item.strip() for item in source.split(",")]
                command = Command(place, head.strip().upper()[:4], fields, following)
                self._follow(command, head.strip().upper())
                names.append(command.name)
            for word in _WORD.findall(source):
                self.words.setdefault(word.upper(), place)
        return names

    def _follow(self, command: Command, head: str) -> None:
        if command.name in ("*VRE", "*VWR", "*CFO", "*CFC"):
            self.commands.append(command)
        elif command.name in _ASSIGNING:
            self.assigned.setdefault(command.fields[0].partition("(")[0].upper(), command.place)
        elif command.name == "/CWD":
            raise InputError(f"{command.place}: /CWD would leave the run's own folder; remove it")
        elif command.name in ("/INP", "*USE"):
            self._call(command.file_name(0) if command.name == "/INP" else command.fields[0].strip("'"), command)
        elif command.name == "CDRE":
            self._call(command.file_name(1, "cdb"), command, is_code=False)
        if head in self._macros:
            self._call(self._macros[head], command)

    def _call(self, name: str, command: Command, *, is_code: bool = True) -> None:
        """Make a called file part of the model. One that is not there may be written by the deck."""
        inputs = self._inputs
        path = inputs.sources.get(name, self._folder / name)
        if name in self._scanned or not os.path.isfile(path):
            return
        self._scanned.add(name)
        if name.startswith("../"):
            raise InputError(
                f"{command.place}: '{name}' lies outside the run's folder; list it in 'files' of [model], "
                "and name it here without a folder"
            )
        if os.path.isabs(name):
            inputs.watch(path, "include")
        elif not is_code and name not in inputs.files:
            inputs.add_copy(name, path, "deck", kind="include")
        if not is_code:
            return
        script = self._read(path, "include", render=not os.path.isabs(name))
        if not os.path.isabs(name):
            self.called[name] = (path, script)
        elif None in script.pieces:
            raise InputError(f"{command.place}: '{name}' clears or loads parameters; call it by a relative path")


def _guard_signs(pieces: list[bytes | Placeholder]) -> list[bytes | Placeholder]:
    """Brackets around a value next to an operator: pasted bare, -2 would turn x**2 into -(2**2)."""
    guarded = list(pieces)
    for index in range(len(pieces) - 2, 0, -1):
        before, piece, after = pieces[index - 1 : index + 2]
        if not (isinstance(piece, Placeholder) and isinstance(before, bytes) and isinstance(after, bytes)):
            continue
        # A whole number after "-" or "/" may well be part of a file's name.
        follows_operator = not piece.format and before.rstrip().endswith((b"+", b"-", b"*", b"/"))
        if follows_operator or after.lstrip().startswith(b"**"):
            guarded[index : index + 1] = [b"(", piece, b")"]
    return guarded
