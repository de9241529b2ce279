"""Whether the first-order methods warn when their Pf is off, and only then.

python benchmarks/first_order.py [--methods form hdmr ...] [--match TEXT] [--rows]
"""

import harness  # noqa: F401  # isort: skip

import argparse
import math
import statistics
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from problems import EXAMPLES, FURTHER, PUBLISHED, Case, N, Z, law, mean_over, tail, total, uniform
from scipy import stats

import parrel

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
METHODS = ["form", "sorm", "kriging_form", "hdmr", "sequential_rsm", "mvfosm"]
# A Pf within the first factor of the reference should pass, and one beyond the second should not.
RIGHT, WRONG = 1.15, 1.3


def _either(a: float, b: float) -> float:
    return 1 - tail(-a) * tail(-b)


def _two_planes(angle: float) -> Case:
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    pf = tail(3) + mean_over(Z, lambda t: (t < 3) * tail((3.1 - cos * t) / sin), 3)
    return Case(f"second plane at {angle} degrees", 2 * N, f"min(3 - x1, 3 * (3.1 - {cos} * x1 - {sin} * x2))", pf)


def _bowl(count: int, weight: float) -> Case:
    pf = mean_over(stats.chi2(count), lambda t: tail(3.5 + weight * t))
    return Case(
        f"bowl of {weight} in {count + 1}", (count + 1) * N, f"3.5 - x1 + {weight} * {total('{}^2', count, 2)}", pf
    )


def _far_bend(count: int, weight: float, power: int) -> Case:
    g = f"3 - {total('{}', count - 1)} / sqrt({count - 1}) + {weight} * x{count}^{power}"
    return Case(f"{weight} x^{power} in {count}", count * N, g, mean_over(Z, lambda t: tail(3 + weight * t**power)))


# Limit states on both sides of the threshold, with second design points, and with bends that show only far out.
KINDS = [
    *map(_two_planes, (30, 60, 90, 120, 150)),
    *(_bowl(count, weight) for count, weight in ((4, 1), (4, 0.005), (4, -0.03), (19, 0.001), (19, 0.01), (19, -0.01))),
    *(_far_bend(count, *term) for count in (2, 8) for term in ((-0.02, 4), (-0.002, 4), (0.1, 3), (-0.002, 6))),
    Case("second mode in 10", 10 * N, f"min(3 - {total('{}', 5)} / sqrt(5), 3.1 + x8)", _either(3, 3.1)),
    Case("spread second mode", 10 * N, "min(3 - x1, 3.1 - (x2 - x3 + x5 + x8) / 2)", _either(3, 3.1)),
    Case("steep spread mode", 10 * N, f"min(3 - x1, 9 * (3 - {total('{}', 9, 2)} / 3))", _either(3, 3)),
    Case("second mode too far", 6 * N, "min(3 - (x1 + x2) / sqrt(2), 4.2 - (x4 + x5) / sqrt(2))", _either(3, 4.2)),
    Case("saddle", 3 * N, "3 - x3 - 0.25 * x1 * x2", mean_over(Z, lambda t: tail(3 / math.hypot(1, 0.25 * t)))),
    Case(
        "rare load",
        [*3 * N, uniform(0, 1)],
        "5 - 0.8 * x1 - 0.6 * x2 - where(x4 < 0.02, 3 + x3, 0)",
        0.98 * tail(5) + 0.02 * tail(math.sqrt(2)),
    ),
    Case(
        "cold and brittle",
        8 * N,
        "4 - (x1 + x2) / sqrt(2) - where(x5 < -1.5, where(x7 > 1.5, 3, 0), 0)",
        tail(4) + tail(1.5) ** 2 * (tail(1) - tail(4)),
    ),
    Case("lognormal margin", [law("lognormal", 2, 0.2), law("lognormal", 1, 0.1)], "x1 - x2", tail(4.9135)),
]


class Trial(NamedTuple):
    name: str
    ratio: float  # Pf over the reference
    checked: float  # the Pf that the check suggests, over the reference
    warned: bool
    spare: int  # check runs, less the variables

    @property
    def error(self) -> float:
        return max(self.ratio, 1 / self.ratio)


def trial(case: Case | str, method: str) -> Trial | None:
    """None if the method gives no converged Pf, which no check need question."""
    study: dict[str, Any]
    if isinstance(case, str):
        name, reference, study = case, EXAMPLES[case], {"extends": str(CONFIGS / case / "study.toml")}
    else:
        variables = {f"x{index + 1}": one for index, one in enumerate(case.variables)}
        name, reference, study = case.name, case.pf, {"variables": variables, "limit_states": {"g": case.g}}
    keys = {"samples": 10**5} if method in ("kriging_form", "hdmr", "sequential_rsm") else {}
    with tempfile.TemporaryDirectory() as out:
        document = parrel.run(study | {"analyses": {"it": {"method": method, **keys}}}, out=out, workers=1).to_dict()
    found = document["analyses"]["it"]
    (limit,) = found["limit_states"].values()
    if not found["converged"] or not limit["pf"]:
        return None
    ratios = limit["pf"] / reference, (limit.get("pf_check") or 0) / reference
    return Trial(name, *ratios, bool(found["warnings"]), found["check_calls"] - len(document["inputs"]["variables"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--match", default="")
    parser.add_argument("--rows", action="store_true", help="list every problem")
    options = parser.parse_args()
    cases: list[Case | str] = [*PUBLISHED, *EXAMPLES, *FURTHER, *KINDS]
    cases = [case for case in cases if options.match in (case if isinstance(case, str) else case.name)]
    print(
        f"| Method | Converged, of {len(cases)} | Warned, of those off by over {WRONG} "
        f"| Warned, of those within {RIGHT} "
        "| Median factor between a warning's Pf and the reference | Most check runs |\n" + "|---" * 6 + "|"
    )
    for method in options.methods:
        trials = [one for case in cases if (one := trial(case, method))]
        wrong, right = [one for one in trials if one.error > WRONG], [one for one in trials if one.error < RIGHT]
        for one in trials:
            verdict = (
                "MISSED" if one in wrong and not one.warned else "FALSE ALARM" if one in right and one.warned else ""
            )
            if options.rows or verdict:
                print(f"  {one.name}: Pf {one.ratio:.3g} and check {one.checked:.3g} of the reference {verdict}")
        sizes = [max(one.checked, 1 / one.checked) for one in wrong if one.warned and one.checked]
        counts = [f"{sum(one.warned for one in some)} of {len(some)}" for some in (wrong, right)]
        cells = [f"`{method}`", str(len(trials)), *counts, f"{statistics.median(sizes or [math.nan]):.2f}"]
        print(f"| {' | '.join(cells)} | n + {max((one.spare for one in trials), default=0)} |", flush=True)


if __name__ == "__main__":
    main()
