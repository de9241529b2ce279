"""The results that can be read, and their components."""

from typing import NamedTuple

from parrel.formulas.reductions import TENSOR, VECTOR
from parrel.study.values import pick

SCALAR: tuple[str, ...] = ("value",)
MOTION = (*VECTOR, "rx", "ry", "rz")  # the rotations are there for U1 beams only
_FRD_TENSOR = (0, 1, 2, 3, 5, 4)  # the .frd file has yz before zx
_FORCES, _MOMENTS = (*VECTOR, "normal", "shear"), (*VECTOR, "torque", "bending")


class Quantity(NamedTuple):
    words: str
    card: str  # the request that prints it
    label: str  # how its block in the .dat file starts
    components: tuple[str, ...]
    field: str = ""  # its block in the .frd file
    field_columns: tuple[int, ...] = (0, 1, 2)  # where that block has the components
    total: str = ""  # the label of the block that TOTALS adds; such a quantity grows with the model's extent
    statistics: tuple[int, ...] = ()  # where a surface's row of statistics has the components


QUANTITIES = {
    "U": Quantity("displacement", "NODEPRINT", "displacements", MOTION, "DISP"),
    "RF": Quantity("reaction plus nodal load", "NODEPRINT", "forces", VECTOR, "FORC", total="total force"),
    "V": Quantity("velocity", "NODEPRINT", "velocities", VECTOR, "VELO"),
    "NT": Quantity("temperature", "NODEPRINT", "temperatures", SCALAR, "NDTEMP", (0,)),
    "RFL": Quantity("heat flow", "NODEPRINT", "heat generation", SCALAR, "RFL", (0,), "total heat generation"),
    "S": Quantity("stress", "ELPRINT", "stresses", TENSOR, "STRESS", _FRD_TENSOR),
    "E": Quantity("strain", "ELPRINT", "strains", TENSOR, "TOSTRAIN", _FRD_TENSOR),
    "ME": Quantity("mechanical strain", "ELPRINT", "mechanical strains", TENSOR, "MESTRAIN", _FRD_TENSOR),
    "PEEQ": Quantity("equivalent plastic strain", "ELPRINT", "equivalent plastic strain", SCALAR, "PE", (0,)),
    "ENER": Quantity("energy density", "ELPRINT", "internal energy density", SCALAR, "ENER", (0,)),
    "HFL": Quantity("heat flux", "ELPRINT", "heat flux", VECTOR, "FLUX"),
    "ELSE": Quantity("internal energy", "ELPRINT", "internal energy", SCALAR, total="total internal energy"),
    "ELKE": Quantity("kinetic energy", "ELPRINT", "kinetic energy", SCALAR, total="total kinetic energy"),
    "EVOL": Quantity("volume", "ELPRINT", "volume", SCALAR, total="total volume"),
    "CSTR": Quantity(
        "contact stress", "CONTACTPRINT", "contact stress", ("pressure", "shear1", "shear2"), "CONTACT", (3, 4, 5)
    ),
    "CDIS": Quantity(
        "contact displacement", "CONTACTPRINT", "relative contact displacement", ("normal", "slip1", "slip2"), "CONTACT"
    ),
    "CF": Quantity("contact force", "CONTACTPRINT", "statistics", _FORCES, statistics=(0, 1, 2, 16, 17)),
    "CFN": Quantity("normal contact force", "CONTACTPRINT", "statistics", _FORCES, statistics=(0, 1, 2, 16, 17)),
    "CFS": Quantity("friction force", "CONTACTPRINT", "statistics", _FORCES, statistics=(0, 1, 2, 16, 17)),
    "SOF": Quantity("section force", "SECTIONPRINT", "statistics", _FORCES, statistics=(0, 1, 2, 16, 17)),
    "SOM": Quantity(
        "section moment about the centroid", "SECTIONPRINT", "statistics", _MOMENTS, statistics=(12, 13, 14, 18, 19)
    ),
}
ALIASES = {"displacement": "U", "DISP": "U", "reaction": "RF", "FORC": "RF", "stress": "S", "strain": "E"}
ALIASES |= {"TOSTRAIN": "E", "temperature": "NT", "NDTEMP": "NT", "velocity": "V"}
ALIASES |= {"CSTRESS": "CSTR", "CDISP": "CDIS", "PE": "PEEQ", "CEEQ": "PEEQ"}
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
