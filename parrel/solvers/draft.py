"""A study drafted from a deck, and its text. Each solver's package has `draft.draft(path) -> Draft`."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from parrel.encoding import narrow
from parrel.errors import InputError
from parrel.formulas.expressions import FUNCTIONS
from parrel.solvers.external.inputs import read_source

# The file's suffix does not tell, since both solvers' decks are often called .inp.
_SIGNS = {
    "calculix": rb"^[ \t]*\*[ \t]*(?:STEP|NODE|ELEMENT|INCLUDE|HEADING|MATERIAL)[ \t]*(?:,|\r|$)",
    "ansys": rb"(?:^|[\r$])[ \t]*(?:/PREP7|/SOLU|/POST|/INP|/BATCH|SOLVE\b|FINI|ET *,|\*GET *,|CDREAD *,|RESUME\b)",
}
_RESERVED = (*FUNCTIONS, "pi", "title", "seed", "extends", "target_beta", "on_failure", "draft")
_COMMENT_WIDTH = 110


class Entry(NamedTuple):
    """One line of a table: a number, text, list or dict, with the comment that stands behind it."""

    value: Any
    comment: str = ""


@dataclass
class Draft:
    solver: str
    deck: Path
    comments: list[str] = field(default_factory=list)  # paragraphs at the top of the file
    variables: dict[str, Entry] = field(default_factory=dict)
    parameters: dict[str, Entry] = field(default_factory=dict)
    model: dict[str, Entry] = field(default_factory=dict)  # keys of [model] beside solver, deck and changes
    changes: list[Entry] = field(default_factory=list)
    responses: dict[str, Entry] = field(default_factory=dict)
    limit_states: dict[str, Entry] = field(default_factory=dict)

    def free_name(self, wanted: str) -> str:
        """A name like this one that formulas can use and that the draft does not have yet."""
        stem = re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_") or "x"
        stem = f"x{stem}" if stem[0].isdigit() else stem
        name, count = stem, 1
        while name in _RESERVED or name in self.variables or name in self.parameters or name in self.responses:
            count += 1
            name = f"{stem}_{count}"
        return name

    def add_variable(self, wanted: str, mean: float, dist: str, cov: float, comment: str) -> str:
        """Returns the name that it got. `cov` is a fraction."""
        name = self.free_name(wanted)
        self.variables[name] = Entry({"dist": dist, "mean": mean, "cov": f"{100 * cov:g}%"}, comment)
        return name

    def text(self) -> str:
        """The study file, to be saved beside the deck."""
        paragraphs = [f"Drafted from {self.deck.name}. Check every line that is marked as a guess.", *self.comments]
        lines = [f"# {line}" for text in paragraphs for line in textwrap.wrap(_one_line(text), _COMMENT_WIDTH)]
        lines += ["draft = true  # every result says that it is a draft until you remove this line"]
        lines += [f"title = {_toml(self.deck.stem)}"]
        lines += [*_table("variables", self.variables), *_table("parameters", self.parameters)]
        lines += _table("model", {"solver": Entry(self.solver), "deck": Entry(self.deck.name), **self.model})
        if self.changes:
            changes = [(f"  {_toml(change.value)},", change.comment) for change in self.changes]
            lines += ["changes = [", *_commented(changes), "]"]
        lines += [*_table("responses", self.responses), *_table("limit_states", self.limit_states)]
        return "\n".join(lines) + "\n"


def draft_study(deck: Path) -> Draft:
    """Raises InputError if the file is no deck of a known solver."""
    content = narrow(read_source(deck))
    for solver, sign in _SIGNS.items():
        if re.search(sign, content, re.IGNORECASE | re.MULTILINE):
            draft: Draft = import_module(f"parrel.solvers.{solver}.draft").draft(deck)
            return draft
    raise InputError(
        f"{deck}: this is neither a CalculiX deck (*STEP) nor an APDL deck (/PREP7, SOLVE); "
        "name the text file that you give to the solver"
    )


def _table(name: str, entries: Mapping[str, Entry]) -> Iterator[str]:
    if entries:
        width = max(len(_key(key)) for key in entries)
        yield f"\n[{name}]" + "  # failure where the value is <= 0" * (name == "limit_states")
        yield from _commented([(f"{_key(k):{width}} = {_toml(e.value)}", e.comment) for k, e in entries.items()])


def _commented(lines: list[tuple[str, str]]) -> list[str]:
    return [f"{text}  # {_one_line(comment)}" if comment else text for text, comment in lines]


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
