"""ccx solves shells, beams and plane elements as solids with new nodes. This finds the deck's node for each."""

from typing import NamedTuple

import numpy as np

from parrel.arrays import Integers, Mask
from parrel.mesh.mesh import NO_NUMBERS, Block, locate

_LINES = ("beam", "truss")
# (is a line, nodes of the element) -> for each node of its solid, in the .frd file's order, the element's node
# that it stems from, and its side: - for the bottom, + for the top, and 0 for the middle. A beam's corners are +.
_SOLIDS = {
    (False, 3): ("012012", "---+++"),
    (False, 4): ("01230123", "----++++"),
    (False, 6): ("012012345012345", "---+++---000+++"),
    (False, 8): ("01230123456701234567", "----++++----0000++++"),
    (True, 2): ("01100110", "++++++++"),
    (True, 3): ("02200220121002201210", "+++++++++0+00000+0+0"),
}


class Origins(NamedTuple):
    """One entry for each node of each solid."""

    node: Integers  # in the .frd file
    owner: Integers  # the deck's node
    element: Integers  # the deck's element
    is_outer: Mask  # the mean of these at one owner is the value on the middle surface, or on a beam's axis


class Expansion:
    def __init__(self, blocks: list[Block], layers: dict[int, int]) -> None:
        """`blocks` are the deck's elements that ccx expands, and `layers` counts those of each composite shell."""
        self._blocks, self.layers = blocks, layers
        self._last: tuple[bytes, Origins] | None = None

    def origins(self, text: bytes) -> Origins:
        """From the .frd file's block of elements, which seldom differs from the last run's."""
        last = self._last
        if last is None or last[0] != text:
            self._last = last = (text, self._match(text))
        return last[1]

    def _match(self, text: bytes) -> Origins:
        numbers, starts, counts, nodes = _elements(text)
        numbers, is_first, is_last = self._of_layers(numbers)
        parts = [(NO_NUMBERS, NO_NUMBERS, NO_NUMBERS, np.zeros(0, bool))]
        for block in self._blocks:
            order = np.argsort(block.numbers)
            found = locate(block.numbers[order], numbers)
            solids, rows = np.flatnonzero(found >= 0), order[found[found >= 0]]
            stems, sides = _SOLIDS.get((block.family in _LINES, block.nodes.shape[1]), ("", ""))
            if (counts[solids] != len(stems)).any():
                raise ValueError(
                    f"the .frd file does not hold the {block.type} elements as the solids that ccx 2.20 makes"
                )
            side = np.array(list(sides))
            parts.append(
                (
                    nodes[starts[solids, None] + np.arange(len(stems))].ravel(),
                    block.nodes[rows][:, list(map(int, stems))].ravel(),
                    np.repeat(block.numbers[rows], len(stems)),
                    (((side == "-") & is_first[solids, None]) | ((side == "+") & is_last[solids, None])).ravel(),
                )
            )
        return Origins(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _of_layers(self, numbers: Integers) -> tuple[Integers, Mask, Mask]:
        """Each layer of a composite shell is a solid of its own, and these take the highest numbers in turn."""
        numbers, is_first, is_last = numbers.copy(), np.ones(len(numbers), bool), np.ones(len(numbers), bool)
        if self.layers:
            shells = sorted(self.layers)
            owners = np.repeat(shells, [self.layers[shell] for shell in shells])
            if len(owners) > len(numbers) or np.isin(numbers, shells).any():
                raise ValueError("the .frd file does not hold the layers of the composite shells as ccx 2.20 does")
            rows = np.argsort(numbers)[-len(owners) :]
            numbers[rows] = owners
            is_first[rows], is_last[rows] = np.diff(owners, prepend=0) != 0, np.diff(owners, append=0) != 0
        return numbers, is_first, is_last


def _elements(text: bytes) -> tuple[Integers, Integers, Integers, Integers]:
    """Each element's number, the start and count of its nodes, and all nodes. -1 starts an element, -2 its nodes."""
    words = np.fromstring(text, np.int64, sep=" ") if text else NO_NUMBERS
    marker = words[np.maximum.accumulate(np.where(words < 0, np.arange(len(words)), 0))]
    is_node, heads = (marker == -2) & (words >= 0), np.flatnonzero(words == -1)
    starts = np.cumsum(is_node)[heads]
    return words[heads + 1], starts, np.diff(starts, append=is_node.sum()), words[is_node]
