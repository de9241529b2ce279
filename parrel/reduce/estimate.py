"""The streaming estimate: ranges of sample indices as dask tasks, in waves that can be resumed."""

import hashlib
import logging
import operator
import time
from collections.abc import Callable, MutableMapping
from functools import partial, reduce
from typing import Any, Protocol, TypeVar

from parrel.arrays import Array
from parrel.progress import Progress
from parrel.reduce.compute import Compute
from parrel.reduce.draws import Draws
from parrel.reduce.simulator import Simulator
from parrel.reduce.summary import Summary, scales_from

_WAVE_SECONDS = 4.0
_TASKS_PER_WORKER = 8
_SAVE_AFTER_SECONDS = 1.0


class Mergeable(Protocol):
    @property
    def samples(self) -> int: ...

    def __add__(self, other: Any) -> Any: ...

    def to_plain(self) -> Any: ...


Part = TypeVar("Part", bound=Mergeable)


def checkpoint_key(pilot: Array, *settings: object) -> str:
    """The first few values tell one surface or model from any other."""
    return hashlib.sha256(pilot.tobytes() + repr(settings).encode()).hexdigest()[:24]


def _add_up(work: tuple[Callable[[Any, tuple[int, int]], Part], Any], chunks: list[tuple[int, int]]) -> Part:
    task, job = work
    return reduce(operator.add, (task(job, chunk) for chunk in chunks))


def in_waves(
    task: Callable[[Any, tuple[int, int]], Part],
    job: Any,
    indices: range,
    total: Part | None,
    compute: Compute,
    save: Callable[[Any], None],
    progress: Progress,
) -> Part:
    """Add task(job, chunk) over the chunks of `indices` that `total` does not hold yet.

    A wave lasts a few seconds, after which the total is saved and a stop is obeyed.
    """
    done, samples, chunk = total.samples if total else 0, indices.stop, indices.step
    progress.begin("samples", samples, done)
    workers = compute.workers
    per_worker, started, before = 4, time.monotonic(), done
    while done < samples:
        wave_started = time.monotonic()
        starts = range(done, samples, chunk)[: per_worker * workers]
        chunks = [(start, min(start + chunk, samples)) for start in starts]
        # Quick chunks share a task, which costs a cluster milliseconds.
        count = min(len(chunks), _TASKS_PER_WORKER * workers)
        wave = compute.reduce(_add_up, (task, job), [chunks[first::count] for first in range(count)], operator.add)
        total = total + wave if total else wave
        assert total is not None
        done, now = total.samples, time.monotonic()
        if now - started > _SAVE_AFTER_SECONDS:
            save(total.to_plain())
        progress.advance(wave.samples)
        per_worker = min(max(4, int(per_worker * _WAVE_SECONDS / (now - wave_started))), 16 * per_worker, 256)
    logging.getLogger("parrel").info("%d samples in %.3f s", done - before, time.monotonic() - started)
    assert total is not None
    return total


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
    checkpoints = {} if checkpoints is None else checkpoints
    pilot = simulator.evaluate(draws.points(0, min(simulator.block, 4096, samples)))
    scales, key = earlier.scales if earlier else scales_from(pilot), checkpoint_key(pilot, draws, samples)
    total = Summary.from_plain(checkpoints[key]) if key in checkpoints else earlier
    if simulator.block >= 256:
        # On a cold cache this process compiles the kernels once, and the other ranks then load them.
        simulator.summarise(draws, scales, 0, 1)
    indices, save = range(0, samples, simulator.chunk), partial(checkpoints.__setitem__, key)
    return in_waves(_summarise, (simulator, draws, scales), indices, total, compute, save, progress or Progress())


def _summarise(job: tuple[Simulator, Draws, Array], indices: tuple[int, int]) -> Summary:
    simulator, draws, scales = job
    return simulator.summarise(draws, scales, *indices)
