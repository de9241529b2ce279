"""The maps as study.h5 holds them: enough to draw them without the deck."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from parrel.arrays import Array, Integers
from parrel.mesh.placed_map import PlacedMap, pick
from parrel.mesh.surface import surface_of
from parrel.store.journal import Record


class Scene(NamedTuple):
    """One limit state's Pf on one response's places."""

    response: str
    limit: str
    place: str
    numbers: Integers  # of the places
    points: Array | None  # (points, 3); without them, `pf` belongs to `numbers`
    pf: Array  # (points,); NaN outside the response's set
    triangles: Integers
    segments: Integers


def save_scenes(maps: Mapping[str, PlacedMap]) -> tuple[dict[str, Any], dict[str, Array]]:
    """A description of each map, and the arrays. Their names end in the index of the map and of its limit state."""
    described, arrays = [], dict[str, Array]()
    for index, (response, placed) in enumerate(maps.items()):
        found = placed.map
        limits = list(found.pf)
        described.append({"response": response, "place": "node" if placed.is_nodal else "element", "limits": limits})
        own = {"numbers": found.numbers, "mean": found.mean, "std": found.std}
        if placed.mesh is not None:
            triangles, segments = surface_of(placed.blocks)
            rows, corners = np.unique(np.concatenate([triangles.ravel(), segments.ravel()]), return_inverse=True)
            own["points"] = placed.mesh.positions[rows]
            own["triangles"] = corners[: triangles.size].reshape(-1, 3).astype(np.int32)
            own["segments"] = corners[triangles.size :].reshape(-1, 2).astype(np.int32)
        elif placed.positions is not None and np.isfinite(placed.positions).all():
            own["points"] = placed.positions
        arrays |= {f"{name}_{index}": array for name, array in own.items()}
        for number, limit in enumerate(limits):
            arrays[f"pf_{index}_{number}"] = pf = found.pf[limit]
            if limit in found.at_design_point:
                arrays[f"at_design_point_{index}_{number}"] = found.at_design_point[limit]
            if placed.mesh is not None:
                arrays[f"surface_pf_{index}_{number}"] = pick(pf, placed.entry_of_nodes(pf)[rows]).astype(np.float32)
    return {"maps": described}, arrays


def load_scenes(record: Record) -> Iterator[Scene]:
    head, arrays = record
    for index, described in enumerate(head["maps"]):
        for number, limit in enumerate(described["limits"]):
            yield Scene(
                described["response"],
                limit,
                described["place"],
                arrays[f"numbers_{index}"],
                arrays.get(f"points_{index}"),
                arrays.get(f"surface_pf_{index}_{number}", arrays[f"pf_{index}_{number}"]).astype(float),
                arrays.get(f"triangles_{index}", np.zeros((0, 3), np.int32)),
                arrays.get(f"segments_{index}", np.zeros((0, 2), np.int32)),
            )
