"""A validated ANSYS model: the input that parrel writes around the deck, and how responses come back."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parrel.solvers.ansys.deck import DECK_FILE
from parrel.solvers.ansys.log import END_MARK, START_MARK
from parrel.solvers.ansys.settings import AnsysResponse, AnsysSettings
from parrel.solvers.external.crash import RunCrashed, read_log
from parrel.solvers.external.file_fields import read_files
from parrel.solvers.external.model import ExternalModel
from parrel.solvers.external.numbers import read_number
from parrel.solvers.external.template import Template
from parrel.solvers.model import Outcome

RESULT_FILE = "parrel_results.txt"
START_OF_INPUT = f"/COM,{START_MARK}\n".encode()
END_OF_INPUT = b"/EXIT,NOSAVE\n"
UNDEFINED = 2.0**-100  # what APDL gives for a parameter that was never set
_PATH_CHARACTERS = 240


@dataclass(frozen=True, kw_only=True, eq=False)
class AnsysModel(ExternalModel):
    settings: AnsysSettings
    program: str
    job: str
    arguments: tuple[str, ...]
    definitions: Template
    closing: bytes
    outputs: Mapping[str, AnsysResponse]

    def point_input(self, values: Mapping[str, Any]) -> bytes:
        """The commands that solve one point in the current folder and write its parameters."""
        return self.definitions.render(values) + f"/INPUT,{DECK_FILE.replace('.', ',')}\n".encode() + self.closing

    def read(self, folder: Path) -> Outcome:
        lines = iter(read_log(folder, RESULT_FILE).decode(errors="replace").split("\n")[:-1])
        in_files = {name: output for name, output in self.outputs.items() if output.file}
        outcome = read_files(in_files, self.views, folder, self.digits)
        responses = {}
        for name, output in self.outputs.items():
            if output.parameter is None:
                value = outcome.values[name]
            elif (line := next(lines, None)) is None:
                raise RunCrashed(f"MAPDL did not write the parameter {output.parameter}")
            else:
                try:
                    value = read_number(line)
                except ValueError as error:
                    raise RunCrashed(f"the parameter {output.parameter}: {error}") from None
            responses[name] = defined(name, value)
        return outcome._replace(values=responses)


def closing_commands(outputs: Mapping[str, AnsysResponse], is_quiet: bool) -> bytes:
    """What follows the deck: write its parameters, and mark the point's end. `is_quiet` says that it has /NOPR."""
    lines = ["FINISH", "/OUTPUT", *["/GOPR"] * is_quiet]
    if parameters := [output.parameter for output in outputs.values() if output.parameter]:
        lines.append(f"*CFOPEN,{RESULT_FILE.replace('.', ',')}")
        for parameter in parameters:
            # Through a scalar, because *VWRITE of RESULT(2) would write the rest of the array too.
            lines += [f"PARREL_VALUE={parameter}", "*VWRITE,PARREL_VALUE", "(E25.17)"]
        lines.append("*CFCLOS")
    return "\n".join([*lines, f"/COM,{END_MARK}", ""]).encode()


def defined(name: str, value: float) -> float:
    if math.isclose(abs(value), UNDEFINED, rel_tol=1e-4):
        raise RunCrashed(f"response '{name}' is 2^-100, APDL's value for a parameter that was never set")
    return value


def move_to(folder: Path) -> bytes:
    """The commands that give the next point an empty database in its own folder."""
    path = str(folder)
    if not path.isascii() or len(path) > _PATH_CHARACTERS or any(sign in path for sign in "'%$!,"):
        path = f"../{folder.name}"  # all folders of a launch lie side by side
    return b"/CLEAR,NOSTART\n/CWD,'" + os.fsencode(path) + b"'\n"
