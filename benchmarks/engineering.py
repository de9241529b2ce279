"""Smooth engineering models of 6 to 150 variables, for judging `auto`.

Each takes an array (points, variables) and returns g. `python benchmarks/engineering.py` recomputes the references,
by importance sampling around the design point with SciPy's laws and none of parrel's code.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

Array = np.ndarray
Law = tuple[str, float, float]  # its name, mean and cov
N, LN, GUMBEL = "normal", "lognormal", "gumbel"


class Structure(NamedTuple):
    name: str
    laws: list[Law]
    g: Callable[[Array], Array]
    pf: float
    correlations: dict[tuple[int, int], float] = {}  # noqa: RUF012  (Pearson's, between like laws)


def _alike(variables: range, rho: float) -> dict[tuple[int, int], float]:
    return dict.fromkeys(combinations(variables, 2), rho)


def _fading(variables: range, length: float) -> dict[tuple[int, int], float]:
    return {(i, j): math.exp((i - j) / length) for i, j in combinations(variables, 2)}


def _solve(parts: Array, factors: Array, forces: Array) -> Array:
    """K = the sum of factors (points, parts) times parts (parts, dofs, dofs)."""
    return np.linalg.solve(np.tensordot(factors, parts, 1), forces[..., None])[..., 0]


def _members(nodes: list[tuple[float, float]], ends: list[tuple[int, int]]) -> tuple[Array, Array]:
    """Each plane member's stiffness matrix for EA = 1 and for EI = 1, with three freedoms to a node."""
    axial, bending = np.zeros((2, len(ends), 3 * len(nodes), 3 * len(nodes)))
    for member, (a, b) in enumerate(ends):
        length = math.dist(nodes[a], nodes[b])
        c, s = np.subtract(nodes[b], nodes[a]) / length
        stretch, turns = np.zeros(3 * len(nodes)), np.zeros((2, 3 * len(nodes)))
        moves = [3 * a, 3 * a + 1, 3 * b, 3 * b + 1]
        stretch[moves], turns[:, moves] = (-c, -s, c, s), np.array([-s, c, s, -c]) / length
        turns[0, 3 * a + 2] = turns[1, 3 * b + 2] = 1
        axial[member] = np.outer(stretch, stretch) / length
        bending[member] = turns.T @ np.array([[4, 2], [2, 4]]) @ turns / length
    return axial, bending


def _warren_parts() -> Array:
    nodes = [(2.0 * index, 2.0 * (index % 2)) for index in range(13)]
    chords, diagonals = [(i, i + 2) for i in range(11)], [(i, i + 1) for i in range(12)]
    axial = _members(nodes, chords + diagonals)[0]
    free = [dof for dof in range(39) if dof % 3 < 2 and dof not in (0, 1, 37)]
    return np.array([axial[:11].sum(axis=0), axial[11:].sum(axis=0)])[:, free][:, :, free]


_WARREN = _warren_parts()


def warren_truss(x: Array) -> Array:
    forces = np.zeros((len(x), 23))
    forces[:, 1::4] = -x[:, 4:]
    return 0.125 + _solve(_WARREN, x[:, :2] * x[:, 2:4], forces)[:, 11]


def _storey_parts() -> Array:
    nodes = [(7.0 * bay, 3.6 * floor) for floor in range(5) for bay in range(3)]
    columns = [(i, i + 3) for i in range(12)]
    girders = [(i, i + 1) for i in range(3, 15) if i % 3 < 2]
    axial, bending = _members(nodes, columns + girders)
    groups = [range(3 * floor, 3 * floor + 3) for floor in range(4)] + [range(12, 16), range(16, 20)]
    return np.array([kind[list(group)].sum(axis=0)[9:, 9:] for kind in (bending, axial) for group in groups])


_STOREYS = _storey_parts()


def storey_frame(x: Array) -> Array:
    moduli = np.tile(x[:, [0, 0, 0, 0, 1, 1]], 2)
    forces = np.zeros((len(x), 36))
    forces[:, ::9] = x[:, 14:]
    return 0.036 - _solve(_STOREYS, moduli * x[:, 2:14], forces)[:, 27]


