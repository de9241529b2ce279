"""The methods by name. Each is the module of that name in this package."""

from importlib import import_module

from parrel.problem.result import Method
from parrel.study.table import Table
from parrel.study.values import pick

METHODS = (
    "auto",
    "monte_carlo",
    "srsm",
    "sparse_pce",
    "active_kriging",
    "importance",
    "subset",
    "line_sampling",
    "mvfosm",
    "form",
    "sorm",
    "kriging_form",
    "kriging_mc",
    "hdmr",
    "sequential_rsm",
    "rsm",
    "perturbation",
    "neumann",
    "sfem_form",
    "design",
    "sweep",
)
_ALIASES = {
    **dict.fromkeys(("mc", "mcs"), "monte_carlo"),
    **dict.fromkeys(("pce", "chaos", "polynomial chaos"), "srsm"),
    **dict.fromkeys(("afosm", "jc", "rackwitz fiessler", "hlrf"), "form"),
    **{"fosm": "mvfosm", "importance sampling": "importance", "subset simulation": "subset"},
    **{"ak mcs": "active_kriging", "response surface": "rsm", "rbdo": "design", "fragility": "sweep"},
}


def find_method(analysis: Table) -> tuple[str, Method]:
    name = analysis.convert("method", lambda value: pick(value, METHODS, _ALIASES, "method"))
    return name, import_module(f"parrel.methods.{name}").METHOD
