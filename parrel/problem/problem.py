"""What a method sees: points go in, responses come out. Ranks, files and restarts stay hidden."""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from parrel.arrays import Array, Integers, Mask
from parrel.formulas.outputs import Outputs
from parrel.parallel.compute import Compute
from parrel.probability.inputs import Inputs
from parrel.progress import Progress
from parrel.sampling.draws import Draws
from parrel.sampling.estimate import estimate
from parrel.sampling.output_function import OutputFunction, Surrogate
from parrel.sampling.summary import Summary
from parrel.sampling.tabulated import tabulated_physical
from parrel.solvers.model import ArrayModel, Model
from parrel.study.table import Table


@dataclass(frozen=True, eq=False)
class Setup:
    """An analysis before any run: enough to check its settings."""

    inputs: Inputs
    model: Model
    outputs: Outputs
    table: Table  # the analysis's own, for errors
    seed: int
    on_failure: str

    @cached_property
    def columns(self) -> Integers:
        """The variables that the model takes."""
        return self.inputs.columns(self.model.scope.variables)

    @cached_property
    def axes(self) -> Integers:
        """The coordinates of u that the model depends on. Surrogates need no others."""
        return self.inputs.axes_of(self.columns)

    @cached_property
    def used_axes(self) -> Integers:
        """Those, and the ones that only the formulas depend on."""
        return np.union1d(self.axes, self.inputs.axes_of(self.inputs.columns(self.outputs.scope.variables)))

    @property
    def allows_unstored_calls(self) -> bool:
        """The model takes whole arrays in this process, so it can be sampled without the farm and the store."""
        return isinstance(self.model, ArrayModel)

    @property
    def allows_millions_of_calls(self) -> bool:
        return isinstance(self.model, ArrayModel) and self.model.block >= 256


class Runs(Protocol):
    """The true model, behind the store."""

    workers: int

    @property
    def responses(self) -> tuple[str, ...]: ...

    def solve(self, x: Array) -> tuple[Array, Integers]:
        """Responses (NaN for a failed run) and an id for each run."""

    def stored(self) -> tuple[Array, Array]:
        """The points and responses of all stored runs."""

    def reason(self, run: int) -> str: ...


class Memory(Protocol):
    """What an analysis decided earlier, so that a resumed one asks for the same points."""

    notes: MutableMapping[str, Any]

    def recall(self, index: int) -> Array | None: ...

    def record(self, index: int, u: Array) -> None:
        """Also forgets every later batch."""