_TEN_NODES = [(0.0, 0.0), (0.0, 9.0), (9.0, 0.0), (9.0, 9.0), (18.0, 0.0), (18.0, 9.0)]
_TEN_ENDS = [(0, 2), (1, 3), (2, 4), (3, 5), (2, 3), (4, 5), (0, 3), (1, 2), (2, 5), (3, 4)]
_TEN_FREE = [6, 7, 9, 10, 12, 13, 15, 16]
_TEN = _members(_TEN_NODES, _TEN_ENDS)[0][:, _TEN_FREE][:, :, _TEN_FREE]


def braced_bar_stress(x: Array) -> Array:
    forces = np.zeros((len(x), 8))
    forces[:, [1, 5]] = -x[:, 10:12]
    moved = _solve(_TEN, x[:, :10], forces)
    return x[:, 12] - (moved[:, 0] - moved[:, 1]) / 18


def steel_column(x: Array) -> Array:
    strength, dead, live, snow, width, flange, depth, bow, modulus = x.T
    load, euler = dead + live + snow, math.pi**2 * modulus * width * flange * depth**2 / (2 * 7500**2)
    return strength - load * (1 / (2 * width * flange) + bow / (width * flange * depth) * euler / (euler - load))


def tube(x: Array) -> Array:
    wall, diameter, first_arm, second_arm, first, second, pull, torque, strength = x.T
    bore = diameter - 2 * wall
    area, inertia = math.pi / 4 * (diameter**2 - bore**2), math.pi / 64 * (diameter**4 - bore**4)
    normal = (pull + 0.09 * first + 0.17 * second) / area
    normal += (first * first_arm + second * second_arm) * diameter / (2 * inertia)
    return strength - np.sqrt(normal**2 + 3 * (torque * diameter / (4 * inertia)) ** 2)


def tuned_equipment(x: Array) -> Array:
    """The peak force in a light oscillator that stands on a heavy one of like frequency, under white noise."""
    mass, own_mass, spring, own_spring, damping, own_damping, capacity, intensity = x.T
    slow, own = np.sqrt(spring / mass), np.sqrt(own_spring / own_mass)
    frequency, ratio = (slow + own) / 2, (damping + own_damping) / 2
    coupling = damping * own_damping * (4 * ratio**2 + ((slow - own) / frequency) ** 2) + own_mass / mass * ratio**2
    square = math.pi * intensity / (4 * own_damping * own**3) * ratio * own_damping / coupling
    square *= (damping * slow**3 + own_damping * own**3) * slow / (4 * ratio * frequency**4)
    return capacity - 3 * own_spring * np.sqrt(square)


def concrete_beam(x: Array) -> Array:
    steel, yielding, concrete, width, depth, dead, live, model = x.T
    return model * steel * yielding * (depth - 0.59 * steel * yielding / (concrete * width)) / 1e6 - dead - live


def footing(x: Array) -> Array:
    cohesion, degrees, weight, depth, vertical, horizontal = x.T
    friction, tilt = np.radians(degrees), np.arctan(horizontal / vertical)
    surcharge = np.exp(math.pi * np.tan(friction)) * np.tan(math.pi / 4 + friction / 2) ** 2
    width, inclined = 2.2 - horizontal / vertical, (1 - 2 * tilt / math.pi) ** 2
    pressure = (cohesion * (surcharge - 1) / np.tan(friction) + weight * depth * surcharge) * inclined
    pressure += weight * width * (surcharge - 1) * np.tan(friction) * (1 - tilt / friction) ** 2
    return pressure * width - vertical


def crack_growth(x: Array) -> Array:
    initial, log_rate, exponent, stress, geometry, toughness = x.T
    critical, power = (toughness / (3 * geometry * stress)) ** 2 / math.pi, 1 - exponent / 2
    driving = np.exp(log_rate) * (geometry * stress * math.sqrt(math.pi)) ** exponent
    return (critical**power - initial**power) / (power * driving) - 3e5


def _second_differences(points: int) -> Array:
    return np.diff(np.eye(points), 2, axis=0)


def bedded_beam(x: Array) -> Array:
    """Settlement under the middle of three columns, on 48 springs."""
    bending = _second_differences(48).T @ _second_differences(48) / 0.5**3
    forces = np.zeros((len(x), 48))
    forces[:, [8, 24, 39]] = x[:, 49:]
    matrices = x[:, 48, None, None] * bending + x[:, :48, None] * np.eye(48)
    return 0.027 - np.linalg.solve(matrices, forces[..., None])[:, 24, 0]


