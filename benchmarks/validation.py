"""Regenerates the table in docs/validation.md: every example and method, beside reference and published figures.

The gate valve's Monte Carlo of 1e4 CalculiX runs takes a quarter of an hour, so it is not repeated here.
"""

import harness  # noqa: F401  # isort: skip

import re
import tempfile
from pathlib import Path
from typing import Any

from problems import EXAMPLES

import parrel

ROOT = Path(__file__).absolute().parent.parent
BETAS = dict(zip(EXAMPLES, (2.1691, 1.4885, 2.8420, 1.5798, 0.7558, 2.3309, 1.9909, 1.4176, 2.7135), strict=True))
BETAS["clamped_beam/fields"] = 2.1340
# The gate valve's is `parrel run configs/gate_valve/monte_carlo.toml`.
PFS = EXAMPLES | {"clamped_beam/fields": 1.680e-2, "gate_valve": 6.0e-3}

MC, FORM, HDMR, ACTIVE = "monte_carlo samples=1e7", "form", "hdmr", "active_kriging batch=1"
COARSE = "kriging_form tolerance=5%"
# Study file -> analysis -> the published figure, with its calls in brackets.
ROWS: dict[str, dict[str, str]] = {
    "short_column/study": {
        MC: "Pf 0.0151",
        "srsm order=2": "Pf 0.0150 (9)",
        "mvfosm": "",
        FORM: "",
        "sorm": "",
        ACTIVE: "",
    },
    "cantilever/study": {
        MC: "Pf 0.0681",
        FORM: "",
        "sfem_form": "",
        "perturbation order=2": "",
        "neumann samples=1e6": "",
    },
    "cantilever/calculix": {"srsm order=2": "Pf 0.0641 (42)", "srsm order=3": "Pf 0.0723", FORM: "", ACTIVE: ""},
    "portal_frame/study": {
        MC: "Pf 0.0024 (1e7)",
        "mvfosm": "",
        "sorm": "",
        "sfem_form": "",
        "importance": "",
        "subset": "",
        "line_sampling": "",
    },
    "portal_frame/calculix": {
        "srsm order=2": "",
        "srsm order=3": "Pf 0.0022 (40)",
        FORM: "",
        "sparse_pce": "",
        ACTIVE: "",
    },
    "product/study": {
        MC: "",
        FORM: "Pf 0.0571 (26)",
        COARSE: "Pf 0.0570 (6 and 8)",
        "kriging_mc": "Pf 0.0567 (200)",
        ACTIVE: "",
    },
    "quadratic/study": {
        MC: "",
        FORM: "Pf 0.2249 (25)",
        COARSE: "Pf 0.2265 (8 and 10)",
        "kriging_mc": "Pf 0.2319 (200)",
        ACTIVE: "",
    },
    "inverse_cube/study": {
        MC: "",
        FORM: "",
        HDMR: "β 2.3328 (25)",
        "hdmr order=2": "β 2.3330 (20)",
        "sequential_rsm": "β 2.3312 (41)",
        ACTIVE: "",
    },
    "three_modes/study": {
        MC: "",
        FORM: "β 2.2997",
        "form starts=8": "",
        HDMR: "β 1.9938 (42)",
        "hdmr order=2": "β 1.9913 (114)",
        "sequential_rsm": "β 1.9925 (50)",
        ACTIVE: "",
    },
    "truss/study": {
        "monte_carlo design=lhs samples=1e4": "Pf 0.1348 (1e4)",
        MC: "",
        "rsm": "Pf 0.1154 (285)",
        HDMR: "β 1.2023 (145)",
        "sorm": "",
        "sfem_form": "",
        ACTIVE: "",
    },
    "truss/calculix": {FORM: ""},
    "clamped_beam/study": {
        "monte_carlo design=lhs samples=1e4": "Pf 3.673e-3 (1e4)",
        MC: "",
        HDMR: "β 2.632 (147)",
        "sfem_form": "",
        ACTIVE: "",
    },
    "clamped_beam/calculix": {FORM: ""},
    "clamped_beam/fields": {MC: "", FORM: ""},
    "gate_valve/calculix": {"kriging_form": "", COARSE: "", "kriging_mc": "", ACTIVE: ""},
}


def row(study: str, keys: str, published: str) -> str:
    method, *settings = keys.split()
    analysis: dict[str, Any] = {"method": method, **dict(setting.split("=") for setting in settings)}
    with tempfile.TemporaryDirectory() as out:
        found = parrel.run(
            {"extends": str(ROOT / "configs" / f"{study}.toml"), "analyses": {"it": analysis}}, out=out
        ).analyses["it"]
    (limit,) = found.limit_states.values()
    example = study if study in PFS else study.split("/")[0]
    first_order = limit.pf_interval is None and method not in ("sorm", "mvfosm", "perturbation") and example in BETAS
    reference = f"β {BETAS[example]:.4f}" if first_order else f"Pf {PFS[example]:.4g}"
    flag = "not converged" if not found.converged else "warns" if found.warnings else ""
    cells = [
        study.removesuffix("/study"),
        f"`{keys}`",
        f"{found.model_calls - found.check_calls:,}",
        f"{found.check_calls or ''}",
        f"{limit.beta:.4f}",
        f"{limit.pf:.4g}",
    ]
    return f"| {' | '.join([*cells, reference, f'{limit.pf / PFS[example] - 1:+.1%}', flag, published])} |"


def main() -> None:
    lines = [
        "| Example | Method | Calls | Check calls | β | Pf | Reference | Error of Pf | Flag | Published (calls) |",
        "|---" * 10 + "|",
    ]
    for study, analyses in ROWS.items():
        for keys, published in analyses.items():
            lines.append(row(study, keys, published))
            print(lines[-1], flush=True)
    page, table = ROOT / "docs" / "validation.md", "\n".join(lines)
    page.write_text(
        re.sub(r"^\| Example \|.*?(?=\n\n|\n?\Z)", lambda _: table, page.read_text(), count=1, flags=re.S | re.M)
    )


if __name__ == "__main__":
    main()
