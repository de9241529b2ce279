"""The order in which a looping deck's *VREAD takes the numbers of its table."""

import re
from typing import NamedTuple

from parrel.errors import InputError
from parrel.solvers.ansys.apdl import Statement
from parrel.solvers.ansys.deck import Deck
from parrel.solvers.ansys.settings import TableSettings

_POINTS = -1  # the size that is the number of points


class Order(NamedTuple):
    by_columns: bool = False  # all points' first value comes first; else the first point's values
    skipped: int = 0  # lines before the first number


def reading_order(read: Statement, deck: Deck, settings: TableSettings, columns: int) -> Order:
    """For `*VREAD,X(1,1),name,ext,,LABEL,n1,n2,n3,NSKIP`. The label's first letter runs fastest, through n1 values."""
    array, label = read.field(0).partition("(")[0].upper(), read.field(4).upper() or "IJK"
    shape = next((s.fields[2:] for s in deck.flow if s.name == "*DIM" and s.target == array), [])
    first = read.field(5) or "".join(shape["IJK".find(label[0]) :][:1])
    fast, slow, skipped = (_size(text, deck, settings) for text in (first, read.field(6) or "1", read.field(8) or "0"))
    skipped = max(skipped or 0, 0)
    if fast == slow == columns == settings.rows:
        return Order(_axis_of_points(array, deck) == label[0] and columns > 1, skipped)
    runs_through_points = fast in (_POINTS, settings.rows or _POINTS) and fast != columns
    if columns > 1 and runs_through_points and slow in (columns, None):
        return Order(True, skipped)
    is_one_list = slow == 1 and not runs_through_points
    if columns > 1 and fast not in (columns, None) and not is_one_list:
        raise InputError(
            f"{read.place}: this *VREAD does not take {columns} numbers for each point, as table.columns says; write "
            f"its order and sizes as JIK,{columns},{settings.count or settings.rows or 'NPOINTS'}"
        )
    return Order(False, skipped)


def _size(text: str, deck: Deck, settings: TableSettings) -> int | None:
    """None if only the run can tell."""
    for _ in range(len(deck.flow)):  # through lines such as N=NPOINTS
        if text.upper() == (settings.count or "-").upper():
            return _POINTS
        if re.fullmatch(r"\d+\.?0*", text):
            return int(float(text))
        setting = [statement for statement in deck.flow if statement.target == text.upper()]
        if len(setting) != 1 or setting[0].name != "=" or setting[0].is_edited:
            break
        text = setting[0].field(1)
    return None


def _axis_of_points(array: str, deck: Deck) -> str:
    """In a square table only its use tells: X(I,1) has the points in rows."""
    text = " ".join(statement.text for statement in deck.flow).upper()
    return "J" if re.search(rf"\b{re.escape(array)}\(\s*\d+\s*,\s*[A-Z]", text) else "I"
