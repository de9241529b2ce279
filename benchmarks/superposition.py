"""The true Pf of the girder example, by superposition of five unit cases. It uses ccx, and none of parrel's code."""

import math
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

DECK = Path(__file__).absolute().parent.parent / "configs" / "girder" / "girder.inp"


def _web_elements() -> np.ndarray:
    def numbers(head: str) -> np.ndarray:
        return np.array(re.findall(r"\d+", DECK.read_text().split(head + "\n")[1].split("*")[0]), int)

    return numbers("TYPE=CPS8").reshape(-1, 9)[numbers("*ELSET, ELSET=WEB") - 1, 1:]


def web_corners() -> np.ndarray:
    return _web_elements()[:, :4]


def unit_stresses() -> tuple[np.ndarray, np.ndarray]:
    """The web's nodes, and (cases, nodes, 6): for 1 kN/m on each bay, and for a settlement of 1 mm."""
    deck, cases = DECK.read_text().replace("*EL FILE", "*EL FILE, OUTPUT=2D"), []
    nodes = np.unique(_web_elements())
    for case in range(1, 6):
        text = re.sub(r"BAY(\d), P3, .*", lambda found: f"BAY{found[1]}, P3, {0.005 * (int(found[1]) == case)}", deck)  # noqa: B023
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job.inp").write_text(text.replace("PIER, 2, 2, 0.", f"PIER, 2, 2, {-1.0 * (case == 5)}"))
            subprocess.run(["ccx", "-i", "job"], cwd=folder, check=True, capture_output=True)
            block = Path(folder, "job.frd").read_text().split(" -4  STRESS")[1].split("\n -3")[0]
        rows = {int(row[3:13]): row for row in block.splitlines() if row.startswith(" -1")}
        cases.append([[float(rows[node][13 + 12 * k : 25 + 12 * k]) for k in range(6)] for node in nodes])
    return nodes, np.array(cases)


def mises(s: np.ndarray) -> np.ndarray:
    normal, shear = s[..., :3], s[..., 3:]
    return np.sqrt(np.sum((normal - np.roll(normal, 1, axis=-1)) ** 2, axis=-1) / 2 + 3 * np.sum(shear**2, axis=-1))


def true_pf(samples: int = 10_000_000) -> tuple[float, float, dict[int, float]]:
    """Pf, its standard error, and the Pf of each node that can fail. The yield stress is integrated exactly."""
    (nodes, cases), random = unit_stresses(), np.random.default_rng(1)
    scale, log_std = 32.5 * math.sqrt(6) / math.pi, math.sqrt(math.log1p(0.07**2))
    strength = stats.lognorm(log_std, scale=300 / math.hypot(1, 0.07))

    def loads(count: int) -> np.ndarray:
        modulus = random.lognormal(-math.log1p(0.03**2) / 2, math.sqrt(math.log1p(0.03**2)), count)
        bays = random.gumbel(130 - np.euler_gamma * scale, scale, (count, 4))
        return np.column_stack([bays, modulus * random.normal(0, 0.3, count)])

    pilot = mises(np.tensordot(loads(2000), cases, 1))
    hot = np.flatnonzero((pilot > 0.85 * pilot.max(axis=1, keepdims=True)).any(axis=0))
    means, by_node = [], np.zeros(len(hot))
    for _ in range(samples // 10_000):
        stress = mises(np.tensordot(loads(10_000), cases[:, hot], 1))
        stress = stress[stress.max(axis=1) > strength.ppf(1e-7)]
        means.append(strength.cdf(stress.max(axis=1)).sum() / 10_000)
        by_node += strength.cdf(stress).sum(axis=0) / samples
    return float(np.mean(means)), float(stats.sem(means)), dict(zip(nodes[hot].tolist(), by_node.tolist(), strict=True))


if __name__ == "__main__":
    pf, error, by_node = true_pf()
    print(f"Pf {pf:.4g} ± {error:.1g}")
    for number in sorted(by_node, key=by_node.get, reverse=True)[:16]:
        print(f"node {number}: {by_node[number]:.3g}")
