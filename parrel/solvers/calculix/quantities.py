"""The results that can be read, and their components."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parrel.study.values import pick

Row = Sequence[float]

SCALAR: tuple[str, ...] = ("value",)
VECTOR = ("x", "y", "z")
MOTION = (*VECTOR, "rx", "ry", "rz")  # the rotations are there for U1 beams only
TENSOR = ("xx", "yy", "zz", "xy", "xz", "yz")
_FRD_TENSOR = (0, 1, 2, 3, 5, 4)  # the .frd file has yz before zx


class Quantity(NamedTuple):
    card: str  # the request that prints it
    label: str  # how its block in the .dat file starts
    components: tuple[str, ...]
    field: str = ""  # its block in the .frd file
    field_columns: tuple[int, ...] = (0, 1, 2)  # where that block has the components
    total: str = ""  # the label of the block that TOTALS adds


QUANTITIES = {
    "U": Quantity("NODEPRINT", "displacements", MOTION, "DISP"),
    "RF": Quantity("NODEPRINT", "forces", VECTOR, "FORC", total="total force"),
    "V": Quantity("NODEPRINT", "velocities", VECTOR, "VELO"),
    "NT": Quantity("NODEPRINT", "temperatures", SCALAR, "NDTEMP", (0,)),
    "RFL": Quantity("NODEPRINT", "heat generation", SCALAR, "RFL", (0,), "total heat generation"),
    "S": Quantity("ELPRINT", "stresses", TENSOR, "STRESS", _FRD_TENSOR),
    "E": Quantity("ELPRINT", "strains", TENSOR, "TOSTRAIN", _FRD_TENSOR),
    "ME": Quantity("ELPRINT", "mechanical strains", TENSOR, "MESTRAIN", _FRD_TENSOR),
    "PEEQ": Quantity("ELPRINT", "equivalent plastic strain", SCALAR, "PE", (0,)),
    "ENER": Quantity("ELPRINT", "internal energy density", SCALAR, "ENER", (0,)),
    "HFL": Quantity("ELPRINT", "heat flux", VECTOR, "FLUX"),
    "ELSE": Quantity("ELPRINT", "internal energy", SCALAR, total="total internal energy"),
    "ELKE": Quantity("ELPRINT", "kinetic energy", SCALAR, total="total kinetic energy"),
    "EVOL": Quantity("ELPRINT", "volume", SCALAR, total="total volume"),
    "CSTR": Quantity("CONTACTPRINT", "contact stress", ("pressure", "shear1", "shear2"), "CONTACT", (3, 4, 5)),
    "CDIS": Quantity("CONTACTPRINT", "relative contact displacement", ("normal", "slip1", "slip2"), "CONTACT"),
}
ALIASES = {"displacement": "U", "DISP": "U", "reaction": "RF", "FORC": "RF", "stress": "S", "strain": "E"}
ALIASES |= {"TOSTRAIN": "E", "temperature": "NT", "NDTEMP": "NT", "velocity": "V"}


def _mises(s: Row) -> float:
    normal = (s[0] - s[1], s[1] - s[2], s[2] - s[0])
    return math.hypot(math.sqrt(0.5) * math.hypot(*normal), math.sqrt(3) * math.hypot(*s[3:6]))


def _principal(s: Row) -> list[float]:
    """From the smallest to the largest."""
    if not all(map(math.isfinite, s)):
        return [math.nan] * 3
    return np.linalg.eigvalsh([[s[0], s[3], s[4]], [s[3], s[1], s[5]], [s[4], s[5], s[2]]]).tolist()


# These do not depend on the coordinate system.
INVARIANTS: Mapping[str, Callable[[Row], float]] = {
    "magnitude": lambda v: math.hypot(*v[:3]),
    "mises": _mises,
    "tresca": lambda s: _principal(s)[2] - _principal(s)[0],
    "max_principal": lambda s: _principal(s)[2],
    "mid_principal": lambda s: _principal(s)[1],
    "min_principal": lambda s: _principal(s)[0],
}
_SPELLINGS = {
    **{f"{letter}{axis}": axis for letter in ("u", "v", "f", "q", "rf") for axis in VECTOR},
    **{f"{letter}{pair}": pair for letter in ("s", "e", "") for pair in TENSOR},
    **{f"{letter}{pair[::-1]}": pair for letter in ("s", "e", "") for pair in TENSOR},
    **{f"rot{axis}": f"r{axis}" for axis in VECTOR},
    **dict.fromkeys(("von mises", "vm", "seqv"), "mises"),
    **dict.fromkeys(("principal1", "p1"), "max_principal"),
    **dict.fromkeys(("principal2", "p2"), "mid_principal"),
    **dict.fromkeys(("principal3", "p3"), "min_principal"),
    **dict.fromkeys(("norm", "resultant"), "magnitude"),
}


def component_name(variable: str, given: int | str | None, in_field: bool) -> str:
    """A number counts the columns as they stand in the file. Raises ValueError."""
    quantity = QUANTITIES[variable]
    columns = list(quantity.components)
    if in_field:
        columns = [name for _, name in sorted(zip(quantity.field_columns, columns, strict=False))]
    choices = list(columns)
    if quantity.components == TENSOR:
        choices += ["mises", "tresca"] * (variable == "S") + [
            "max_principal",
            "mid_principal",
            "min_principal",
        ]
    elif columns[0] == "x":
        choices.append("magnitude")
    if given is None and len(columns) == 1:
        return columns[0]
    if given is None or (isinstance(given, int) and not 1 <= given <= len(columns)):
        raise ValueError(f"{variable} needs a component: 1 to {len(columns)}, or one of {', '.join(choices)}")
    if isinstance(given, int):
        return columns[given - 1]
    return pick(given, choices, {alias: name for alias, name in _SPELLINGS.items() if name in choices}, "component")


def reduce(how: str, values: Sequence[float]) -> float:
    """Whatever is not finite wins, so that it cannot hide behind a maximum."""
    for value in values:
        if not math.isfinite(value):
            return value
    if how in ("sum", "mean"):
        return math.fsum(values) / (len(values) if how == "mean" else 1)
    return min(values) if how == "min" else max(map(abs, values)) if how == "absmax" else max(values)
