"""[[correlations]], or a matrix in a CSV file -> the mixing matrix of the variables."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from parrel.arrays import Array
from parrel.errors import InputError, suggest
from parrel.probability.inputs import Variable
from parrel.probability.nataf import CorrelationError, cholesky, normal_correlation
from parrel.study.source import Source
from parrel.study.spreadsheet import read_sheet
from parrel.study.table import Schema, Table
from parrel.study.values import Number, to_fraction

# Where it was stated, the two names, and rho.
_Stated = tuple[str, str, str, float]


class _Correlation(Schema):
    between: list[str]
    rho: Number


def read_correlations(
    source: Source, variables: Sequence[Variable]
) -> tuple[dict[tuple[str, str], float], Array | None]:
    owner, given = source.owner("correlations"), source.get("correlations")
    position = {variable.name: index for index, variable in enumerate(variables)}
    if isinstance(given, str):
        stated = _from_sheet(owner.path(given, "correlations"), list(position))
    else:
        stated = _from_tables(owner, given or [])
    pearson: dict[tuple[str, str], float] = {}
    matrix, solve = np.eye(len(variables)), cache(normal_correlation)
    for where, first, second, rho in stated:
        for name in (first, second):
            if name not in position:
                raise InputError(f"{where}: unknown variable '{name}'; {suggest(name, position)}")
        i, j = sorted((position[first], position[second]))
        pair = (variables[i].name, variables[j].name)
        if i == j:
            raise InputError(f"{where}: '{first}' is named twice; name two different variables")
        if not -1 < rho < 1:
            raise InputError(
                f"{where}: rho = {rho:g} between {first} and {second} must lie strictly between -1 and 1; "
                "for full dependence, make one a parameter of the other"
            )
        if pearson.setdefault(pair, rho) != rho:
            raise InputError(f"{where}: {first} and {second} already have rho = {pearson[pair]:g}; keep one value")
        try:
            matrix[i, j] = matrix[j, i] = solve(variables[i].law, variables[j].law, rho)
        except CorrelationError as error:
            raise InputError(f"{where}: rho = {rho:g} is impossible for {first} and {second}: {error}") from None
    pearson = {pair: rho for pair, rho in pearson.items() if rho}
    try:
        return pearson, cholesky(matrix, list(position)) if pearson else None
    except CorrelationError as error:
        raise owner.error(str(error), "correlations") from None


def _from_tables(owner: Table, given: object) -> Iterator[_Stated]:
    if not isinstance(given, list):
        raise owner.error("write each as [[correlations]], with double brackets, or name a CSV file", "correlations")
    for index, item in enumerate(given):
        table = owner.nested(item, f"correlations[{index + 1}]")
        keys = table.parse(_Correlation)
        if len(keys.between) < 2:
            raise table.error('name two or more variables, as in ["R", "S"]', "between")
        for first, second in combinations(keys.between, 2):
            yield table.where(), first, second, keys.rho


def _from_sheet(path: Path, names: list[str]) -> Iterator[_Stated]:
    sheet = read_sheet(
        path,
        lambda cells: any(cell in names for cell in cells[1:]) and sum(map(bool, cells)) > 1,
        "the variables' names along the top and down the side, spelt as in the study",
    )
    (top, header), *rows = sheet.rows
    if not rows:
        raise sheet.error(top, "no row follows the header; add one per variable")
    first = rows[0][1]
    label = next((index for index, cell in enumerate(first) if cell.isidentifier()), 0)
    # A column of words is remarks; one of numbers must belong to a variable.
    numeric = {index for _, cells in rows for index, cell in enumerate(cells) if re.match(r"[-+−(]?[.,]?\d", cell)}
    for line, cells in rows:
        if any(cells[len(header) :]) or len(cells) <= label:
            raise sheet.error(line, "the cells do not match the header; is a decimal comma splitting a number?")
        for index, (column, cell) in enumerate(zip(header, cells, strict=False)):
            if not cell or index == label or not (column in names or index in numeric):
                continue
            try:
                rho = to_fraction(sheet.number_text(cell, line))
            except ValueError as error:
                raise sheet.error(line, f"column {column}: {error}") from None
            if column != cells[label]:
                yield f"{path}: line {line}", cells[label], column, rho
            elif rho != 1:
                raise sheet.error(line, f"the diagonal must be 1, not {cell}; give correlations, not covariances")
