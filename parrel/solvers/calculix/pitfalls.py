"""Mistakes in a deck that ccx answers with exit status 0 and a wrong number."""

import math
import re
from collections.abc import Iterator

import numpy as np

from parrel.arrays import Array
from parrel.solvers.calculix.deck import REAL, REAL_FORMAT, Card, Deck, Line, literal
from parrel.solvers.calculix.outline import Outline, defined_numbers
from parrel.solvers.external.inputs import Inputs
from parrel.solvers.external.settings import is_tolerated

FIELD_CHARACTERS = 20
_LONG_FIELD = re.compile(r"(?<![^,=])[-+.0-9eEdD]{21,}(?![^,])")
_GLUED = re.compile(f"[^,=]{REAL}|{REAL}[^,]")
_ALIGNED = 1e-5


def check_deck(outline: Outline, inputs: Inputs, tolerate: tuple[str, ...]) -> list[str]:
    """Raises InputError for what is wrong, and returns what is merely doubtful."""
    deck = outline.deck
    for card in deck.cards:
        if card.keyword != "HEADING":
            for line in (card.head, *card.data):
                _check_numbers(line)
            _check_files(card, inputs)
    cautions = []
    for line, problem in (*_load_problems(deck), *_user_beam_problems(outline)):
        if not is_tolerated(problem, tolerate):
            raise line.error(problem)
        cautions.append(f"{line.place}: {problem}")
    if "B31R" in outline.element_types:
        cautions.append("B31R beams can be wrong by a factor of several; use B32R")
    return cautions


def _check_numbers(line: Line) -> None:
    for placeholder in line.placeholders:
        if placeholder.format not in (REAL_FORMAT, "d"):
            raise line.error(f"remove the format ':{placeholder.format}'; reals are written to fit ccx's fields")
    if line.placeholders and _GLUED.search(line.text):
        raise line.error("a placeholder must fill its whole field; move signs and factors inside, as in {{ -1e3 * F }}")
    for text in _LONG_FIELD.findall(line.text):
        meant, read = literal(text), literal(text[:FIELD_CHARACTERS])
        if meant is not None and (read is None or not math.isclose(meant, read, rel_tol=1e-9, abs_tol=1e-300)):
            raise line.error(
                f"ccx reads only {FIELD_CHARACTERS} characters of '{text}', which changes it; "
                f"write {meant:{REAL_FORMAT}}"
            )


def _check_files(card: Card, inputs: Inputs) -> None:
    if card.keyword == "RESTART" and "READ" in card.options:
        raise card.head.error(
            "a restart continues another run, whose steps parrel cannot see; put all steps in the deck"
        )
    for name in re.findall(r",(?:INPUT|FILE)=\"?([^,\"]+)", card.head.text, re.IGNORECASE):
        if name.removeprefix("./") not in inputs.files and "WRITE" not in card.options:
            raise card.head.error(
                f"'{name}' would not be in the run's folder; list it in 'files' of [model], "
                "and name it here without a folder"
            )


def _load_problems(deck: Deck) -> Iterator[tuple[Line, str]]:
    for card in deck.find("CLOAD", "DLOAD", "DSLOAD"):
        if card.options.keys() & {"USER", "SUBMODEL"}:
            continue
        for line in card.data:
            fields = line.fields
            is_pressure = len(fields) > 1 and re.fullmatch(r"P\d?", fields[1])
            if card.keyword == "CLOAD" or is_pressure:
                if len(fields) < 3 or not fields[2]:
                    yield line, "the load has no value, which ccx reads as 0; add it"
                elif len(fields) == 4 and fields[3].isdecimal():
                    yield (
                        line,
                        f"ccx would read the load '{fields[2]},{fields[3]}' as {fields[2]}; write a decimal point",
                    )


def _user_beam_problems(outline: Outline) -> Iterator[tuple[Line, str]]:
    """U1 beams ignore distributed loads, and bend rightly only along their direction line."""
    deck = outline.deck
    cards = [card for card in deck.find("ELEMENT") if card.options.get("TYPE") == "U1"]
    if not cards:
        return
    beams = {number for card in cards for number in defined_numbers(card) or ()}
    for line in (line for card in deck.find("DLOAD") for line in card.data):
        target = line.fields[0]
        if beams & ({int(target)} if target.isdecimal() else outline.element_sets.get(target) or set()):
            yield (
                line,
                "ccx ignores distributed loads on U1 beams; apply their nodal forces and moments with *CLOAD",
            )
    normals = []
    for line, axis, direction in _beam_frames(outline, cards):
        if abs(axis @ direction) > _ALIGNED:
            yield (
                line,
                "U1 beams are wrong unless the direction is normal to every member of the section; correct it",
            )
            return
        normals.append(np.cross(axis, direction))
        if np.linalg.norm(np.cross(normals[0], normals[-1])) > _ALIGNED:
            yield line, "U1 beams bend rightly in one plane only; put every direction in the frame's plane"
            return
    for line in (line for card in deck.find("CLOAD") for line in card.data if normals):
        fields = line.fields
        if len(fields) > 2 and fields[1] in ("1", "2", "3", "4", "5", "6") and literal(fields[2]) != 0:
            freedom = int(fields[1]) - 1
            across = abs(normals[0][freedom % 3])
            if (across if freedom < 3 else 1 - across) > _ALIGNED and not deck.find("TRANSFORM"):
                yield (
                    line,
                    "U1 beams bend rightly in one plane only, that of their direction line, "
                    "and this load leaves it; turn the direction",
                )
                return


def _beam_frames(outline: Outline, cards: list[Card]) -> Iterator[tuple[Line, Array, Array]]:
    """The direction line, unit axis and unit direction of each U1 beam whose geometry can be told."""
    deck = outline.deck
    nodes = {line.fields[0]: _vector(line.fields[1:]) for card in deck.find("NODE") for line in card.data}
    ends = {line.fields[0]: line.fields[1:3] for card in cards for line in card.data}
    for card in deck.find("BEAMSECTION"):
        if len(card.data) < 2:
            continue
        direction = _unit(_vector(card.data[1].fields))
        for number in outline.element_sets.get(card.options.get("ELSET", "")) or ():
            points = [nodes[node] for node in ends.get(str(number), ()) if node in nodes]
            axis = _unit(points[1] - points[0]) if len(points) == 2 else None
            if axis is not None and direction is not None:
                yield card.data[1], axis, direction


def _vector(fields: list[str]) -> Array:
    """NaN where a placeholder stands."""
    return np.array([literal(text) for text in [*fields, "", "", ""][:3]], float)


def _unit(vector: Array) -> Array | None:
    unknown = np.isnan(vector)
    if unknown.sum() == 1 and not vector[~unknown].any():  # along an axis, whatever its length
        return unknown.astype(float)
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else None
