"""Builds the models of these tests straight from a study, without running an analysis."""

import textwrap
import tomllib

import numpy as np
from support import CONFIGS, write

import parrel
from parrel.solvers.registry import build_model
from parrel.study.study import load_study


def load(source):
    """A study (a path, TOML text or a dict) -> the study, its model, and the model's variables' means."""
    study = load_study(tomllib.loads(source) if isinstance(source, str) else source)
    derived = [name for name, entry in study.responses.data.items() if isinstance(entry, str)]
    model = build_model(study.model, study.responses.without(*derived), study.scope)
    return study, model, study.inputs.means[study.inputs.columns(model.scope.variables)]


def example(name):
    return load(CONFIGS / name / "study.toml")


def sample(study, model, count, seed=0):
    u = np.random.default_rng(seed).standard_normal((count, study.inputs.dimension))
    return study.inputs.to_physical(u, study.inputs.columns(model.scope.variables))


def normals(cov=0.1, **means):
    return {name: {"dist": "normal", "mean": mean, "std": cov * abs(mean)} for name, mean in means.items()}


def frame(variables, responses, **model):
    return {"variables": variables, "model": {"solver": "frame", **model}, "responses": responses}


def at_means(source):
    _, model, means = load(source)
    model.check(means)
    return dict(zip(model.responses, model.evaluate(means[None])[0], strict=True))


def gable(cov=0.05):
    """A frame with one of everything, and with every kind of number random."""
    return frame(
        normals(cov, span=8, rise=2, E=200, h=0.3, tie=0.01, k=5, q=0.02, P=0.1, sink=0.01),
        {
            "sway": {"node": "B", "displacement": "x"},
            "turn": {"node": "D", "displacement": "rotation"},
            "base": {"node": "A", "reaction": "moment"},
            "lift": {"node": "E", "reaction": "y"},
            "spring": {"node": "D", "reaction": "x"},
            "pull": {"member": "tie", "force": "axial"},
            "normal": {"member": "up", "force": "axial", "at": "end"},
            "shear": {"member": "up", "force": "shear", "at": "end"},
            "knee": {"member": "up", "force": "moment", "at": "start"},
        },
        nodes={"A": [0, 0], "B": [0, 3], "C": ["span / 2", "3 + rise"], "D": ["span", 3], "E": ["span", 0]},
        sections={"steel": {"E": "E", "A": "0.2 * h", "I": "0.2 * h^3 / 12"}},
        beams={
            "left": {"nodes": ["A", "B"], "section": "steel"},
            "up": {"nodes": ["B", "C"], "section": "steel", "hinges": "end", "divisions": 3},
            "down": {"nodes": ["C", "D"], "section": "steel", "I": "0.001 * sqrt(h)"},
            "right": {"nodes": ["E", "D"], "section": "steel"},
        },
        bars={"tie": {"nodes": ["B", "D"], "E": "E", "A": "tie"}},
        supports={"A": "fixed", "E": {"x": 0, "y": "-sink"}},
        springs={"D": {"x": "k"}},
        node_loads={"B": [{"fx": "P"}, {"moment": "P * rise"}]},
        member_loads={"up": {"qy": ["-q", "-2 * q"]}, "left": {"qx": "q"}, "tie": {"across": "-q / 10"}},
    )


def matrices(folder, code, variables, responses, **model):
    """A study on the function `system` in `code`."""
    script = write(folder / "model.py", "import numpy as np\n" + textwrap.dedent(code))
    model = {"solver": "matrices", "function": f"{script}:system", **model}
    return {"variables": variables, "model": model, "responses": responses}


def analyse(folder, source, method, workers=1, **settings):
    """Run one analysis on a study's dict or on an example's name; its entry in results.json."""
    if isinstance(source, str):
        source = {"extends": str(CONFIGS / (source if "/" in source else f"{source}/study.toml"))}
    study = source | {"analyses": {"it": {"method": method, **settings}}}
    return parrel.run(study, out=folder / "out", workers=workers).to_dict()["analyses"]["it"]
