"""The rules of docs/architecture.md."""

import ast
import re

from support import ROOT

import parrel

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
