"""Writes girder.inp: a steel girder on three supports, with eight round openings in its web. Units: N, mm, MPa.

python mesh.py [ELEMENTS_ALONG_A_PANEL ELEMENTS_ACROSS FILE]
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path

DEPTH, FLANGE = 600.0, 20.0  # of the web, which is made of square panels, and of each flange
RADII = [0, 190, 226, 198, 123, 0, 123, 198, 226, 190, 0]  # of each panel's opening; the supports have none
BAYS = {"BAY1": (1, 2), "BAY2": (3, 4), "BAY3": (6, 7), "BAY4": (8, 9)}  # the panels that each load lies on
# Elements along a panel's side, and between it and the opening.
SIDE, RINGS = map(int, sys.argv[1:3] or (6, 3))
FILE = Path(sys.argv[3]) if sys.argv[3:] else Path(__file__).with_name("girder.inp")
Place = Callable[[float, float], tuple[float, float]]

nodes: dict[tuple[float, float], int] = {}
elements: list[list[int]] = []
sets: dict[str, list[int]] = {}


def node(x: float, y: float) -> int:
    return nodes.setdefault((round(x, 3) + 0.0, round(y, 3) + 0.0), len(nodes) + 1)


def add(place: Place, columns: int, rows: int, *names: str) -> None:
    """Eight-node elements on the square from 0 to 1, which `place` maps into the girder."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0), (1, 0.5), (0.5, 1), (0, 0.5)]
    for column in range(columns):
        for row in range(rows):
            elements.append([node(*place((column + s) / columns, (row + t) / rows)) for s, t in corners])
            for name in names:
                sets.setdefault(name, []).append(len(elements))


def rectangle(left: float, bottom: float, height: float) -> Place:
    return lambda s, t: (left + DEPTH * s, bottom + height * t)


def quarter(left: float, radius: float, turns: int) -> Place:
    def place(outward: float, along: float) -> tuple[float, float]:
        angle, share = (along - 0.5) * math.pi / 2, outward**2 * 0.6 + outward * 0.4
        point = (1 - share) * radius * complex(math.cos(angle), math.sin(angle)) + share * DEPTH * complex(
            0.5, along - 0.5
        )
        point *= 1j**turns
        return left + DEPTH / 2 + point.real, DEPTH / 2 + point.imag

    return place


for panel, radius in enumerate(RADII):
    left = panel * DEPTH
    for turns in range(4 if radius else 0):
        add(quarter(left, radius, turns), RINGS, SIDE, "WEB")
    if not radius:
        add(rectangle(left, 0, DEPTH), SIDE, SIDE, "STIFFENED")
    add(rectangle(left, -FLANGE, FLANGE), SIDE, 1, "FLANGES")
    add(rectangle(left, DEPTH, FLANGE), SIDE, 1, "FLANGES", *(bay for bay, panels in BAYS.items() if panel in panels))

lines = [
    "** Written by mesh.py. A steel girder on three supports, with eight openings. Units: N, mm, MPa.",
    "*NODE, NSET=ALL",
]
lines += [f"{number}, {x:.7g}, {y:.7g}" for (x, y), number in nodes.items()]
lines += ["*ELEMENT, TYPE=CPS8", *(", ".join(map(str, [number, *ends])) for number, ends in enumerate(elements, 1))]
for name, members in sets.items():
    lines += [f"*ELSET, ELSET={name}"]
    lines += [", ".join(map(str, members[start : start + 12])) for start in range(0, len(members), 12)]
for name, panel in {"LEFT": 0, "PIER": 5, "RIGHT": 10}.items():
    lines += [f"*NSET, NSET={name}", str(node((panel + 0.5) * DEPTH, -FLANGE))]
lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "210000., 0.3"]
for name, thickness in {"WEB": 10.0, "STIFFENED": 60.0, "FLANGES": 200.0}.items():
    lines += [f"*SOLID SECTION, ELSET={name}, MATERIAL=STEEL", str(thickness)]
lines += ["*BOUNDARY", "LEFT, 1, 2", "RIGHT, 2, 2", "*STEP", "*STATIC", "*BOUNDARY", "PIER, 2, 2, 0."]
lines += ["** 0.65 MPa on a flange 200 mm wide is 130 kN/m.", "*DLOAD", *(f"{bay}, P3, 0.65" for bay in BAYS)]
lines += ["*EL FILE", "S", "*END STEP"]
FILE.write_text("\n".join(lines) + "\n")
