"""Problems that hide a failure region, scatter, or have no value in places. References are exact, or integrals."""

import math
from typing import NamedTuple

from problems import Case, Law, N, Z, mean_over, tail, total


def _corner(name: str, size: int, active: int, beta: float, corner: dict[int, float], drop: float) -> Case:
    """A plane in the first `active` inputs, whose beta falls by `drop` where the `corner`'s levels are passed."""
    inside = " * ".join(f"(x{axis} {'>' if level > 0 else '<'} {level})" for axis, level in corner.items())
    share = math.prod(tail(abs(level)) for level in corner.values())
    # At most one of the corner's inputs is also in the plane.
    shared = [level for axis, level in corner.items() if axis <= active]

    def failing(distance: float) -> float:
        if not shared:
            return share * tail(distance)

        def given(t: float) -> float:
            return (t / shared[0] > 1) * tail((distance * math.sqrt(active) - t) / math.sqrt(active - 1))

        return share / tail(abs(shared[0])) * mean_over(Z, given, shared[0])

    g = f"{beta} - {drop} * {inside} - {total('{}', active)} / sqrt({active})"
    return Case(name, size * N, g, tail(beta) - failing(beta) + failing(beta - drop))


CORNERS = [
    _corner("corner in 4", 4, 2, 4.9, {3: -2.3, 4: -2.3}, 6.0),
    _corner("corner in 10", 10, 3, 4.5, {6: 2.5, 9: -2.2}, 5.0),
    _corner("lopsided corner in 12", 12, 6, 4.2, {8: -1.2, 11: -3.2}, 4.0),
    _corner("corner on a load in 10", 10, 8, 4.6, {2: 2.2, 10: 2.4}, 4.0),
    _corner("shallow corner in 15", 15, 5, 4.8, {7: 2.0, 13: 2.0}, 2.4),
    _corner("far corner in 30", 30, 10, 5.2, {17: -3.0, 28: 3.0}, 7.0),
]


class Noisy(NamedTuple):
    """The response `g`, times 1 + scatter * a normal number that the point decides, fails above `limit`."""

    name: str
    variables: list[Law]
    g: str
    pf: float  # of the smooth model
    limit: float
    scatter: float


def _deflection(scatter: float, spreads: tuple[float, ...], beta: float, name: str) -> Noisy:
    laws = [{"dist": "lognormal", "log_mean": 0, "log_std": spread} for spread in spreads]
    limit = math.exp(
        beta * math.hypot(*(power * spread for power, spread in zip((1, 3, 1, 1, 3), spreads, strict=True)))
    )
    return Noisy(f"{name}, {scatter:.0%} scatter", laws, "x1 * x2^3 / (x3 * x4 * x5^3)", tail(beta), limit, scatter)


def _bowl(scatter: float) -> Noisy:
    g = f"10 + 2 * {total('{}', 4)} / 2 + 0.3 * x5^2"
    return Noisy(
        f"bowl, {scatter:.0%} scatter", 5 * N, g, mean_over(Z, lambda t: tail(3.2 - 0.15 * t * t)), 16.4, scatter
    )


NOISY = [
    problem
    for scatter in (0.01, 0.03)
    for problem in (
        _deflection(scatter, (0.2, 0.02, 0.1, 0.05, 0.05), 3.1, "beam"),
        _deflection(scatter, (0.12, 0.01, 0.07, 0.03, 0.03), 2.4, "tight beam"),
        _bowl(scatter),
    )
]

# Pf counts the points without a value as failures.
UNDEFINED = [
    Case(
        "two negative roots",
        4 * N,
        "2.5 - x1 + 0 * (sqrt(2.5 + x2) + sqrt(2.5 + x3)) + 0 * x4",
        1 - tail(-2.5) ** 3,
    ),
    Case("collapse", 6 * N, f"0.3 + sqrt(3 - {total('{}', 6)} / sqrt(6))", tail(3)),
    Case("slanted edge", 3 * N, "2.8 - x1 + 0 * sqrt(2.4 - 0.6 * x2 + 0.8 * x3)", 1 - tail(-2.8) * tail(-2.4)),
]
