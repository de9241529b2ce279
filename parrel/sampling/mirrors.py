"""Outputs such as `limit - response`, whose summary follows from another output's and need not be sampled."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.formulas.expressions import Expression
from parrel.formulas.outputs import Outputs
from parrel.sampling.summary import Summary

_SAME_SCALE = 1e-11  # Scales this close differ only by rounding.


class Line(NamedTuple):
    """offset + slope * the output `source`."""

    source: int
    offset: float
    slope: float


# What a part of a formula is: a line, a constant, or None for anything else.
_Value = Line | float | None


def straight_lines(outputs: Outputs) -> dict[int, Line]:
    """The outputs that are a line of one earlier output, which is itself none. The formulas use no variables."""
    known: dict[str, _Value] = {name: float(value) for name, value in outputs.scope.evaluate(np.empty(0)).items()}
    known |= {key: Line(output, 0.0, 1.0) for output, key in enumerate(outputs.keys)}
    lines = {}
    for key, formula in outputs.definitions.items():
        if isinstance(line := _value_of(formula, known), Line):
            known[key] = lines[outputs.keys.index(key)] = line
    return lines


def _value_of(formula: Expression, known: dict[str, _Value]) -> _Value:
    stack: list[_Value] = []
    for kind, item in formula.steps:
        if kind != "apply":
            stack.append(known.get(item) if kind == "name" else float(item))
        elif item == "negate":
            stack[-1] = _combine("*", stack[-1], -1.0)
        elif item in ("+", "-", "*", "/"):
            stack[-2:] = [_combine(item, *stack[-2:])]
        else:
            return None
    return stack[0]


def _combine(operation: str, a: _Value, b: _Value) -> _Value:
    if operation == "-":
        return _combine("+", a, _combine("*", b, -1.0))
    if operation == "/":
        return _combine("*", a, 1 / b) if isinstance(b, float) and b else None
    if isinstance(b, Line):
        a, b = b, a
    if a is None or not isinstance(b, float):
        return None
    if isinstance(a, float):
        return a + b if operation == "+" else a * b
    return a._replace(offset=a.offset + b) if operation == "+" else Line(a.source, a.offset * b, a.slope * b)


def mirrors_among(lines: dict[int, Line], scales: Array) -> dict[int, Line]:
    """The lines whose scaled values are their source's, but for the sign. Rounding or a constant can spoil that."""

    def is_mirror(output: int, line: Line) -> bool:
        (centre, inverse), (source_centre, source_inverse) = scales[output].tolist(), scales[line.source].tolist()
        shift = (line.offset + line.slope * source_centre - centre) * inverse
        return abs(shift) < _SAME_SCALE and math.isclose(abs(line.slope) * inverse, source_inverse, rel_tol=_SAME_SCALE)

    return {output: line for output, line in lines.items() if is_mirror(output, line)}


def with_mirrors(summary: Summary, mirrors: dict[int, Line]) -> Summary:
    """Fill in all but the failures, which depend on the last digit and so are counted."""
    sums = list(summary.sums)
    undefined, least, greatest, histogram = (
        array.copy() for array in (summary.undefined, summary.least, summary.greatest, summary.histogram)
    )
    for output, (source, offset, slope) in mirrors.items():
        sign = 1 if slope > 0 else -1
        sums[output] = [sign**power * total for power, total in enumerate(sums[source], 1)]
        undefined[output], histogram[output] = undefined[source], histogram[source, ::sign]
        least[output], greatest[output] = offset + slope * np.array([least[source], greatest[source]])[::sign]
    return replace(summary, sums=sums, undefined=undefined, least=least, greatest=greatest, histogram=histogram)
