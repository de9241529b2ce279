"""Design problems, and their truth by a second implementation that shares no code with parrel.

Formulas are Python. A law is (dist, mean, std), whose mean and std may be formulas of the design variables.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize, special

_NAMES = {"sqrt": np.sqrt, "pi": math.pi, "sin": np.sin, "exp": np.exp, "abs": np.abs, "maximum": np.maximum}


@dataclass(frozen=True)
class DesignCase:
    name: str
    design: dict  # name -> (lower, upper), or a list of stock sizes
    laws: dict
    limits: dict
    cost: str
    beta: float
    subject_to: list = field(default_factory=list)
    series: bool = False  # the target holds for the series system of all limit states, and not for each
    optimum: float | Callable[[], float] | None = None  # where it is known by other means

    def study(self, folder: Path, black_box: bool = True) -> dict:
        """As a black box, a `python` model returns nothing but each g."""
        design = {
            name: {"values": given} if isinstance(given, list) else {"lower": given[0], "upper": given[1]}
            for name, given in self.design.items()
        }
        variables = {name: dict(zip(("dist", "mean", "std"), law, strict=True)) for name, law in self.laws.items()}
        analysis = {"method": "design", "minimise": self.cost, "subject_to": self.subject_to}
        study = {"design": design, "variables": variables, "limit_states": dict(self.limits)}
        study["analyses"] = {"it": analysis | {"target_beta": {"any": self.beta} if self.series else self.beta}}
        if self.series:
            study["systems"] = {"any": {"series": list(self.limits)}}
        if black_box:
            used = {name for text in self.limits.values() for name in compile(text, "", "eval").co_names}
            returned = ", ".join(f"'r_{name}': float({text})" for name, text in self.limits.items())
            arguments = ", ".join(name for name in [*self.design, *self.laws] if name in used)
            (folder / "model.py").write_text(
                f"from numpy import {', '.join(_NAMES)}\ndef model({arguments}):\n    return {{{returned}}}\n"
            )
            study["model"] = {"solver": "python", "function": f"{folder / 'model.py'}:model"}
            study["limit_states"] = {name: f"r_{name}" for name in self.limits}
        return study

    def g(self, name: str, design: dict, u: np.ndarray) -> np.ndarray:
        values = dict(design)
        for (variable, (dist, *moments)), z in zip(self.laws.items(), u.T, strict=True):
            mean, std = (eval(str(one), _NAMES, design) for one in moments)
            if dist == "normal":
                values[variable] = mean + std * z
            elif dist == "lognormal":
                variance = math.log1p((std / mean) ** 2)
                values[variable] = mean * np.exp(math.sqrt(variance) * z - variance / 2)
            else:
                values[variable] = mean - std * 6**0.5 / math.pi * (np.euler_gamma + np.log(-special.log_ndtr(z)))
        return eval(self.limits[name], _NAMES, values)

    def _worst_point(self, name: str, design: dict) -> np.ndarray:
        """Where g is least at the target's distance from the origin, by steps of the advanced mean value method."""
        u, steps = np.zeros(len(self.laws)), 1e-5 * np.eye(len(self.laws))
        for _ in range(12):
            gradient = self.g(name, design, u + steps) - self.g(name, design, u - steps)
            u = u - self.beta * gradient / np.linalg.norm(gradient)
            u *= self.beta / np.linalg.norm(u)
        return u

    def margins(self, design: dict, samples: int = 20_000, as_beta: bool = False) -> np.ndarray:
        """For each target: the sampled beta, or the quantile of g that must not be negative."""
        normals, found = np.random.default_rng(1).standard_normal((samples, len(self.laws))), []
        for group in [list(self.limits)] if self.series else [[name] for name in self.limits]:
            centres = np.array([self._worst_point(name, design) for name in group])
            # So large a Pf needs no shift, and a wavy limit state has no one point to shift to.
            centres *= self.beta > 2.2
            u = normals + centres[np.arange(samples) % len(group)]
            weights = 1 / np.exp(u @ centres.T - np.sum(centres**2, axis=1) / 2).mean(axis=1) / samples
            g = np.min([self.g(name, design, u) for name in group], axis=0)
            order = np.argsort(g)
            betas = -special.ndtri(np.cumsum(weights[order]).clip(1e-300, 1 - 1e-9))
            kernel = np.exp(-(((betas - self.beta) / 0.03) ** 2)) * weights[order]
            found.append(-special.ndtri(min(weights @ (g <= 0), 1)) if as_beta else kernel @ g[order] / kernel.sum())
        return np.array(found)

    def true_beta(self, design: dict) -> float:
        rough = float(self.margins(design, as_beta=True).min())
        return float(replace(self, beta=min(max(rough, 1.0), 6.0)).margins(design, 400_000, as_beta=True).min())

    def true_cost(self) -> float:
        if self.optimum is not None:
            return self.optimum() if callable(self.optimum) else self.optimum
        if all(isinstance(given, list) for given in self.design.values()):
            designs = [dict(zip(self.design, sizes, strict=True)) for sizes in product(*self.design.values())]
            designs.sort(key=lambda design: eval(self.cost, _NAMES, design))
            return eval(self.cost, _NAMES, next(one for one in designs if self.margins(one, 5000).min() >= 0))
        lower, upper = np.array(list(self.design.values()), float).T

        def at(x: np.ndarray) -> dict:
            return dict(zip(self.design, lower + x * (upper - lower), strict=True))

        def constraints(x: np.ndarray) -> np.ndarray:
            return np.append(
                self.margins(at(x), 20_000 if self.beta > 2.2 else 200_000),
                [eval(text, _NAMES, at(x)) for text in self.subject_to],
            )

        scale, ends = eval(self.cost, _NAMES, at(np.full(len(lower), 0.5))), []
        for share in (0.4, 0.7):
            ends.append(
                optimize.minimize(
                    lambda x: eval(self.cost, _NAMES, at(x)) / scale,
                    np.full(len(lower), share),
                    method="SLSQP",
                    bounds=[(0, 1)] * len(lower),
                    constraints={"type": "ineq", "fun": constraints},
                    options={"ftol": 1e-5, "eps": 1e-4, "maxiter": 25},
                )
            )
        return scale * min(end.fun for end in ends if constraints(end.x).min() > -1e-3)


