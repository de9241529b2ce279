"""What a deck does that MAPDL would take otherwise than its author, or that a study's run cannot allow."""

import os
import re
from collections.abc import Collection

from parrel.solvers.ansys.apdl import GAP, Statement
from parrel.solvers.ansys.deck import Deck
from parrel.solvers.external.settings import is_tolerated

_FACTOR = re.compile(rf"\*\*?\s*(?:[-+]?[\d.(]|{re.escape(GAP)}|\w+\(|(?P<name>[^\W\d]\w*))")
_PROSE = re.compile(r"\w\s+\w")
# What *GET can fetch from a node in a structural or thermal analysis.
_NODE_ITEMS = re.compile(
    r"|U|ROT|S|EP..|R?F|D|V|A|TEMP|PRES|VOLT|T[FG]|NL|CONT|BFE|SEND|LOC|ANG|M[XN]LOC|NUM|COUN\w*|NSEL|NXT[HL]"
)
_BUILT_IN = re.compile(r"_\w*|ARG[1-9]|AR[1-9][0-9]")


def check_pitfalls(deck: Deck, study_names: Collection[str], tolerate: tuple[str, ...]) -> None:
    known = {statement.target for statement in deck.flow} | {name.upper() for name in study_names}
    for statement in deck.flow:
        if statement.star_comment:
            _check_star(deck, statement, known)
        if statement.name == "/CWD":
            _check_folder(deck, statement)
        elif statement.name == "NCNV" and statement.field(0) not in ("", "1"):
            deck.revisions.add("unconverged solutions")
        elif statement.name == "*GET" and _asks_a_node_in_vain(statement):
            deck.revisions.add("ignored commands")
    _check_files(deck, tolerate)
    for name, statement in _never_set(deck, known).items():
        deck.cautions.append(
            f"{statement.place}: neither the deck nor the study sets {name}, so MAPDL takes it for 2^-100; "
            "add it to [variables] or [parameters]"
        )


def _asks_a_node_in_vain(get: Statement) -> bool:
    return get.field(1).upper() == "NODE" and not _NODE_ITEMS.fullmatch(get.field(3).upper())


def _never_set(deck: Deck, known: Collection[str]) -> dict[str, Statement]:
    """The names in formulas that nothing gives a value, if the deck has no way to get one unseen."""
    loads = any(statement.is_a("RESUME", "PARRES", "CDREAD", "*ULI", "*CFW", "/SYS", "/PSE") for statement in deck.flow)
    if loads or deck.has_unseen_calls or any("%" in name for name in known):
        return {}
    found: dict[str, Statement] = {}
    for statement in deck.flow:
        if statement in deck.references or statement.name.startswith(("/", "*AB")):
            continue
        formulas = [text for text in statement.fields if statement.name == "=" or re.search(r"\w[-+*/]\w", text)]
        for name in statement.reads.intersection(re.findall(r"\w+", " ".join(formulas).upper())):
            if name not in known and name not in deck.read_unseen and not _BUILT_IN.fullmatch(name):
                found.setdefault(name, statement)
    return dict(sorted(found.items()))


def _check_star(deck: Deck, statement: Statement, known: Collection[str]) -> None:
    factor = _FACTOR.match(statement.star_comment)
    if factor and not _PROSE.search(statement.star_comment) and (not factor["name"] or factor["name"].upper() in known):
        deck.problems.append(
            f"{statement.place}: a blank before '*' starts a comment in APDL, so MAPDL would drop "
            f"'{statement.star_comment[:40]}'; remove the blank, or start a comment with '!'"
        )
    elif not statement.placeholders:
        # It is a comment, and without it MAPDL's warning about stars can only mean a lost factor.
        statement.replace(statement.text.removesuffix(statement.star_comment).encode())


def _check_folder(deck: Deck, statement: Statement) -> None:
    text = statement.field(0).strip("'")
    folder = deck.folder / text
    if "%" in text or (os.path.isdir(folder) and not folder.samefile(deck.folder)):
        deck.problems.append(f"{statement.place}: /CWD would leave the run's own folder; remove it")
    else:
        deck.notes.append(f"{statement.place}: /CWD is left out, because each run has a folder of its own.")
        statement.replace(b"")


def _check_files(deck: Deck, tolerate: tuple[str, ...]) -> None:
    for statement in deck.missing:
        name = deck.references[statement].shown
        if is_tolerated(f"{name}. The /INPUT command is ignored.", tolerate):
            continue
        if statement.blocks:  # it may never be reached, and MAPDL warns if it is
            deck.revisions.add("ignored commands")
        else:
            deck.problems.append(
                f"{statement.place}: there is no file '{name}', and MAPDL would go on without it; "
                "put it beside the deck, or list it in 'files' of [model]"
            )
    for statement, reference in deck.references.items():
        if reference.kind != "write" and os.path.isabs(reference.name) and (writers := deck.writers(reference)):
            deck.cautions.append(
                f"{statement.place}: this reads '{reference.shown}', which every run writes at {writers[0].place}, so "
                "runs at the same time can get each other's; name the file without a folder"
            )


def reroute_exits(deck: Deck, closing: bytes) -> None:
    """The responses are written after the deck, so no /EXIT may end MAPDL before `closing` has run."""
    last = max((i for i, s in enumerate(deck.flow) if not s.is_a("FINISH", "/EXI", "/EOF", "/COM")), default=-1)
    for index, statement in enumerate(deck.flow):
        if statement.name != "/EXI":
            continue
        # /EOF leaves only the file that it stands in, and is not allowed inside *IF or *DO.
        if not statement.blocks and (not statement.is_called or index > last):
            statement.replace(b"/EOF")
        else:
            statement.replace(closing + b"/EXIT,NOSAVE")
            deck.revisions.add("/EXIT in a block or a called file")


def needs_default_job_name(deck: Deck) -> bool:
    """Whether the deck reads a file that MAPDL writes only if the job has its default name, "file"."""
    return any(
        reference.kind in ("data", "results") and reference.name.startswith("file.")
        for reference in deck.references.values()
    )
