"""What a result says of a mesh field as a whole: its importance, and the pattern that breaks the structure."""

from collections import defaultdict
from collections.abc import Mapping

from parrel.probability.mesh_field import MeshField, field_of
from parrel.problem.result import Result
from parrel.records import ByName, FieldPattern


def gather_modes(fields: Mapping[str, MeshField], result: Result) -> None:
    """Puts each field in the place of its modes."""
    if not fields:
        return
    for limit in result.limit_states.values():
        details = limit.details
        if "importance" in details:
            details["importance"] = _summed(details["importance"])
        if "partial_factors" in details:
            details["partial_factors"] = {k: v for k, v in details["partial_factors"].items() if not field_of(k)}
        for name, found in details.get("sensitivity", {}).items():
            if name in fields:
                # A field's scatter scales all its modes together, but no mode stands for its mean.
                found.update({"mean": None, "std": found["std"] / fields[name].variable.law.moments.std})
        if limit.design_point:
            details["fields"] = {name: _pattern(field, limit.design_point) for name, field in fields.items()}


def _summed(shares: ByName) -> dict[str, float]:
    total: dict[str, float] = defaultdict(float)
    for name, share in shares.items():
        total[field_of(name) or name] += share
    return dict(total)


def _pattern(field: MeshField, point: ByName) -> FieldPattern:
    values = field.at(point)
    return {
        "min": float(values.min()),
        "max": float(values.max()),
        "position_of_min": field.positions[values.argmin()],
        "position_of_max": field.positions[values.argmax()],
    }
