"""Lets a change's formula take a random field's value at each node or element."""

from dataclasses import replace

from parrel.arrays import Integers
from parrel.errors import InputError
from parrel.mesh.field_picks import picks
from parrel.probability.mesh_field import Place
from parrel.solvers.calculix.edits import Edits
from parrel.solvers.calculix.outline import Outline
from parrel.solvers.calculix.rendering import Numbers


def uses_fields(numbers: Numbers, outline: Outline) -> bool:
    return not outline.deck.scope.mesh_fields.keys().isdisjoint(numbers.formula.names)


def with_fields(numbers: Numbers, outline: Outline, edits: Edits, place: Place, members: Integers) -> Numbers:
    fields = outline.deck.scope.mesh_fields
    found = {
        name: picks(fields[name], outline.mesh, place, members) for name in numbers.formula.names if name in fields
    }
    for name, picked in found.items():
        outside, on = int(picked.is_outside.sum()), fields[name].on
        if outside == len(members):
            raise InputError(
                f"{numbers.where}: the field {name} lies on {on}, which has no {place} in common with the "
                f"{numbers.what}; put it on a set that has"
            )
        if outside:
            edits.cautions.append(
                f"{numbers.where}: {outside:,} of the {len(members):,} {place}s of this change lie outside {on}, "
                f"so the field {name} is its mean there"
            )
    return replace(numbers, fields=found)
