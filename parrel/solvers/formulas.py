"""The model of a study without [model]: its formulas."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array
from parrel.formulas.expressions import Expression
from parrel.formulas.scope import Scope
from parrel.solvers.model import ArrayModel


@dataclass(frozen=True, kw_only=True, eq=False)
class FormulaModel(ArrayModel):
    formulas: Mapping[str, Expression]  # each may use the earlier ones

    def evaluate(self, x: Array) -> Array:
        values = self.scope.evaluate(x)
        responses = np.empty((len(self.formulas), len(x)))
        for response, (name, formula) in zip(responses, self.formulas.items(), strict=True):
            response[:] = values[name] = formula.evaluate(values)
        return responses.T


def formula_model(formulas: Mapping[str, Expression], scope: Scope) -> FormulaModel:
    return FormulaModel(
        scope=scope.restrict(name for formula in formulas.values() for name in formula.names),
        responses=tuple(formulas),
        fingerprint={f"formula of {name}": formula.canonical for name, formula in formulas.items()},
        formulas=formulas,
        one_run=False,
    )
