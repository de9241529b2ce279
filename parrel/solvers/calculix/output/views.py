"""The whole fields behind a run's responses, so that another set can be asked for without another run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from parrel.arrays import Integers
from parrel.mesh.field import Field, single_precision
from parrel.mesh.mesh import NO_NUMBERS
from parrel.mesh.view import FieldView, is_extreme
from parrel.solvers.calculix.output.field_reader import FieldReader
from parrel.solvers.calculix.output.job import Job
from parrel.solvers.calculix.output.print_reader import PrintReader
from parrel.solvers.calculix.output.readers import Reader, StateReader
from parrel.solvers.model import digest


class Whole(NamedTuple):
    reader: StateReader
    view: FieldView


def whole_readers(readers: Mapping[str, Reader]) -> dict[str, Whole]:
    """By response."""
    found = {}
    for name, reader in readers.items():
        if isinstance(reader, FieldReader):
            found[name] = _of_frd(reader)
        elif isinstance(reader, PrintReader):
            found[name] = _of_dat(reader)
    return found


def own_parts(readers: Mapping[str, Reader], definitions: Mapping[str, str]) -> dict[str, Whole]:
    """Where each run makes its own mesh, a set is known to that run alone, so only its part is kept."""
    return {
        name: Whole(reader, _view(reader, definitions[name]))
        for name, reader in readers.items()
        if isinstance(reader, StateReader)
    }


def read_fields(wholes: Mapping[str, Whole], job: Job) -> dict[str, Field]:
    """By source. The responses have been read, and no fault in the rest of a field may spoil them."""
    fields: dict[str, Field] = {}
    for reader, view in wholes.values():
        if view.is_kept and view.source not in fields:
            with suppress(ValueError):
                fields[view.source] = single_precision(job.fields.get(reader) or reader.field(job))
    return fields


def _view(reader: StateReader, source: str) -> FieldView:
    states = "harmonic" if reader.reduction.is_harmonic else "every state" if reader.every_state else "last state"
    return FieldView(
        source=f"{reader.variable}, {states}, {source}",
        reduction=reader.reduction,
        is_single=reader.is_single,
        is_kept=reader.every_state or (not reader.is_single and is_extreme(reader.reduction)),
    )


def _named(*sets: Integers | None) -> str:
    return digest(b"/".join(b"all" if members is None else members.tobytes() for members in sets))[:16]


def _of_frd(reader: FieldReader) -> Whole:
    source = f"frd, steps {reader.steps}, {reader.merge if reader.expansion else 'as written'}"
    if reader.nodes is None:
        return Whole(reader, _view(reader, source))
    is_merged = reader.expansion is not None and reader.merge != "keep"
    if is_merged and reader.own_nodes is not reader.nodes:
        # A mean or a sum at a node then depends on the set.
        return Whole(reader, _view(reader, f"{source}, on {_named(reader.nodes, reader.elements, reader.own_nodes)}"))
    view = replace(
        _view(reader, source),
        numbers=reader.own_nodes if reader.expansion else reader.nodes,
        elements=reader.elements,
        owners=reader.nodes,
        needed=None if reader.variable == "CSTR" else reader.needed,
    )
    return Whole(replace(reader, nodes=None, needed=NO_NUMBERS, elements=None, own_nodes=None), view)


def _of_dat(reader: PrintReader) -> Whole:
    where = [[(one.step, one.set, one.turn) for one in choices] for choices in reader.printed]
    source = f"dat, {reader.label}, {where}, times {reader.factor}, point {reader.point}"
    if reader.members is None or reader.place in ("total", "contact point"):
        return Whole(reader, _view(reader, source))
    if any(len(choices) > 1 for choices in reader.printed):
        return Whole(reader, _view(reader, f"{source}, on {_named(reader.members)}"))
    return Whole(replace(reader, members=None), replace(_view(reader, source), numbers=reader.members))
