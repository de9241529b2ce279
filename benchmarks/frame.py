"""Direct Monte Carlo of the portal frame on one core: the built-in solver beside batched NumPy.

Both sides draw, transform, solve and count. parrel is timed as a whole study, with its store and results.
"""

import harness  # isort: skip

import math
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

import parrel

STUDY = Path(__file__).absolute().parent.parent / "configs" / "portal_frame" / "study.toml"
SAMPLES = 10**7
BLOCK = 1024  # the peer's matrices then stay in the cache
REFERENCE_PF = 2.3143e-3


def with_parrel(samples: int) -> float:
    study = {"extends": str(STUDY), "analyses": {"it": {"method": "monte_carlo", "samples": samples}}}
    with tempfile.TemporaryDirectory() as out:
        results = parrel.run(study, out=out, workers=1).to_dict()
    return results["analyses"]["it"]["limit_states"]["drift"]["pf"]


def unit_matrices() -> np.ndarray:
    """(4, 36): K over (u, v, rotation) of the two top corners, for a unit A1, I1, A2 and I2."""
    E, L = 2e6, 4.0
    parts = np.zeros((4, 6, 6))
    parts[0, [1, 4], [1, 4]] = E / L
    for top in ([0, 2], [3, 5]):
        parts[1][np.ix_(top, top)] = E / L**3 * np.array([[12, 6 * L], [6 * L, 4 * L**2]])
    parts[2][np.ix_([0, 3], [0, 3])] = E / L * np.array([[1, -1], [-1, 1]])
    arc, wave = np.array([0, 0, -1, 0, 0, 1]), np.array([0, 2 / L, 1, 0, -2 / L, 1])
    parts[3] = E / L * (np.outer(arc, arc) + 3 * np.outer(wave, wave))
    return parts.reshape(4, 36)


def with_numpy(samples: int) -> float:
    generator, parts, failures = np.random.default_rng(1), unit_matrices(), 0
    log_std, gumbel_scale = math.sqrt(math.log1p(0.1**2)), 5 * math.sqrt(6) / math.pi
    for start in range(0, samples, BLOCK):
        u = generator.standard_normal((3, min(BLOCK, samples - start)))
        A1, A2 = np.array([[0.36], [0.18]]) * np.exp(log_std * u[:2] - log_std**2 / 2)
        F = np.zeros((len(A1), 6, 1))
        F[:, 0, 0] = 20 - gumbel_scale * (np.euler_gamma + np.log(-log_ndtr(u[2])))
        K = np.array([A1, 0.08333 * A1**2, A2, 0.16670 * A2**2]).T @ parts
        failures += np.count_nonzero(np.linalg.solve(K.reshape(-1, 6, 6), F)[:, 3, 0] >= 0.01)
    return failures / samples


def check_pf(pf: float) -> None:
    if abs(pf - REFERENCE_PF) > 4 * math.sqrt(REFERENCE_PF / SAMPLES):
        raise AssertionError(f"Pf is {pf}, not {REFERENCE_PF}")


def measure() -> list[harness.Row]:
    with_parrel(10**4)
    ours, peer = harness.in_turns(
        lambda: harness.timed(lambda: check_pf(with_parrel(SAMPLES)), time.process_time),
        lambda: harness.timed(lambda: check_pf(with_numpy(SAMPLES)), time.process_time),
    )
    work = "Direct Monte Carlo of 1e7 portal frames, one core"
    return [harness.Row(work, f"{ours:.2f} s", f"batched `numpy.linalg.solve`: {peer:.1f} s", peer / ours, 8)]


if __name__ == "__main__":
    harness.print_rows(measure())
