"""The raw values behind a response, before any invariant or maximum is taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from parrel.arrays import Array, Integers, Mask

Place = Literal["node", "integration point", "element", "contact point", "total"]


class State(NamedTuple):
    step: int
    time: float  # total time; the frequency in a harmonic step


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """One quantity of one run. A `Reduction` turns `values` into the response."""

    values: Array  # (states, places, components)
    components: tuple[str, ...]
    states: tuple[State, ...]
    place: Place
    # (places,): the user's number of each place's node or element, and 0 for a total. Several places may
    # share one: an element's integration points, or the top and the bottom of a shell at a node.
    numbers: Integers
    positions: Array | None = None  # (places, 3), undeformed, where the solver's output tells
    # (states, places), if some places have no value in some states, as in a contact that opens. Theirs is 0.
    written: Mask | None = None
    # (pairs, 2): a place's row and an element that it belongs to, for shells and beams expanded into solids.
    origins: Integers | None = None
    sets: Mapping[str, Integers] = field(default_factory=dict)  # of numbers, where only the output names them


def single_precision(whole: Field) -> Field:
    """In half the bytes, for a solver that writes seven digits at most. Extreme magnitudes stay as they are."""
    largest = max(whole.values.max(initial=0), -whole.values.min(initial=0))
    return replace(whole, values=whole.values.astype(np.float32)) if 1e-25 < largest < 1e38 else whole
