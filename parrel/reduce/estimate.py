"""The streaming estimate: ranges of sample indices as dask tasks, in waves that can be resumed."""

import hashlib
import operator
import time
from collections.abc import MutableMapping
from typing import Any

from parrel.arrays import Array
from parrel.progress import Progress
from parrel.reduce.compute import Compute
from parrel.reduce.draws import Draws
from parrel.reduce.simulator import Simulator
from parrel.reduce.summary import Summary, scales_from

_WAVE_SECONDS = 2.0
_SAVE_AFTER_SECONDS = 1.0


def estimate(
    simulator: Simulator,
    draws: Draws,
    samples: int,
    compute: Compute,
    earlier: Summary | None = None,
    checkpoints: MutableMapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Summarise the first `samples` draws, carrying on from `earlier` or from a checkpoint.

    Chunks are fixed and summaries merge exactly, so the result is the same for any workers.
    """
    progress = progress or Progress()
    pilot = simulator.evaluate(draws.points(0, min(simulator.block, 4096, samples)))
    scales = earlier.scales if earlier else scales_from(pilot)
    # The pilot's values tell this surface from any other.
    key = hashlib.sha256(pilot.tobytes() + repr((draws, samples)).encode()).hexdigest()[:24]
    total = Summary.from_plain(checkpoints[key]) if checkpoints is not None and key in checkpoints else earlier
    done, chunk = total.samples if total else 0, simulator.chunk
    progress.begin("samples", samples, done)
    if done < samples and compute.scheduler != "threads" and simulator.block >= 256:
        # On a cold cache one process compiles the kernels, and the other ranks then load them.
        simulator.summarise(draws, scales, 0, 1)
    per_worker, started = 4, time.monotonic()
    while done < samples:
        wave_started = time.monotonic()
        starts = range(done, samples, chunk)[: per_worker * compute.workers]
        ranges = [(start, min(start + chunk, samples)) for start in starts]
        wave = compute.reduce(_summarise, (simulator, draws, scales), ranges, operator.add)
        total = total + wave if total else wave
        done = total.samples
        now = time.monotonic()
        if checkpoints is not None and now - started > _SAVE_AFTER_SECONDS:
            checkpoints[key] = total.to_plain()
        progress.advance(wave.samples)
        per_worker = min(max(1, int(per_worker * _WAVE_SECONDS / (now - wave_started))), 8 * per_worker, 128)
    assert total is not None
    return total


def _summarise(job: tuple[Simulator, Draws, Array], indices: tuple[int, int]) -> Summary:
    simulator, draws, scales = job
    return simulator.summarise(draws, scales, *indices)