def stepped_column(x: Array) -> Array:
    """The buckling load of a pinned column of 20 pieces."""
    curvature, roots = _second_differences(22)[:, 1:-1] * -((21 / 6) ** 2), np.sqrt(x[:, :20])
    return np.linalg.eigvalsh(roots[:, :, None] * curvature * roots[:, None, :])[:, 0] - x[:, 20] - x[:, 21]


def tower_frequency(x: Array) -> Array:
    drift = np.eye(15) - np.eye(15, k=-1)
    scaled = np.sqrt(x[:, :15, None]) * drift / np.sqrt(x[:, None, 15:])
    return np.linalg.svd(scaled, compute_uv=False)[:, -1] / (2 * math.pi) - 0.62


def mast(x: Array) -> Array:
    """The sway of a cantilever of 100 pieces under 50 loads."""
    sections, loads = (np.arange(100) + 0.5) * 0.3, (np.arange(50) + 1) * 0.6
    moments = x[:, 100:] @ np.maximum(loads[:, None] - sections, 0)
    return 0.305 - 0.3 * (moments / x[:, :100]) @ (30 - sections)


STRUCTURES = [
    Structure(
        "Warren truss",
        [*2 * [(LN, 2.1e11, 0.1)], (LN, 2e-3, 0.1), (LN, 1e-3, 0.1), *6 * [(GUMBEL, 5e4, 0.15)]],
        warren_truss,
        6.042e-4,
    ),
    Structure(
        "storey frame",
        [(N, 2.4e7, 0.09), (N, 2.2e7, 0.09)]
        + [(LN, inertia, 0.15) for inertia in (0.012, 0.010, 0.008, 0.006, 0.014, 0.010)]
        + [(LN, area, 0.12) for area in (0.38, 0.35, 0.31, 0.27, 0.36, 0.30)]
        + [(LN, load, 0.35) for load in (70, 90, 110, 70)],
        storey_frame,
        6.561e-4,
        {(0, 1): 0.8}
        | _alike(range(2, 14), 0.15)
        | {(i, i + 6): 0.9 for i in range(2, 8)}
        | _alike(range(14, 18), 0.5),
    ),
    Structure(
        "braced bar's stress",
        [*10 * [(LN, 6.5e-3, 0.12)], *2 * [(GUMBEL, 0.33, 0.1)], (LN, 175, 0.07)],
        braced_bar_stress,
        9.805e-9,
    ),
    Structure(
        "steel column",
        [
            (LN, 400, 0.0875),
            (N, 5e5, 0.1),
            (GUMBEL, 6e5, 0.15),
            (GUMBEL, 6e5, 0.15),
            (LN, 260, 0.02),
            (LN, 20, 0.1),
            (LN, 300, 0.02),
            (N, 30, 0.33),
            (LN, 2.1e5, 0.1),
        ],
        steel_column,
        1.389e-4,
    ),
    Structure(
        "tube",
        [
            (N, 5, 0.04),
            (N, 42, 0.02),
            (N, 120, 0.02),
            (N, 60, 0.02),
            (N, 3e3, 0.15),
            (N, 3e3, 0.15),
            (GUMBEL, 1.2e4, 0.2),
            (LN, 4e5, 0.2),
            (LN, 260, 0.1),
        ],
        tube,
        1.465e-4,
        {(4, 5): 0.4},
    ),
    Structure(
        "tuned equipment",
        [
            (LN, 1.5, 0.1),
            (LN, 0.01, 0.1),
            (LN, 1, 0.2),
            (LN, 0.01, 0.2),
            (LN, 0.05, 0.4),
            (LN, 0.02, 0.5),
            (LN, 15, 0.1),
            (LN, 100, 0.1),
        ],
        tuned_equipment,
        4.795e-3,
    ),
    Structure(
        "concrete beam",
        [
            (N, 2500, 0.02),
            (LN, 550, 0.06),
            (LN, 33, 0.18),
            (N, 300, 0.02),
            (N, 550, 0.03),
            (N, 170, 0.1),
            (GUMBEL, 90, 0.3),
            (LN, 1.05, 0.08),
        ],
        concrete_beam,
        2.107e-7,
    ),
    Structure(
        "footing",
        [(LN, 12, 0.3), (LN, 27, 0.1), (N, 18, 0.06), (N, 1, 0.1), (N, 600, 0.12), (GUMBEL, 60, 0.3)],
        footing,
        3.321e-3,
        {(0, 1): -0.4},
    ),
    Structure(
        "crack growth",
        [(LN, 5e-4, 0.4), (N, -26, 0.018), (N, 3.1, 0.03), (LN, 60, 0.12), (N, 1.12, 0.05), (LN, 90, 0.15)],
        crack_growth,
        1.214e-8,
        {(1, 2): -0.7},
    ),
    Structure(
        "bedded beam",
        [*48 * [(LN, 5e3, 0.3)], (LN, 2e5, 0.12), *3 * [(GUMBEL, 900, 0.15)]],
        bedded_beam,
        6.867e-3,
        _fading(range(48), 6),
    ),
    Structure(
        "stepped column",
        [*20 * [(LN, 8e3, 0.2)], (N, 900, 0.08), (GUMBEL, 350, 0.15)],
        stepped_column,
        1.996e-5,
        _fading(range(20), 2),
    ),
    Structure("tower's frequency", [*15 * [(LN, 6e5, 0.2)], *15 * [(N, 300, 0.1)]], tower_frequency, 7.865e-5),
    Structure("mast", [*100 * [(LN, 9e5, 0.15)], *50 * [(GUMBEL, 1.3, 0.3)]], mast, 1.718e-3),
]


