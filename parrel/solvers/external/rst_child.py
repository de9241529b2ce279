"""Reads an ANSYS result file into a .npz file. usage: RST QUANTITY STEP NPZ

It runs in a process of its own, because the reader is compiled code that a newer file may crash, and brings VTK.
"""

import sys
import warnings
from typing import Any

import numpy as np

REFUSED = 2  # the exit status when the file opens and has no such answer; the last line printed says why
# Shells, beams, pipes and links, by their numbers. The reader gives one surface of a shell, and nothing of the others.
_STRUCTURAL = {1, 3, 4, 8, 10, 16, 17, 18, 20, 23, 24, 28, 41, 43, 44, 51, 54, 59, 60, 61, 63, 91, 93, 99, 143, 150}
_STRUCTURAL |= {180, 181, 188, 189, 208, 209, 281, 288, 289, 290}
_TENSOR_ORDER = [0, 1, 2, 3, 5, 4]  # ANSYS has yz ahead of xz


class Refused(Exception):
    pass


def _sets(steps: np.ndarray, wanted: str) -> list[int]:
    if wanted == "all" or not len(steps):
        return list(range(len(steps)))
    if wanted == "last":
        return [len(steps) - 1]
    if int(wanted) not in steps:
        raise Refused(f"it has no load step {wanted}, only {', '.join(map(str, np.unique(steps)))}")
    return [int(np.flatnonzero(steps == int(wanted))[-1])]


def _values(result: Any, quantity: str, index: int) -> tuple[np.ndarray, np.ndarray]:
    if quantity == "S":
        nodes, stress = result.nodal_stress(index)
        return nodes, stress[:, _TENSOR_ORDER]
    (nodes, solution), freedoms = result.nodal_solution(index), result.result_dof(index)
    if "UX" not in freedoms:
        raise Refused("it holds no displacements")
    columns = [solution[:, freedoms.index(name)] if name in freedoms else 0 * nodes for name in ("UX", "UY", "UZ")]
    return nodes, np.column_stack(columns)


def read(path: str, quantity: str, step: str) -> dict[str, Any]:
    from ansys.mapdl import reader

    result = reader.read_binary(path)
    header = result._resultheader
    if header["cpxrst"] or header["nSector"] > 1:
        raise Refused("its results are complex or cyclic; have the deck write a table of the amplitudes")
    if quantity == "S" and (kinds := sorted(_STRUCTURAL.intersection(result.mesh.ekey[:, 1].tolist()))):
        raise Refused(
            f"it has elements of type {kinds[0]}, and stress is read for solid and plane elements only; "
            'have the deck write a table, and read that with row = "all"'
        )
    steps = header["ls_table"][:, 0]
    if not (sets := _sets(steps, step)) or (quantity == "S" and not result.available_results["ENS"]):
        raise Refused(f"it holds no {quantity}; check OUTRES in the deck")
    found = [_values(result, quantity, index) for index in sets]
    nodes, values = found[0][0], np.array([one for _, one in found], float)
    # Middle nodes have no stress, and ANSYS marks a freedom that a node lacks with 2^100.
    is_absent = np.isnan(values) if quantity == "S" else np.abs(values) == 2.0**100
    keep = ~is_absent.all(axis=(0, 2))
    if quantity == "U":
        values[is_absent] = 0
    order = np.argsort(result.mesh.nnum)
    rows = order[np.searchsorted(result.mesh.nnum[order], nodes[keep])]
    return {
        "values": values[:, keep],
        "numbers": nodes[keep].astype(np.int64),
        "positions": result.mesh.nodes[rows, :3],
        "steps": steps[sets],
        "times": result.time_values[sets],
        **{f"set {name.upper()}": np.array(members, np.int64) for name, members in result.node_components.items()},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        np.savez(sys.argv[4], **read(*sys.argv[1:4]))
    except Refused as reason:
        print(reason, file=sys.stderr)
        sys.exit(REFUSED)