@dataclass(frozen=True, eq=False)
class Batch:
    u: Array  # the points really solved; a resumed study may return the recorded ones
    responses: Array  # (points, model responses)
    values: Array  # (points, outputs.keys)
    g: Array  # (points, limit states and systems)

    @property
    def ok(self) -> Mask:
        return np.asarray(np.isfinite(self.responses).all(axis=1))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Any) -> "Batch":
        return Batch(self.u[rows], self.responses[rows], self.values[rows], self.g[rows])

    def __add__(self, other: "Batch") -> "Batch":
        return Batch(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class ModelInStandardSpace:
    """A cheap model as a function of u."""

    model: ArrayModel
    inputs: Inputs
    columns: Integers

    @property
    def block(self) -> int:
        return self.model.block

    def predict(self, u: Array) -> Array:
        responses = self.model.evaluate(tabulated_physical(self.inputs, u, self.columns))
        if not self.model.one_run:
            return responses
        good = self.model.good_runs(responses)
        return responses if good.all() else np.where(good[:, None], responses, np.nan)


@dataclass(eq=False)
class Problem:
    setup: Setup
    runs: Runs
    memory: Memory
    compute: Compute
    progress: Progress = field(default_factory=Progress)
    # Evaluations of a cheap model that were not stored. A method that makes its own adds them here.
    unstored_calls: int = 0
    rounds: int = 0  # batches that held a point new to this analysis
    _needed: set[int] = field(default_factory=set)
    _crashed_runs: set[int] = field(default_factory=set)
    _proposals: int = 0
    _outputs: Outputs | None = None
    _weights: dict[str, float] = field(default_factory=dict)
    crashed_points: list[Array] = field(default_factory=list)
    least_g: Any = np.inf  # of each limit state, over the runs that succeeded

    @property
    def inputs(self) -> Inputs:
        return self.setup.inputs

    @property
    def dimension(self) -> int:
        return self.inputs.dimension

    @property
    def outputs(self) -> Outputs:
        """A Python model without [responses] shows all its responses only after the first run."""
        if self._outputs is None or self._outputs.responses != self.runs.responses:
            self._outputs = replace(self.setup.outputs, responses=self.runs.responses, weights=self._weights)
        return self._outputs

    @property
    def calls(self) -> int:
        """Distinct points at which this analysis has needed the true model."""
        return len(self._needed) + self.unstored_calls

    @property
    def crashed(self) -> int:
        return len(self._crashed_runs)

    def crash_summary(self) -> str:
        first = self.runs.reason(min(self._crashed_runs))
        return f"{self.crashed} of {len(self._needed)} runs failed (the first: {first})"

    def draws(self, design: str = "random", total: int = 0, stream: int = 0) -> Draws:
        return Draws(self.setup.seed, self.dimension, design, total if design == "lhs" else 0, stream)

    def generator(self, *purpose: int) -> np.random.Generator:
        """For a method's own small random choices."""
        return np.random.default_rng([self.setup.seed, *purpose])

    def run(self, u: Array, *, fixed: bool = False) -> Batch:
        """Solve (points, dimension) on the true model, all at once.

        Points computed from earlier responses are recorded, and on resume the record replaces points
        that differ from it by rounding. Set `fixed` for a design that depends on no response.
        """
        if not fixed:
            recorded = self.memory.recall(self._proposals)
            if recorded is not None and recorded.shape == u.shape and np.allclose(recorded, u, 0, 1e-6):
                u = recorded
            else:
                self.memory.record(self._proposals, u)
            self._proposals += 1
        responses, ids = self.runs.solve(self.inputs.to_physical(u, self.setup.columns))
        before = len(self._needed)
        self._needed.update(ids.tolist())
        self._crashed_runs.update(ids[np.isnan(responses).any(axis=1)].tolist())
        self.rounds += len(self._needed) > before
        self._balance(u, lambda: self._batch(u, responses).g)
        batch = self._batch(u, responses)
        self.crashed_points.extend(u[~batch.ok][:1000])
        self.least_g = np.fmin(self.least_g, np.fmin.reduce(batch.g[batch.ok], axis=0, initial=np.inf))
        return batch

    def _balance(self, u: Array, margins: Callable[[], Array]) -> None:
        """From the first points seen, scale the members of systems to like slopes."""
        if self.setup.outputs.systems and not self._weights and np.ptp(u, axis=0).any():
            for name, g in zip(self.outputs.limit_states, margins().T, strict=False):
                finite = g[np.isfinite(g)] if np.isfinite(g).any() else np.ones(1)
                slope = np.mean(np.abs(finite - np.median(finite))) / np.sqrt(u.var(axis=0).mean())
                self._weights[name] = 1 / float(slope or abs(finite[0]) / 3 or 1)
            self._outputs = None

    def _batch(self, u: Array, responses: Array) -> Batch:
        outputs = self.outputs
        x = self.inputs.to_physical(u, self.inputs.columns(outputs.scope.variables))
        values = outputs.evaluate(x, responses)
        return Batch(u, responses, values, values[:, len(outputs.reported) :])

    def propose(self, choose: Callable[[], Array]) -> Array:
        """The points that `choose` picks, or picked before a restart. Pass them to `run` as fixed.

        For choices that rounding can change altogether, such as the best of many candidates.
        """
        u = self.memory.recall(self._proposals)
        if u is None:
            u = choose()
            self.memory.record(self._proposals, u)
        self._proposals += 1
        return u

    def remember(self, label: str, value: Any) -> Any:
        """The value that `label` had when this analysis first ran."""
        return self.memory.notes.setdefault(label, value)

    def stored(self) -> Batch:
        """The stored runs that the present inputs can reach. Looking at them counts as no call."""
        (x, responses), columns = self.runs.stored(), self.setup.columns
        u = self.inputs.to_standard(x, columns)
        rows = np.flatnonzero(np.abs(u).max(axis=1, initial=0) < 9)
        rows = rows[np.isclose(self.inputs.to_physical(u[rows], columns), x[rows], 1e-14, 0).all(axis=1)]
        return self._batch(u[rows], responses[rows])

    def output_function(self, surrogate: Surrogate | None = None) -> OutputFunction:
        """Outputs as a function of u, through a surrogate or else the model, which must be cheap."""
        if surrogate is None:
            assert isinstance(self.setup.model, ArrayModel)
            surrogate = model = ModelInStandardSpace(self.setup.model, self.inputs, self.setup.columns)
            pilot = self.generator().standard_normal((min(model.block, 64), self.dimension))
            self._balance(pilot, lambda: OutputFunction(model, self.inputs, self.outputs).margins(pilot))
        return OutputFunction(surrogate, self.inputs, self.outputs)

    def sample(
        self, surrogate: Surrogate | None, draws: Draws, samples: int, earlier: Summary | None = None
    ) -> Summary:
        """Monte Carlo as a dask reduction, on a surrogate or on the cheap model (None)."""
        summary = estimate(
            self.output_function(surrogate), draws, samples, self.compute, earlier, self.memory.notes, self.progress
        )
        if surrogate is None:
            self.unstored_calls += samples - (earlier.samples if earlier else 0)
        return summary