def _about(design: str, cov: float, dist: str = "normal") -> tuple:
    return dist, design, f"{cov} * {design}"


def _wavy_optimum() -> float:
    """By a fine sum over the plane of the two variables, along rays from the cheapest corner."""
    u = np.linspace(-5, 5, 201)
    weights = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    levels, least = np.linspace(1.0, 1.3, 601), np.inf
    for angle in np.linspace(0.6, 0.9, 31):
        for radius in levels[levels**2 < least]:
            x, y = 3.7 - radius * np.cos(angle) + 0.1 * u, 4 - radius * np.sin(angle) + 0.1 * u
            other = 1.1 * y * np.sin(2 * y)
            order = np.argsort(-other)
            failing = np.interp(x * np.sin(4 * x), -other[order], np.cumsum(weights[order]) - weights[order] / 2)
            if weights @ failing <= special.ndtr(-2):
                least = radius**2
                break
    return float(least)


_BARS = range(1, 6)
CASES = [
    DesignCase(
        "three curved limits",
        {"d1": (0, 10), "d2": (0, 10)},
        {"X1": ("normal", "d1", 0.3), "X2": ("normal", "d2", 0.3)},
        {
            "g1": "X1**2 * X2 / 20 - 1",
            "g2": "(X1 + X2 - 5)**2 / 30 + (X1 - X2 - 12)**2 / 120 - 1",
            "g3": "80 / (X1**2 + 8 * X2 + 5) - 1",
        },
        "d1 + d2",
        3.0,
        optimum=6.730,
    ),
    DesignCase(
        "buckling column",
        {"b": (150, 350), "h": (150, 350)},
        {"k": ("lognormal", 0.6, 0.06), "E": ("lognormal", 1e4, 500), "L": ("lognormal", 3000, 30)},
        {"buckling": "k * pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6"},
        "b * h",
        float(-special.ndtri(0.05)),
        ["b - h"],
        optimum=238.45**2,
    ),
    DesignCase(
        "cantilever in two planes",
        {"w": (1, 5), "t": (1, 5)},
        {
            "X": ("normal", 500, 100),
            "Y": ("normal", 1000, 100),
            "R": ("normal", 4e4, 2e3),
            "E": ("normal", 29e6, 1.45e6),
        },
        {
            "stress": "1 - (600 * Y / (w * t**2) + 600 * X / (w**2 * t)) / R",
            "sag": "1 - 4e6 / (E * w * t) * sqrt((Y / t**2)**2 + (X / w**2)**2) / 2.2535",
        },
        "w * t",
        3.0,
    ),
    DesignCase(
        "short column with random sides",
        {"b": (0.2, 1.0), "h": (0.2, 1.0)},
        {
            **{"B": _about("b", 0.05, "lognormal"), "H": _about("h", 0.05, "lognormal")},
            **{"F": ("gumbel", 2500, 500), "M1": ("lognormal", 250, 75), "M2": ("lognormal", 125, 37.5)},
            "fy": ("lognormal", 4e4, 4e3),
        },
        {"yielding": "1 - 4 * M1 / (B * H**2 * fy) - 4 * M2 / (B**2 * H * fy) - (F / (B * H * fy))**2"},
        "b * h",
        3.8,
        ["2 * h - b", "2 * b - h"],
    ),
    DesignCase(
        "frame mechanisms in series",
        {"c": (60, 300), "m": (60, 300)},
        {
            "C": _about("c", 0.1, "lognormal"),
            "M": _about("m", 0.1, "lognormal"),
            "H": ("gumbel", 50, 15),
            "V": ("gumbel", 60, 12),
        },
        {
            "sway": "(4 * C - 5 * H) / 500",
            "beam": "(4 * M - 5 * V) / 500",
            "both": "(2 * C + 4 * M - 5 * H - 5 * V) / 500",
        },
        "c + 1.2 * m",
        3.3,
        series=True,
    ),
    DesignCase(
        "tube in stock sizes",
        {"D": [60, 70, 76, 89, 102, 114, 127, 140], "t": [2, 2.5, 3, 4, 5, 6, 8]},
        {
            "P": ("gumbel", 9e4, 1.8e4),
            "fy": ("lognormal", 390, 27),
            "E": ("lognormal", 2.1e5, 1e4),
            "e": ("normal", 8, 2),
        },
        {
            "yielding": "1 - P / (pi * D * t) * (1 + 4 * e / D) / fy",
            "buckling": "pi**3 * E * D**3 * t / 8 / 3000**2 / P - 1",
        },
        "pi * D * t",
        3.8,
    ),
    DesignCase(
        "stepped beam, eleven limits",
        {f"h{i}": (150, 700) for i in _BARS},
        {
            "P": ("gumbel", 5e4, 1e4),
            "q": ("normal", 10, 2),
            "fy": ("lognormal", 250, 20),
            "E": ("lognormal", 2e5, 1e4),
            "b": ("normal", 40, 1),
        },
        {
            **{f"bending{i}": f"1 - 6 * (P * {6 - i}e3 + q * {6 - i}e3**2 / 2) / (b * h{i}**2) / fy" for i in _BARS},
            **{f"shear{i}": f"1 - 2.6 * (P + q * {6 - i}e3) / (b * h{i}) / fy" for i in _BARS},
            "sag": "1 - 4e9 * P / (E * b) * (61 / h1**3 + 37 / h2**3 + 19 / h3**3 + 7 / h4**3 + 1 / h5**3) / 45",
        },
        " + ".join(f"h{i}" for i in _BARS),
        3.5,
    ),
    DesignCase(
        "wavy limit with local optima",
        {"d1": (0.5, 3.7), "d2": (0.5, 4)},
        {"X1": ("normal", "d1", 0.1), "X2": ("normal", "d2", 0.1)},
        {"wavy": "-X1 * sin(4 * X1) - 1.1 * X2 * sin(2 * X2)", "floor": "X1 + X2 - 3"},
        "(d1 - 3.7)**2 + (d2 - 4)**2",
        2.0,
        optimum=_wavy_optimum,
    ),
    DesignCase(
        "speed reducer, eleven limits",
        dict(
            zip(
                [f"d{i}" for i in range(1, 8)],
                [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
                strict=True,
            )
        ),
        {f"x{i}": ("normal", f"d{i}", 0.005) for i in range(1, 8)},
        {
            "bending": "1 - 27 / (x1 * x2**2 * x3)",
            "contact": "1 - 397.5 / (x1 * x2**2 * x3**2)",
            "sag1": "1 - 1.93 * x4**3 / (x2 * x3 * x6**4)",
            "sag2": "1 - 1.93 * x5**3 / (x2 * x3 * x7**4)",
            "shaft1": "1 - sqrt((745 * x4 / (x2 * x3))**2 + 16.9e6) / (110 * x6**3)",
            "shaft2": "1 - sqrt((745 * x5 / (x2 * x3))**2 + 157.5e6) / (85 * x7**3)",
            "size": "1 - x2 * x3 / 40",
            "narrow": "x1 / x2 / 5 - 1",
            "wide": "1 - x1 / x2 / 12",
            "seat1": "1 - (1.5 * x6 + 1.9) / x4",
            "seat2": "1 - (1.1 * x7 + 1.9) / x5",
        },
        "0.7854 * d1 * d2**2 * (3.3333 * d3**2 + 14.9334 * d3 - 43.0934) - 1.508 * d1 * (d6**2 + d7**2)"
        " + 7.477 * (d6**3 + d7**3) + 0.7854 * (d4 * d6**2 + d5 * d7**2)",
        3.0,
    ),
    DesignCase(
        "welded bracket, wide bounds",
        {"a": (3, 50), "c": (20, 250), "h": (50, 250), "w": (3, 50)},
        {
            "A": _about("a", 0.08),
            "W": _about("w", 0.03),
            "P": ("gumbel", 2e4, 3e3),
            "fy": ("lognormal", 280, 22),
            "E": ("lognormal", 2.1e5, 1e4),
        },
        {
            "weld": "1 - P * sqrt(1 + (2 * (350 + c / 2) * c + (350 + c / 2)**2 * (c**2 + (A + h)**2) / (c**2 / 3"
            " + (A + h)**2) * 4) / (c**2 / 3 + (A + h)**2)) / (1.414 * A * c) / (0.5 * fy)",
            "bending": "1 - 2100 * P / (W * h**2) / fy",
            "sag": "1 - 4 * P * 350**3 / (E * W * h**3) / 2",
            "buckling": "0.415 * E * h * W**3 / 350**2 * (1 - h / 885) / P - 1",
        },
        "6.7e-5 * a**2 * c + 2.9e-6 * h * w * (350 + c)",
        3.8,
        ["w - a"],
    ),
    DesignCase(
        "machine mount near resonance",
        {"k": (0.5, 6), "c": (0.05, 1)},
        {
            "K": _about("k", 0.08, "lognormal"),
            "C": _about("c", 0.2, "lognormal"),
            "m": ("normal", 1, 0.05),
            "f": ("normal", 1, 0.08),
            "F": ("gumbel", 1, 0.15),
        },
        {"motion": "1 - F / sqrt((K - m * f**2)**2 + (C * f)**2) / 1.5"},
        "k + 2 * c",
        3.0,
    ),
]
