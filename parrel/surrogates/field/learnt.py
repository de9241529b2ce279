"""A learnt field on all its places, for the maps of where a structure fails."""

from dataclasses import dataclass

from parrel.arrays import Array, Integers
from parrel.mesh.field import Field
from parrel.surrogates.field.measure import Measure
from parrel.surrogates.field.modes import FieldSurrogate, in_blocks


@dataclass(frozen=True, eq=False)
class LearntField:
    mesh: Field  # the first run's, for its numbers and positions
    measure: Measure
    modes: Array  # (rows, changed components, 1 + modes)
    surrogate: FieldSurrogate
    rows: Integers  # those that can bear on the response
    left_out: Array  # (runs,): each run's response less its prediction from the other runs' fields

    def at_places(self, u: Array) -> Array:
        """(points, dimension) -> (points, places)."""
        return in_blocks(self.modes, self.surrogate.weights.predict(u), self.measure.at_places)
