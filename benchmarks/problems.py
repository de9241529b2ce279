"""Reliability problems with known answers, for judging `auto`.

A problem is its variables, one formula and its Pf. PUBLISHED and EXAMPLES carry references from
quadrature or long Monte Carlo runs. FURTHER are our own, of the kinds that mislead surrogates; their
references are closed forms or one-dimensional integrals.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy import integrate, special, stats

Law = dict[str, Any]


class Case(NamedTuple):
    name: str
    variables: list[Law]  # x1, x2, ...
    g: str
    pf: float
    published_calls: int | None = None


def normal(mean: float = 0, std: float = 1) -> Law:
    return {"dist": "normal", "mean": mean, "std": std}


def law(dist: str, mean: float, std: float) -> Law:
    return {"dist": dist, "mean": mean, "std": std}


def uniform(lower: float, upper: float) -> Law:
    return {"dist": "uniform", "lower": lower, "upper": upper}


def total(term: str, count: int, first: int = 1) -> str:
    return "(" + " + ".join(term.format(f"x{index}", index) for index in range(first, first + count)) + ")"


def tail(z: float) -> float:
    return float(special.ndtr(-z))


def mean_over(density: Any, conditional: Callable[[float], float], *breaks: float) -> float:
    low, high = density.ppf(1e-16), density.isf(1e-16)
    return integrate.quad(
        lambda t: density.pdf(t) * conditional(t),
        low,
        high,
        points=breaks or None,
        epsabs=0,
        epsrel=1e-6,
        limit=500,
    )[0]


N, EXPONENTIAL, Z = [normal()], [{"dist": "exponential", "mean": 1}], stats.norm()


def _four_branch(k: int) -> str:
    bowl = "3 + 0.1 * (x1 - x2)^2"
    planes = f"{k} / sqrt(2) + x1 - x2, {k} / sqrt(2) - x1 + x2"
    return f"min({bowl} - (x1 + x2) / sqrt(2), {bowl} + (x1 + x2) / sqrt(2), {planes})"


_SPRINGS = [normal(1, 0.05), normal(1, 0.1), normal(0.1, 0.01), normal(0.5, 0.05)]
_OSCILLATOR = "3 * x4 - abs(2 * x5 / (x2 + x3) * sin(sqrt((x2 + x3) / x1) * x6 / 2))"

PUBLISHED = [
    Case("four-branch, k = 6", 2 * N, _four_branch(6), 4.4573e-3, 123),
    Case("four-branch, k = 7", 2 * N, _four_branch(7), 2.2228e-3, 103),
    Case("oscillator", [*_SPRINGS, normal(1, 0.2), normal(1, 0.2)], _OSCILLATOR, 2.864e-2, 43),
    Case("rare oscillator", [*_SPRINGS, normal(0.6, 0.1), normal(1, 0.2)], _OSCILLATOR, 9.1e-6, 67),
    Case("hat", 2 * N, "0.5 * (x1 - 2)^2 - 1.5 * (x2 - 5)^3 - 3", 2.875e-5, 26),
    Case("two design points", 2 * N, "5 - x2 - 0.5 * (x1 - 0.1)^2", 3.016e-3),
    Case("parallel system", 2 * N, "max(2.5 - x1, 3 - x2)", 8.382e-6),
    Case("island", 2 * N, "(x1 - 3)^2 + (x2 - 1)^2 - 1", 7.181e-3),
    Case("no design point", 8 * N, f"36 - {total('{}^2', 8)}", 1.756e-5),
    Case("two far tails", 4 * N, "5 - abs(x1)", 5.733e-7),
    Case("wave", 2 * N, "3.5 + 0.6 * sin(3 * x1) - x2", 5.673e-4),
    Case("40 lognormals", 40 * [law("lognormal", 1, 0.2)], f"40 + 0.6 * sqrt(40) - {total('{}', 40)}", 1.98e-3),
    Case("12 exponentials", 12 * EXPONENTIAL, f"40 - {total('{}', 12)}", 6.084e-8),
]

# The shipped examples: name -> Pf.
EXAMPLES = {
    "short_column": 1.5139e-2,
    "cantilever": 6.8455e-2,
    "portal_frame": 2.3143e-3,
    "product": 5.6882e-2,
    "quadratic": 0.2303,
    "inverse_cube": 9.514e-3,
    "three_modes": 3.714e-2,
    "truss": 0.1328,
    "clamped_beam": 3.68e-3,
}


def _either(*probabilities: float) -> float:
    return 1 - math.prod(1 - p for p in probabilities)


_SUM_10, _SUM_30 = f"{total('{}', 10)} / sqrt(10)", f"{total('{}', 30)} / sqrt(30)"

FURTHER = [
    Case("half the space", 3 * N, "x1 + 0.3 * x2^3 - sin(x3)", 0.5),
    Case(
        "four corners",
        2 * N,
        "11 - abs(x1 * x2)",
        mean_over(Z, lambda t: 2 * tail(11 / max(abs(t), 1e-9)), -3, 0, 3),
    ),
    Case("two lobes", 2 * N, "3.5 - x1 * x2", mean_over(Z, lambda t: tail(3.5 / max(abs(t), 1e-9)), 0)),
    Case(
        "misleading slope",
        2 * N,
        "min(where(x1 < 3.2, 1 - 0.05 * x1, 0.84 * (3.8 - x1) / 0.6), where(x2 < 2, 2.4 - x2, 0.4 - 0.12 * (x2 - 2)))",
        _either(tail(3.8), tail(2 + 0.4 / 0.12)),
    ),
    Case("plateau", 3 * N, "min(1, 4.2 - (x1 + x2 - x3) / sqrt(3))", tail(4.2)),
    Case("saturating", 4 * N, f"tanh(2 * (3.3 - {total('{}', 4)} / 2))", tail(3.3)),
    Case(
        "jump beside the limit",
        2 * N,
        "where(x1 > 1, 2.6, 3.6) - x2",
        tail(1) * tail(2.6) + tail(-1) * tail(3.6),
    ),
    Case("jump across the limit", 2 * N, "where(x1 + x2 > 4, -1, 2 - 0.1 * x1)", tail(4 / math.sqrt(2))),
    Case(
        "switching mode",
        3 * N,
        "where(x3 < 2.5, 5.2 - x1, 2 - x2)",
        tail(-2.5) * tail(5.2) + tail(2.5) * tail(2),
    ),
    Case("narrow wedge", 2 * N, "3 + 4 * abs(x2) - x1", mean_over(Z, lambda t: tail(3 + 4 * abs(t)), 0)),
    Case("three in parallel", 3 * N, "max(1.5 - x1, 1.8 - x2, 1.2 + x3)", tail(1.5) * tail(1.8) * tail(1.2)),
    Case(
        "five in series",
        5 * N,
        "min(3.5 - x1, 2 * (3.7 + x2), 5 * (3.6 - x3), 4 - x4, 0.5 * (3.9 + x5))",
        _either(*map(tail, (3.5, 3.7, 3.6, 4, 3.9))),
    ),
    Case(
        "hidden steep mode",
        6 * N,
        "min(3.4 - (x1 + x2 + x3) / sqrt(3), 20 * (3.3 + x6))",
        _either(tail(3.4), tail(3.3)),
    ),
    Case("ring", 2 * N, "abs(sqrt(x1^2 + x2^2) - 3.5) - 0.5", math.exp(-4.5) - math.exp(-8)),
    Case("uniform corner", 3 * [uniform(0, 1)], "x1 + x2 + x3 - 0.1", 0.1**3 / 6),
    Case("uniform disc", 2 * [uniform(-1, 1)], "0.64 - x1^2 - x2^2", 1 - math.pi * 0.64 / 4),
    Case(
        "uniform product",
        4 * [uniform(0, 1)],
        "x1 * x2 * x3 * x4 - 1e-5",
        float(stats.gamma(4).sf(-math.log(1e-5))),
    ),
    Case(
        "20 exponentials, low side",
        20 * EXPONENTIAL,
        f"{total('{}', 20)} - 8.5",
        float(stats.gamma(20).cdf(8.5)),
    ),
    Case("weakest link", 4 * EXPONENTIAL, "9 - max(x1, x2, x3, x4)", _either(*4 * [math.exp(-9)])),
    Case(
        "lognormal ratio",
        6 * [{"dist": "lognormal", "log_mean": 0, "log_std": 0.3}],
        "40 - x1 * x2 * x3 / (x4 * x5 * x6)",
        tail(math.log(40) / (0.3 * math.sqrt(6))),
    ),
    Case(
        "product near zero",
        [normal(1, 0.15), normal(1, 0.15)],
        "x1 * x2 - 0.19",
        mean_over(
            Z,
            lambda t: tail(math.copysign(1, 1 + 0.15 * t) * (1 - 0.19 / (1 + 0.15 * t)) / 0.15),
            -1 / 0.15,
            -5,
            -3,
        ),
    ),
    Case("ridge in 10", 10 * N, f"exp(4.5) - exp({_SUM_10})", tail(4.5)),
    Case("two sides in 10", 10 * N, f"14 - ({_SUM_10})^2", 2 * tail(math.sqrt(14))),
    Case(
        "curved in 30",
        30 * N,
        f"3 - {_SUM_30} + 0.2 * (x1 - x2)^2",
        mean_over(Z, lambda t: tail(3 + 0.4 * t * t)),
    ),
    Case(
        "few of 50 matter",
        50 * N,
        "4 - x7 - 0.3 * x21^2 + 0.01 * x40",
        mean_over(Z, lambda t: tail((4 - 0.3 * t * t) / math.hypot(1, 0.01))),
    ),
    Case("weighted sum of 100", 100 * N, f"4.6 * sqrt(338350) - {total('{1} * {0}', 100)}", tail(4.6)),
    Case(
        "bowl in 100",
        100 * N,
        f"0.08 * {total('{}^2', 99, 2)} - 3 - x1",
        mean_over(stats.chi2(99), lambda t: tail(0.08 * t - 3)),
    ),
]
