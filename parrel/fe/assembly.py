"""The equations of a frame, and its displacements, reactions and member forces, as rows over the unknowns.

An Euler-Bernoulli element has three ways to deform: it stretches, bends into an arc, or bends into an
S. Each has a strain b . d and a stiffness k, and the element's matrix is the sum of k b b^T.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from parrel.fe.graph import Value
from parrel.fe.structure import DIRECTIONS, Element, Frame, Freedom

CONSTANT = -1
Row = dict[int, Value]  # unknown, or CONSTANT -> its coefficient
FORCES = ("axial", "shear", "moment")


def weighted(parts: Iterable[tuple[Value, Row]]) -> Row:
    total: Row = {}
    for weight, row in parts:
        if weight != 0:
            for column, value in row.items():
                total[column] = total[column] + weight * value if column in total else weight * value
    return {column: value for column, value in total.items() if value != 0}


class Assembly:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.unknowns: dict[Freedom, int] = {}
        self._ends: dict[tuple[str, int], list[Freedom | None]] = {}
        self._start_forces: dict[tuple[str, int], tuple[Row, Row, Row]] = {}
        # What each degree of freedom must be pushed with, beyond its loads, to hold the displacements.
        self._imbalance: dict[Freedom, list[tuple[Value, Row]]] = defaultdict(list)
        for member, elements in frame.members.items():
            for index, element in enumerate(elements):
                self._add_element(member, index, element)
        for freedom, stiffness in frame.springs.items():
            self._imbalance[freedom].append((stiffness, self.displacement(freedom)))
        for freedom, load in frame.loads.items():
            self._imbalance[freedom].append((-load, {CONSTANT: 1.0}))

    def equations(self) -> list[Row]:
        """K d - F, one row for each unknown."""
        return [weighted(self._imbalance[freedom]) for freedom in self.unknowns]

    def displacement(self, freedom: Freedom) -> Row:
        if freedom in self.frame.supports:
            return {CONSTANT: self.frame.supports[freedom]}
        return {self.unknowns.setdefault(freedom, len(self.unknowns)): 1.0}

    def member_displacement(self, member: str, boundary: int, direction: str) -> Row:
        """At the start of element number `boundary`, or at the end of the last one."""
        index = min(boundary, len(self.frame.members[member]) - 1)
        freedom = self._ends[member, index][3 * (boundary - index) + DIRECTIONS.index(direction)]
        assert freedom is not None
        return self.displacement(freedom)

    def reaction(self, freedom: Freedom) -> Row:
        """What a support or a spring exerts on the frame."""
        if freedom in self.frame.springs:
            return weighted([(-self.frame.springs[freedom], self.displacement(freedom))])
        return weighted(self._imbalance[freedom])

    def force(self, member: str, kind: str, fraction: float) -> Row:
        """Tension and sagging are positive, and the shear is the slope of the moment."""
        elements = self.frame.members[member]
        index = min(int(fraction * len(elements)), len(elements) - 1)
        element, t = elements[index], fraction * len(elements) - index
        axial, shear, moment = self._start_forces[member, index]
        x = element.length * t
        if kind == "moment":
            first, last = element.across
            load = x * x * (first * (1 / 2 - t / 6) + last * (t / 6))
            return weighted([(1.0, moment), (x, shear), (load, {CONSTANT: 1.0})])
        first, last = element.along if kind == "axial" else element.across
        load = x * (first * (1 - t / 2) + last * (t / 2))
        start, sign = (axial, -1.0) if kind == "axial" else (shear, 1.0)
        return weighted([(1.0, start), (load, {CONSTANT: sign})])

    def _add_element(self, member: str, index: int, element: Element) -> None:
        ends: list[Freedom | None] = []
        for node, hinged in zip((element.start, element.end), element.hinges, strict=True):
            # A hinged end turns on its own.
            pivot = f"{node} (hinge of {member})" if hinged else node
            ends += [(node, "x"), (node, "y"), None if element.EI is None else (pivot, "rotation")]
        self._ends[member, index] = ends
        moves = [{} if freedom is None else self.displacement(freedom) for freedom in ends]

        modes = _modes(element)
        stresses = [weighted([(stiffness, weighted(zip(b, moves, strict=True)))]) for stiffness, b in modes]
        (n1, v1, m1), (n2, v2, m2) = _end_loads(element)
        c, s = element.cos, element.sin
        loads = (c * n1 - s * v1, s * n1 + c * v1, m1, c * n2 - s * v2, s * n2 + c * v2, m2)
        one: Row = {CONSTANT: 1.0}
        for position, freedom in enumerate(ends):
            if freedom is not None:
                parts = self._imbalance[freedom]
                parts += [(b[position], stress) for (_, b), stress in zip(modes, stresses, strict=True)]
                parts.append((-loads[position], one))

        stretch, arc, wave = (*stresses, {}, {})[:3]
        self._start_forces[member, index] = (
            weighted([(1.0, stretch), (n1, one)]),
            weighted([(2 / element.length, wave), (-v1, one)]),
            weighted([(1.0, arc), (-1.0, wave), (m1, one)]),
        )


def _modes(element: Element) -> list[tuple[Value, Sequence[Value]]]:
    c, s, inverse = element.cos, element.sin, 1 / element.length
    stretch = (element.EA * inverse, (-c, -s, 0.0, c, s, 0.0))
    if element.EI is None:
        return [stretch]
    bending, cx, sx = element.EI * inverse, 2 * c * inverse, 2 * s * inverse
    return [stretch, (bending, (0.0, 0.0, -1.0, 0.0, 0.0, 1.0)), (3 * bending, (-sx, cx, 1.0, sx, -cx, 1.0))]


def _end_loads(element: Element) -> tuple[tuple[Value, Value, Value], tuple[Value, Value, Value]]:
    """The forces along and across, and the moment, at each end that do the distributed load's work."""
    length, (p1, p2), (q1, q2) = element.length, element.along, element.across
    n1, n2 = length * (2 * p1 + p2) / 6, length * (p1 + 2 * p2) / 6
    if element.EI is None:
        return (n1, length * (2 * q1 + q2) / 6, 0.0), (n2, length * (q1 + 2 * q2) / 6, 0.0)
    return (
        (n1, length * (7 * q1 + 3 * q2) / 20, length * length * (3 * q1 + 2 * q2) / 60),
        (n2, length * (3 * q1 + 7 * q2) / 20, -length * length * (2 * q1 + 3 * q2) / 60),
    )
