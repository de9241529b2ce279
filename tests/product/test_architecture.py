"""The rules of docs/architecture.md."""

import ast
import graphlib
import re

from support import ROOT

import parrel
from parrel.methods.registry import METHODS

PACKAGE = ROOT / "parrel"
OWNERS = {"mpi4py": "farm", "h5py": "store", "dask": "parallel", "distributed": "parallel", "matplotlib": "report"}


def imports():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, [*alias.name.split("."), ""]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_run_one_way():
    listed = re.findall(r"^\| `(\w+)(?:/|\.py)`", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert {path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()} <= set(listed)
    height = {name: len(listed) - index for index, name in enumerate(listed)}
    upward = {
        (part, module[1])
        for part, module in imports()
        if module[0] == "parrel" and not part.startswith("__") and height.get(module[1], 0) > height.get(part, 0)
    }
    assert not upward


def test_each_heavy_library_has_one_owner():
    assert not {(part, module[0]) for part, module in imports() if OWNERS.get(module[0], part) != part}


def files_imported():
    """Each module's imports of other modules of the package, those inside functions too."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    graph = {}
    for name, path in paths.items():
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        targets = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
            assert not node.level, f"{path} has a relative import, which this test cannot follow"
            targets |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        graph[name] = targets & paths.keys()
    return graph


def test_no_files_import_each_other():
    graph = files_imported()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_methods_holds_only_what_users_can_name():
    found = {path.name for path in (PACKAGE / "methods").iterdir()} - {"__pycache__"}
    assert found == {"__init__.py", "registry.py", "steps", *(f"{name}.py" for name in METHODS)}


def test_only_auto_imports_another_method():
    methods = {f"parrel.methods.{name}" for name in METHODS}
    assert {name for name, imported in files_imported().items() if imported & methods} == {"parrel.methods.auto"}


def test_the_public_api():
    promised = {
        "run",
        "load_study",
        "load_results",
        "load_surrogate",
        "Results",
        "ParrelError",
        "InputError",
        "Stopped",
    }
    assert promised <= set(parrel.__all__) and all(getattr(parrel, name) for name in parrel.__all__)
