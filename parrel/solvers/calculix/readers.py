"""How one response is taken from a finished run. All raise ValueError if it is not there."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from parrel.solvers.calculix.dat import BUCKLING, FREQUENCIES, Block, Entry
from parrel.solvers.calculix.job import Job, same_time
from parrel.solvers.calculix.quantities import INVARIANTS, QUANTITIES, reduce


class Reader(ABC):
    @abstractmethod
    def read(self, job: Job) -> float: ...


@dataclass(frozen=True)
class ModeReader(Reader):
    mode: int
    step: int
    table: int  # among those of its kind, from 0
    tables: int

    def entries(self, job: Job, title: str) -> list[Entry]:
        tables = job.dat.tables(title)
        if len(tables) < self.tables or (self.table > 0 and len(tables) != self.tables):
            raise ValueError(f"the .dat file has {len(tables)} table(s) of modes, not {self.tables}")
        if any(len(entry.ids) != 1 for entry in tables[self.table]):
            raise ValueError("modes by nodal diameter (cyclic symmetry) cannot be read")
        return tables[self.table]


class FrequencyReader(ModeReader):
    def read(self, job: Job) -> float:
        """In cycles per unit of time."""
        for entry in self.entries(job, FREQUENCIES):
            if entry.ids == (self.mode,):
                return entry.values[2]
        raise ValueError(f"mode {self.mode} is not among the frequencies")


class BucklingReader(ModeReader):
    def factors(self, job: Job) -> list[float]:
        """From the lowest up. Negative ones belong to the reversed load and are left out."""
        factors = [entry.values[0] for entry in self.entries(job, BUCKLING)]
        if not all(map(math.isfinite, factors)):
            raise ValueError("a buckling factor is not finite")
        positive = sorted(factor for factor in factors if factor > 0)
        if len(positive) < self.mode:
            raise ValueError(f"ccx found {len(positive)} positive buckling factor(s); ask for more under *BUCKLE")
        return positive

    def read(self, job: Job) -> float:
        return self.factors(job)[self.mode - 1]


@dataclass(frozen=True, kw_only=True)
class StateReader(Reader):
    """One component at some nodes or elements, at the end of a step or over all of it."""

    variable: str
    component: str
    step: int
    number: int | None  # of the node or element
    point: int | None
    reduce: str | None
    over_time: str | None

    @abstractmethod
    def states(self, job: Job, times: list[float]) -> list[list[Entry]]:
        """The rows at each wanted time. `times` are those of the step's increments."""

    def read(self, job: Job) -> float:
        if self.step not in job.times:
            raise ValueError(f"neither the .sta file nor the deck tells when step {self.step} ended")
        values = [self._value(entries, job) for entries in self.states(job, job.times[self.step])]
        return reduce(self.over_time or "max", values)

    def _value(self, entries: list[Entry], job: Job) -> float:
        if self.point is not None:
            entries = [entry for entry in entries if entry.ids[1:] == (self.point,)]
        if not entries:
            raise ValueError(f"ccx wrote no {self.variable} there")
        if len(entries) > 1 and self.reduce is None:
            raise ValueError(f'there are {len(entries)} values; add reduce = "max", "min", "absmax" or "mean"')
        rows = [entry.values for entry in entries]
        if self.variable == "U":
            job.largest_displacement = max(job.largest_displacement, *(max(map(abs, row[:3])) for row in rows))
        is_local = any(entry.is_local for entry in entries)
        if is_local and (self.component not in INVARIANTS or self.reduce == "sum"):
            job.warnings.append(
                f"{self.variable} is printed in a local system; for global axes add GLOBAL=YES to its request"
            )
        if self.reduce == "sum":  # before the component, so that a magnitude is the resultant's
            rows = [[reduce("sum", column) for column in zip(*rows, strict=True)]]
        if self.component in INVARIANTS:
            values = [INVARIANTS[self.component](row) for row in rows]
        else:
            column = QUANTITIES[self.variable].components.index(self.component)
            if any(column >= len(row) for row in rows):
                raise ValueError(f"{self.variable} has no component {self.component} there")
            values = [row[column] for row in rows]
        return reduce(self.reduce or "max", values)


@dataclass(frozen=True, kw_only=True)
class PrintReader(StateReader):
    label: str
    # The sets to look in, each with the tables of modes whose steps do not print it.
    sets: tuple[tuple[str, frozenset[int]], ...]
    is_last_step: bool

    def states(self, job: Job, times: list[float]) -> list[list[Entry]]:
        for name, silent_tables in self.sets:
            blocks = self._in_step(job, job.dat.states(self.label, name, silent_tables), times)
            found = [job.dat.entries(block, self.number) for block in blocks]
            if any(found):
                return found
        raise ValueError(f"the .dat file has no {self.label} there at the end of step {self.step}")

    def _in_step(self, job: Job, blocks: list[Block], times: list[float]) -> list[Block]:
        at_end = [block for block in blocks if same_time(block.time, times[-1])]
        if not at_end or (self.is_last_step and at_end[-1] is not blocks[-1]):
            return []
        others = {step: theirs for step, theirs in job.times.items() if step != self.step}
        if self.over_time:
            start, end = min(times), max(times)
            is_shared = any(min(theirs) <= end and start <= max(theirs) for theirs in others.values())
            chosen = [b for b in blocks if start < b.time < end or same_time(b.time, start) or same_time(b.time, end)]
        else:
            later = (time for step, theirs in others.items() if step > self.step for time in theirs)
            twins = {job.dat.body(block) for block in at_end}
            is_shared = not self.is_last_step and (len(twins) > 1 or times[-1] in later)
            chosen = at_end[-1:]
        if is_shared and len(blocks) > 1:
            raise ValueError(
                f"the .dat file labels results by total time alone, and step {self.step} shares its time "
                "with another; read it with 'field' instead of 'print'"
            )
        return chosen


@dataclass(frozen=True, kw_only=True)
class FieldReader(StateReader):
    nodes: frozenset[int] | None

    def states(self, job: Job, times: list[float]) -> list[list[Entry]]:
        quantity = QUANTITIES[self.variable]
        fields = job.frd.states(quantity.field, self.step)
        # Both files round the time, to six digits at worst.
        if not fields or abs(fields[-1].time - times[-1]) > 1.1e-5 * abs(times[-1]):
            raise ValueError(f"the .frd file has no {quantity.field} at the end of step {self.step}")
        wanted = self.nodes if self.number is None else frozenset({self.number})
        states = []
        for field in fields if self.over_time else fields[-1:]:
            entries = job.frd.entries(field, self.number)
            if wanted is not None:
                entries = [entry for entry in entries if entry.ids[0] in wanted]
                if missing := wanted - {entry.ids[0] for entry in entries}:
                    raise ValueError(
                        f"the .frd file has no {quantity.field} at node {min(missing)}; beams, shells and "
                        "plane elements keep their node numbers only with OUTPUT=2D in the request"
                    )
            if any(len(entry.values) <= max(quantity.field_columns) for entry in entries):
                raise ValueError(f"{quantity.field} has too few columns in the .frd file")
            states.append([Entry(ids, [row[column] for column in quantity.field_columns]) for ids, row, _ in entries])
        return states
