"""The [slurm] table, and the flags of `parrel submit` that override it."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from parrel.errors import InputError
from parrel.study.table import Schema, Table
from parrel.study.values import Count, Whole, describe, to_seconds

DEFAULT_REQUEUES = 20
_SHORTEST_MARGIN, _LONGEST_MARGIN = 15.0, 300.0
# sbatch options that would undo the script's own, and what to write instead.
_RESERVED = {
    **{"ntasks": "set 'tasks'", "cpus-per-task": "set 'cores'", "time": "set 'time'", "signal": "set 'margin'"},
    **{"no-requeue": "set max_requeues = 0", "wrap": "put commands in 'setup'"},
    "array": "one job runs the whole study, so raise 'tasks'",
}


def _to_line(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected text in quotes, not {describe(value)}")
    text = str(value).strip()
    if not text or not text.isprintable():
        raise ValueError(f"expected one line of text without control characters, not {describe(value)}")
    return text


def _to_time(value: Any) -> float:
    if isinstance(value, int | float) or re.fullmatch(r"[\d.\s]+", str(value)):
        raise ValueError(f"SLURM would read {value} as minutes, and parrel as seconds; add a unit, as in '{value} min'")
    if (seconds := to_seconds(value)) < 60:
        raise ValueError(f"SLURM's shortest limit is one minute, not '{value}'")
    return seconds


def _to_margin(value: Any) -> float:
    if not 1 <= (seconds := to_seconds(value)) <= 65535:
        raise ValueError(f"must lie between 1 s and 18 h, not '{value}'")
    return seconds


def _to_memory(value: Any) -> str:
    found = re.fullmatch(r"(\d+) ?([KMGT])(I?B)?|0", _to_line(value).upper())
    if not found:
        raise ValueError(f"expected a whole number with a unit, such as '4G' or '500M', not {describe(value)}")
    return f"{found[1]}{found[2]}" if found[1] else "0"


def _to_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _to_shell_lines(value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError(f"expected a shell command in quotes, such as 'module load mpich', not {describe(value)}")
    return value.replace("\r\n", "\n").strip("\n")


def _to_option(value: Any) -> str:
    found = re.fullmatch(r"--([a-z][a-z0-9-]*)(?:[= ](.+))?", _to_line(value))
    if not found:
        raise ValueError(f"expected one long option of sbatch, such as '--gres=gpu:1', not {describe(value)}")
    if found[1] in _RESERVED:
        raise ValueError(f"--{found[1]} cannot be given here; {_RESERVED[found[1]]}")
    return f"--{found[1]}" + (f"={found[2]}" if found[2] else "")


def _to_launcher(value: Any) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else shlex.split(_to_line(value))
    if not words:
        raise ValueError("expected 'auto', 'none' or a command such as 'srun --mpi=pmix'")
    return tuple(map(_to_line, words))


Line = Annotated[str, BeforeValidator(_to_line)]
Memory = Annotated[str, BeforeValidator(_to_memory)]


class SlurmSettings(Schema):
    aliases: ClassVar[Mapping[str, str]] = {
        **{"ntasks": "tasks", "ranks": "tasks", "ntasks_per_node": "tasks_per_node"},
        **{"cpus_per_task": "cores", "cores_per_solver": "cores", "cores_per_task": "cores"},
        **{"walltime": "time", "queue": "partition", "job_name": "name", "mail_user": "mail"},
        **{"mem": "memory", "mem_per_cpu": "memory_per_core", "set_up": "setup", "licences": "licenses"},
    }

    tasks: Count | None = None
    cores: Count | None = None
    nodes: Count | None = None
    tasks_per_node: Count | None = None
    time: Annotated[float, BeforeValidator(_to_time)] | None = None
    margin: Annotated[float, BeforeValidator(_to_margin)] | None = None
    max_requeues: Whole = DEFAULT_REQUEUES
    name: Line | None = None
    partition: Line | None = None
    account: Line | None = None
    qos: Line | None = None
    constraint: Line | None = None
    reservation: Line | None = None
    licenses: Line | None = None
    mail: Line | None = None
    memory: Memory | None = None
    memory_per_core: Memory | None = None
    setup: Annotated[tuple[Annotated[str, BeforeValidator(_to_shell_lines)], ...], BeforeValidator(_to_list)] = ()
    options: Annotated[tuple[Annotated[str, BeforeValidator(_to_option)], ...], BeforeValidator(_to_list)] = ()
    launcher: Annotated[tuple[str, ...], BeforeValidator(_to_launcher)] = ("auto",)

    @property
    def ranks(self) -> int:
        return self.tasks or (self.nodes or 1) * (self.tasks_per_node or 1)


def default_margin(time: float | None) -> float:
    """How long before its limit a job stops."""
    return _LONGEST_MARGIN if time is None else min(max(time / 20, _SHORTEST_MARGIN), _LONGEST_MARGIN)


def read_settings(table: Table, flags: Mapping[str, Any]) -> SlurmSettings:
    """Flags that are None were not given. `setup` and `options` add to the table's; the others replace."""
    settings = table.parse(SlurmSettings)
    for key, value in flags.items():
        if value is not None:
            # In the place of a file, an error then names the flag.
            place = Path("--option" if key == "options" else f"--{key.replace('_', '-')}")
            try:
                given = getattr(Table({key: value}, place).parse(SlurmSettings), key)
            except InputError as error:
                raise InputError(f"{place}: {str(error).split(': ', 2)[2]}") from None
            added = getattr(settings, key) + given if key in ("setup", "options") else given
            settings = settings.model_copy(update={key: added})
    if problem := _contradiction(settings):
        raise table.error(problem)
    return settings


def _contradiction(settings: SlurmSettings) -> str:
    ranks, nodes, per_node = settings.ranks, settings.nodes, settings.tasks_per_node
    if settings.memory and settings.memory_per_core:
        return "give either 'memory' (per node) or 'memory_per_core', not both"
    if settings.time and settings.margin and settings.margin > settings.time / 2:
        return "'margin' would leave less than half of 'time' for work; lower it"
    if nodes and nodes > ranks:
        return f"{nodes} nodes are more than {ranks} tasks can use; raise 'tasks', or set 'tasks_per_node'"
    if nodes and per_node and nodes * per_node < ranks:
        return f"{ranks} tasks do not fit on {nodes} nodes with {per_node} each; leave one of the three out"
    if settings.launcher == ("none",) and ((nodes or 1) > 1 or (per_node or ranks) < ranks):
        return "without a launcher the job can use one node only; leave 'nodes' and 'tasks_per_node' out"
    return ""