def physical(structure: Structure, u: Array) -> Array:
    """Nataf's model, in its closed forms for two normal and for two lognormal laws."""
    matrix = np.eye(len(structure.laws))
    for (i, j), rho in structure.correlations.items():
        (dist, _, a), (_, _, b) = structure.laws[i], structure.laws[j]
        in_logs = math.log1p(rho * a * b) / math.sqrt(math.log1p(a * a) * math.log1p(b * b))
        matrix[i, j] = matrix[j, i] = in_logs if dist == LN else rho
    columns = []
    for (dist, mean, cov), z in zip(structure.laws, np.linalg.cholesky(matrix) @ u.T, strict=True):
        if dist == GUMBEL:
            scale = mean * cov * math.sqrt(6) / math.pi
            columns.append(stats.gumbel_r.isf(special.ndtr(-z), mean - np.euler_gamma * scale, scale))
        elif dist == LN:
            columns.append(mean / math.hypot(1, cov) * np.exp(math.sqrt(math.log1p(cov**2)) * z))
        else:
            columns.append(mean + abs(mean) * cov * z)
    return np.array(columns).T


def reference(structure: Structure, blocks: int = 200) -> tuple[float, float]:
    """Pf and its relative standard error."""
    size = len(structure.laws)

    def margin(u: Array) -> Array:
        return structure.g(physical(structure, np.atleast_2d(u)))

    at_medians = margin(np.zeros(size))[0]
    on_limit = {
        "type": "eq",
        "fun": lambda u: margin(u) / at_medians,
        "jac": lambda u: (margin(u + 1e-5 * np.eye(size)) - margin(u)) / (1e-5 * at_medians),
    }
    centre = optimize.minimize(lambda u: u @ u / 2, np.zeros(size), jac=lambda u: u, constraints=on_limit).x
    # A little wider than the inputs, so that a curved limit state leaves no weight too large.
    width, random, means = 1 + 1.5 / size, np.random.default_rng(1), []
    for _ in range(blocks):
        normals = random.standard_normal((5000, size))
        u = centre + width * normals
        weights = width**size * np.exp((np.sum(normals**2, axis=1) - np.sum(u**2, axis=1)) / 2)
        means.append(np.mean(weights * (margin(u) <= 0)))
    return float(np.mean(means)), float(stats.sem(means) / np.mean(means))


if __name__ == "__main__":
    for one in STRUCTURES:
        pf, error = reference(one)
        print(f"{one.name}: {len(one.laws)} variables, Pf {pf:.4g} ± {error:.1%} (listed: {one.pf:.4g})", flush=True)
