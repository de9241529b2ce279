"""A linear system given by a function that returns K and F."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.errors import suggest
from parrel.fe.differences import differentiate_matrix
from parrel.fe.factor import Factor, Unsolvable
from parrel.fe.system import Derivatives, LinearSystem, Pattern, Sparse

# A function may fill one kept matrix again on each call, so no two threads may be in it at once.
_ONE_CALLER = threading.Lock()


class _Parts(NamedTuple):
    stiffness: Sparse  # K
    reader: Sparse  # R
    values: Array  # the entries of K, -F, R and r, in this order

    def pattern(self) -> Pattern:
        (outputs, size), own, read = self.reader.shape, self.stiffness.tocoo(copy=False), self.reader.tocoo()
        rows = (own.row, np.arange(size), size + read.row, size + np.arange(outputs))
        columns = (own.col, np.full(size, size), read.col, np.full(outputs, size))
        return Pattern(size, outputs, np.concatenate(rows, dtype=np.int64), np.concatenate(columns, dtype=np.int64))

    def is_shaped_like(self, other: "_Parts") -> bool:
        return all(
            np.array_equal(mine.indptr, theirs.indptr) and np.array_equal(mine.indices, theirs.indices)
            for mine, theirs in ((self.stiffness, other.stiffness), (self.reader, other.reader))
        )


@dataclass(eq=False)
class FunctionSystem(LinearSystem):
    function: Callable[[Array], Any]  # of one point; raises Unsolvable where it has no answer
    sources: Mapping[str, int | None]  # output -> its unknown, or None for a row that the function returns
    indefinite: bool = False

    def __post_init__(self) -> None:
        self.outputs = tuple(self.sources)

    def matrix(self, x: Array) -> Sparse:
        parts = self._parts(x)
        return parts.pattern().matrix(parts.values)

    def entries(self, x: Array) -> tuple[Pattern, Array]:
        answers: dict[int, _Parts] = {}
        for index, point in enumerate(x):
            with suppress(Unsolvable):
                answers[index] = self._parts(point)
        if not answers:
            raise Unsolvable("the function has no answer at any of these points")
        first = next(iter(answers.values()))
        pattern, width = first.pattern(), first.stiffness.shape[0] + 1
        if all(parts.is_shaped_like(first) for parts in answers.values()):
            values = np.empty((len(x), len(first.values)))
            for index in range(len(x)):
                values[index] = answers.pop(index).values if index in answers else np.nan
            return pattern, values.T
        # Libraries drop entries that happen to be zero, so the pattern may differ from point to point.
        patterns = {index: parts.pattern() for index, parts in answers.items()}
        if any(own.unknowns != pattern.unknowns for own in patterns.values()):
            raise Unsolvable("the number of unknowns changes with the variables")
        places = {index: own.rows * width + own.columns for index, own in patterns.items()}
        union = np.unique(np.concatenate(list(places.values())))
        values = np.full((len(x), len(union)), np.nan)
        for index, parts in answers.items():
            values[index] = 0.0
            values[index, np.searchsorted(union, places[index])] = parts.values
        return Pattern(pattern.unknowns, pattern.outputs, union // width, union % width), values.T

    def derivatives(self, x: Array, scales: Array, order: int) -> Derivatives:
        shape = self.matrix(x).shape

        def matrix_at(point: Array) -> Sparse:
            matrix = self.matrix(point)
            if matrix.shape != shape:
                raise Unsolvable("the number of unknowns changes with the variables")
            return matrix

        return differentiate_matrix(matrix_at, x, scales, order)

    def solve(self, x: Array, unknowns: int = 0) -> Array:
        solutions = np.full((unknowns + len(self.outputs), len(x)), np.nan)
        for index, point in enumerate(x):
            with suppress(Unsolvable):
                factor = Factor(self.matrix(point), self.indefinite)
                if unknowns in (0, len(factor.d)):
                    solutions[:, index] = np.append(factor.d[:unknowns], factor.outputs)
        return solutions

    def _parts(self, x: Array) -> _Parts:
        with _ONE_CALLER:
            returned = self.function(x)
            if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
                raise Unsolvable("the function must return K, F or K, F, {name: row}")
            stiffness = _to_sparse(returned[0], "K")
            size = stiffness.shape[0]
            if stiffness.shape != (size, size) or size == 0:
                raise Unsolvable(f"K must be a square matrix, not of shape {stiffness.shape}")
            load = _to_vector(returned[1], size, "F")
            reader, constants = self._reader(returned[2] if len(returned) == 3 else {}, size)
            return _Parts(stiffness, reader, np.concatenate([stiffness.data, -load, reader.data, constants]))

    def _reader(self, rows: Any, size: int) -> tuple[Sparse, Array]:
        from scipy import sparse

        if not isinstance(rows, Mapping):
            raise Unsolvable("the function's third value must be a dict from names to rows")
        reader, constants = np.zeros((len(self.sources), size)), np.zeros(len(self.sources))
        for index, (name, unknown) in enumerate(self.sources.items()):
            if unknown is not None:
                if not -size <= unknown < size:
                    raise Unsolvable(f"response '{name}' asks for unknown {unknown}; they run from 0 to {size - 1}")
                reader[index, unknown] = 1.0
            elif name not in rows:
                hint = suggest(name, map(str, rows)) if rows else "return one, or give the response an 'unknown'"
                raise Unsolvable(f"the function returns no row for response '{name}'; {hint}")
            else:
                given = rows[name]
                has_constant = isinstance(given, tuple) and len(given) == 2 and not np.isscalar(given[0])
                row, constant = given if has_constant else (given, 0.0)
                reader[index] = _to_vector(row, size, f"the row of '{name}'")
                constants[index] = _to_vector(constant, 1, f"the constant of '{name}'")[0]
        return sparse.csr_array(reader), constants


def _to_sparse(given: Any, name: str) -> Sparse:
    """A copy, with each entry once and in order."""
    from scipy import sparse

    try:
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.atleast_2d(given), copy=True)
        matrix = matrix.astype(float, casting="safe", copy=False)
    except (TypeError, ValueError):
        raise Unsolvable(f"{name} must be a matrix of real numbers, sparse or dense") from None
    matrix.sum_duplicates()
    return matrix


def _to_vector(given: Any, size: int, name: str) -> Array:
    try:
        vector = np.asarray(given.toarray() if hasattr(given, "toarray") else given).astype(float, casting="safe")
    except (TypeError, ValueError):
        raise Unsolvable(f"{name} must hold real numbers") from None
    if vector.size != size or vector.squeeze().ndim > 1:
        raise Unsolvable(f"{name} must hold {size} number(s), but has the shape {vector.shape}")
    return vector.ravel()
