"""A frame as a linear system: its entries are a constant sparse map of a few atoms."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from parrel.arrays import Array
from parrel.fe.assembly import CONSTANT, Row
from parrel.fe.elimination import Plan, plan_elimination
from parrel.fe.graph import Graph, Sum, Terms, Value, terms_of
from parrel.fe.jets import differentiate
from parrel.fe.system import Derivatives, LinearSystem, Pattern, Sparse

_ATOM_BYTES = 16_000_000  # for each thread


class FrameSystem(LinearSystem):
    def __init__(
        self,
        graph: Graph,
        equations: Mapping[str, Row],
        outputs: Mapping[str, Row],
        positive: Sequence[tuple[Value, str]],
    ) -> None:
        self.unknown_names, self.outputs = tuple(equations), tuple(outputs)
        size = len(equations)
        places, values = [], []
        for index, row in enumerate((*equations.values(), *outputs.values())):
            for column, value in row.items():
                places.append((index, size if column == CONSTANT else column))
                values.append(terms_of(value))
        rows, columns = np.array(places, dtype=np.int64).reshape(-1, 2).T.copy()
        self.pattern = Pattern(size, len(outputs), rows, columns)

        guards: dict[Terms, str] = {}
        for value, name in positive:
            if isinstance(value, Sum):
                # Scaled, so that the length of every element of a member is one guard.
                guards.setdefault(terms_of(value / abs(terms_of(value)[-1][1])), name)
        self.guard_names = tuple(guards.values())
        values += guards
        self.program, number = graph.program(values)
        self._owners = np.repeat(np.arange(len(values)), [len(terms) for terms in values])
        self._atoms = np.array([number[atom] for terms in values for atom, _ in terms], dtype=np.int64)
        self._weights = np.array([weight for terms in values for _, weight in terms], dtype=float)

    @cached_property
    def _plan(self) -> Plan:
        return plan_elimination(self.pattern, len(self.guard_names), self._owners, self._atoms, self._weights)

    @cached_property
    def _map(self) -> Sparse:
        """Atoms -> the entries, then the guards."""
        from scipy import sparse

        shape = (len(self.pattern.rows) + len(self.guard_names), self.program.atoms)
        return sparse.csr_array((self._weights, (self._owners, self._atoms)), shape=shape)

    def entries(self, x: Array) -> tuple[Pattern, Array]:
        values, guards = np.split(self._map @ self.program.evaluate(x), [len(self.pattern.rows)])
        values[:, ~np.all(guards > 0, axis=0)] = np.nan
        return self.pattern, values

    def not_positive(self, x: Array) -> str:
        """The first quantity that should be above zero at x (variables,) and is not; empty if none."""
        guards = (self._map @ self.program.evaluate(x[None]))[len(self.pattern.rows) :, 0]
        return next((name for name, value in zip(self.guard_names, guards, strict=True) if not value > 0), "")

    def derivatives(self, x: Array, scales: Array, order: int) -> Derivatives:
        from scipy import sparse

        jets, switches = differentiate(self.program, x, order)
        pairs: dict[tuple[int, int], int] = {}
        slopes = [(atom, i, value) for atom, jet in enumerate(jets) for i, value in jet.gradient.items()]
        curvatures = [
            (atom, pairs.setdefault(pair, len(pairs)), value)
            for atom, jet in enumerate(jets)
            for pair, value in jet.hessian.items()
        ]

        def of_entries(triplets: list[tuple[int, int, float]], width: int) -> Sparse:
            atoms, columns, values = np.array(triplets).reshape(-1, 3).T
            of_atoms = sparse.csr_array((values, (atoms.astype(int), columns.astype(int))), (len(jets), width))
            return self._map[: len(self.pattern.rows)] @ of_atoms

        return Derivatives(
            self.pattern,
            of_entries(slopes, len(x)),
            of_entries(curvatures, len(pairs)),
            np.array(list(pairs), dtype=np.int64).reshape(-1, 2),
            tuple(switches),
        )

    def solve(self, x: Array, unknowns: int = 0) -> Array:
        from parrel.fe.elimination_kernel import solve_samples
        from parrel.jit.lanes_kernel import LANES

        step = LANES * max(1, _ATOM_BYTES // (8 * LANES * self.program.atoms))
        parts = []
        for first in range(0, max(len(x), 1), step):
            atoms = self.program.evaluate(x[first : first + step])
            part = np.empty((unknowns + len(self.outputs), atoms.shape[1]))
            solve_samples(self._plan, atoms, part[:unknowns], part[unknowns:])
            parts.append(part)
        return parts[0] if len(parts) == 1 else np.hstack(parts)
