"""Arithmetic on the random variables, recorded once so that it can be replayed and differentiated.

A value is a plain number or a weighted sum of atoms. Atom 0 is the number one, the next atoms are
the variables, and every later atom is one nonlinear operation on earlier values. Equal operations
share an atom, so a stiffness matrix comes out as a few atoms times constant matrices.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from parrel.arrays import Array
from parrel.formulas.expressions import OPERATIONS, Expression
from parrel.formulas.scope import Scope

Terms = tuple[tuple[int, float], ...]  # (atom, weight), sorted by atom


class Operation(NamedTuple):
    name: str  # a key of OPERATIONS, or "nearest"
    operands: tuple[Terms, ...]
    # For "nearest": the operands are a place's coordinates, then one value for each of these points.
    points: tuple[tuple[float, ...], ...] = ()


class Sum:
    """A value that depends on the variables."""

    __slots__ = ("graph", "weights")

    def __init__(self, graph: Graph, weights: dict[int, float]) -> None:
        self.graph, self.weights = graph, weights

    def __add__(self, other: Value) -> Value:
        weights = dict(self.weights)
        for atom, weight in terms_of(other):
            weights[atom] = weights.get(atom, 0.0) + weight
        weights = {atom: weight for atom, weight in weights.items() if weight != 0}
        return Sum(self.graph, weights) if any(weights) else weights.get(0, 0.0)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Sum):
            (first, a), (second, b) = self._split(), other._split()
            return self.graph.record(Operation("*", (min(a, b), max(a, b)))) * (first * second)
        if other == 0:
            return 0.0
        return Sum(self.graph, {atom: weight * other for atom, weight in self.weights.items()})

    def __rtruediv__(self, other: Value) -> Value:
        factor, terms = self._split()
        return self.graph.record(Operation("/", (terms_of(1.0), terms))) * other * (1 / factor)

    def __truediv__(self, other: Value) -> Value:
        return self * (1 / other if other != 0 else np.inf)

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __rsub__(self, other: Value) -> Value:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def _split(self) -> tuple[float, Terms]:
        """A constant factor and the rest, so that 2 a b and 3 a b share the atom a b."""
        terms = terms_of(self)
        return (terms[0][1], ((terms[0][0], 1.0),)) if len(terms) == 1 else (1.0, terms)


Value: TypeAlias = float | Sum


def terms_of(value: Value) -> Terms:
    return tuple(sorted(value.weights.items())) if isinstance(value, Sum) else ((0, float(value)),)


@dataclass(frozen=True)
class Program:
    """The recorded operations, in order."""

    variables: int
    operations: tuple[Operation, ...]

    @property
    def atoms(self) -> int:
        return 1 + self.variables + len(self.operations)

    def evaluate(self, x: Array) -> Array:
        """(points, variables) -> (atoms, points)."""
        atoms = np.empty((self.atoms, len(x)))
        atoms[0] = 1.0
        atoms[1 : 1 + self.variables] = x.T
        with np.errstate(all="ignore"):
            for row, operation in enumerate(self.operations, 1 + self.variables):
                operands = [add_up(terms, atoms) for terms in operation.operands]
                if operation.name == "nearest":
                    table = np.array(np.broadcast_arrays(*operands))
                    atoms[row] = table[nearest_operand(operation, table), np.arange(len(x))]
                elif isinstance(function := OPERATIONS[operation.name][1], np.ufunc):
                    function(*operands, out=atoms[row])
                else:
                    atoms[row] = function(*operands)
        return atoms


def add_up(terms: Terms, atoms: Array) -> Any:
    parts = [weight if atom == 0 else atoms[atom] if weight == 1 else weight * atoms[atom] for atom, weight in terms]
    return sum(parts[1:], parts[0])


def nearest_operand(operation: Operation, operands: Array) -> Any:
    """Which row of `operands` (operands, samples) a "nearest" operation picks, for each sample."""
    points = np.array(operation.points)
    axes = points.shape[1]
    return axes + np.argmin(((points[:, :, None] - operands[:axes]) ** 2).sum(axis=1), axis=0)


class Graph:
    """Records operations on the variables of a scope."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.names: dict[str, Value] = {name: Sum(self, {atom: 1.0}) for atom, name in enumerate(scope.variables, 1)}
        self._atoms: dict[Operation, int] = {}
        for name, definition in scope.parameters.items():
            self.names[name] = self.value(definition) if isinstance(definition, Expression) else float(definition)

    def record(self, operation: Operation) -> Sum:
        atom = self._atoms.setdefault(operation, 1 + len(self.scope.variables) + len(self._atoms))
        return Sum(self, {atom: 1.0})

    def apply(self, name: str, *operands: Value) -> Value:
        if not any(isinstance(operand, Sum) for operand in operands):
            with np.errstate(all="ignore"):
                return float(OPERATIONS[name][1](*operands))
        match name:
            case "+":
                return operands[0] + operands[1]
            case "-":
                return operands[0] - operands[1]
            case "*":
                return operands[0] * operands[1]
            case "/":
                return operands[0] / operands[1]
            case "negate":
                return -operands[0]
            case "^" if operands[1] == 2:
                return operands[0] * operands[0]
        return self.record(Operation(name, tuple(map(terms_of, operands))))

    def value(self, expression: Expression, local: Mapping[str, Value] | None = None) -> Value:
        stack: list[Value] = []
        for kind, item in expression.steps:
            if kind == "number":
                stack.append(item)
            elif kind == "name":
                stack.append(local[item] if local and item in local else self.names[item])
            else:
                count = OPERATIONS[item][0]
                stack[-count:] = [self.apply(item, *stack[-count:])]
        return stack[0]

    def nearest(self, place: Sequence[Value], points: Array, names: Sequence[str]) -> Value:
        """The value, among `names`, whose point is nearest to `place`."""
        if not any(isinstance(coordinate, Sum) for coordinate in place):
            return self.names[names[int(np.argmin(((points - np.array(place)) ** 2).sum(axis=1)))]]
        operands = (*place, *(self.names[name] for name in names))
        return self.record(Operation("nearest", tuple(map(terms_of, operands)), tuple(map(tuple, points))))

    def program(self, needed: Iterable[Terms]) -> tuple[Program, dict[int, int]]:
        """The operations that the `needed` values depend on, and the new number of each atom kept."""
        first = 1 + len(self.scope.variables)
        kept = {*range(first), *(atom for terms in needed for atom, _ in terms)}
        for operation, atom in reversed(self._atoms.items()):
            if atom in kept:
                kept.update(atom for terms in operation.operands for atom, _ in terms)
        number = {atom: index for index, atom in enumerate(sorted(kept))}
        operations = (
            operation._replace(operands=tuple(renumber(terms, number) for terms in operation.operands))
            for operation, atom in self._atoms.items()
            if atom in kept
        )
        return Program(first - 1, tuple(operations)), number


def renumber(terms: Terms, number: Mapping[int, int]) -> Terms:
    return tuple((number[atom], weight) for atom, weight in terms)
