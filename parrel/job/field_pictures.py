"""Two draws of each mesh field and its patterns at the design points, for the .vtu file and the report."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.mesh.field_picks import picks
from parrel.mesh.mesh import Mesh, locate, nodes_of
from parrel.mesh.surface import drawable, surface_of
from parrel.probability.mesh_field import MeshField
from parrel.problem.result import Result
from parrel.report.patterns import BOUNDS


class Patterns(NamedTuple):
    field: MeshField
    mesh: Mesh | None  # the elements that the field lies on
    limits: list[str]
    values: Array  # (2 + limits, places)

    @classmethod
    def of(cls, field: MeshField, mesh: Mesh | None, result: Result, seed: int) -> "Patterns":
        random = np.random.default_rng([seed, *field.variable.name.encode()])
        draws = [dict(zip(field.weights, row, strict=True)) for row in random.standard_normal((2, len(field.weights)))]
        points = {name: limit.design_point for name, limit in result.limit_states.items() if limit.design_point}
        if mesh is not None:
            nodes = np.intersect1d(nodes_of(list(mesh.blocks)), mesh.nodes)
            mesh = replace(mesh, nodes=nodes, positions=mesh.positions_of(nodes))
        values = np.array([field.at(point) for point in (*draws, *points.values())])
        return cls(field, mesh if mesh and drawable(mesh) else None, list(points), values)

    @property
    def named(self) -> dict[str, Array]:
        """meshio does not escape names."""
        words = [re.sub(r"\W", "_", limit) for limit in self.limits]
        endings = [f"_{word}" + f"_{index}" * (words.count(word) > 1) for index, word in enumerate(words, 1)]
        names = ["draw_1", "draw_2", *(f"at_design_point{ending * (len(words) > 1)}" for ending in endings)]
        return dict(zip(names, self.values, strict=True))

    def at_nodes(self) -> Array:
        """(patterns, nodes of the mesh). A node takes the mean of its elements."""
        assert self.mesh is not None
        mesh, field = self.mesh, self.field
        if field.place == "node":
            return np.array(list(map(picks(field, mesh, "node", mesh.nodes).of, self.values)))
        nodes = np.concatenate([locate(mesh.nodes, block.nodes).ravel() for block in mesh.blocks])
        rows = np.concatenate([locate(field.numbers, b.numbers).repeat(b.nodes.shape[1]) for b in mesh.blocks])
        return np.array([np.bincount(nodes, values[rows]) for values in self.values]) / np.bincount(nodes)

    def saved(self, index: int) -> tuple[dict[str, Any], dict[str, Array]]:
        """As study.h5 holds them."""
        field, law = self.field, self.field.variable.law
        points, values = field.positions, self.values
        triangles, segments = np.zeros((0, 3), np.int64), np.zeros((0, 2), np.int64)
        if self.mesh is not None:
            triangles, segments = surface_of(drawable(self.mesh))
            rows = np.union1d(triangles, segments)
            points, values = self.mesh.positions[rows], self.at_nodes()[:, rows]
            triangles, segments = (np.searchsorted(rows, cells) for cells in (triangles, segments))
        # The draws share a scale. A design point's pattern is often fainter, and gets its own.
        reach = np.abs(law.to_normal(values)).max(axis=1).clip(1e-3)
        reach[:2] = reach[:2].max()
        bounds = law.from_normal(np.outer(reach, np.linspace(-1, 1, BOUNDS)))
        arrays = {"points": points, "triangles": triangles, "segments": segments, "values": values, "bounds": bounds}
        described = {"name": field.variable.name, "unit": field.variable.unit, "index": index, "limits": self.limits}
        return described, {f"field_{key}_{index}": array for key, array in arrays.items()}
