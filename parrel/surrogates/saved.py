"""A fitted surrogate with its inputs and formulas, as JSON and plain arrays. No pickles.

The names below and their classes' fields are part of the stored format.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

import numpy as np

from parrel.reduce.simulator import Simulator

_CLASSES = {
    **dict.fromkeys(
        ("Normal", "Lognormal", "Gumbel", "Weibull", "Gamma", "Beta", "Triangular", "ScipyLaw", "Truncated"),
        "parrel.probability.marginals",
    ),
    **dict.fromkeys(("Inputs", "Variable"), "parrel.probability.inputs"),
    **dict.fromkeys(("Outputs", "System"), "parrel.study.outputs"),
    "Expression": "parrel.study.expressions",
    "Scope": "parrel.study.scope",
    "Simulator": "parrel.reduce.simulator",
    "Chaos": "parrel.surrogates.chaos",
    "Coordinates": "parrel.surrogates.coordinates",
    "Warp": "parrel.surrogates.warp",
    **dict.fromkeys(("KrigingMean", "KrigingSurface"), "parrel.surrogates.kriging"),
    "CutHdmr": "parrel.surrogates.hdmr",
}


def save_simulator(simulator: Simulator) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays: dict[str, np.ndarray] = {}

    def save(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[path.strip(".")] = value
            return {"array": path.strip(".")}
        if is_dataclass(value):
            assert type(value).__name__ in _CLASSES, type(value)
            parts = {part.name: save(getattr(value, part.name), f"{path}.{part.name}") for part in fields(value)}
            return {"class": type(value).__name__, "fields": parts}
        if isinstance(value, Mapping):
            return {"items": save(list(value.items()), path)}
        if isinstance(value, list | tuple):
            return [save(item, f"{path}.{index}") for index, item in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    return save(simulator, ""), arrays


def load_simulator(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Simulator:
    def load(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(load, value))
        if not isinstance(value, Mapping):
            return value
        if "array" in value:
            return np.array(arrays[value["array"]])
        if "items" in value:
            return dict(load(value["items"]))
        kind = getattr(import_module(_CLASSES[value["class"]]), value["class"])
        return kind(**{name: load(part) for name, part in value["fields"].items()})

    simulator: Simulator = load(description)
    return simulator
